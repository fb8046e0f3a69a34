"""Mathematics on arrays: filters, smoothers, kriging, fitting and likelihood ratios. Knows no network."""

from typing import TYPE_CHECKING

from ..core.exports import on_demand

if TYPE_CHECKING:
    from .bases import bisquare_basis, wavelet_basis
    from .bucket_baseline import three_sigma_filter
    from .bucket_dense import windowed_bucket_filter
    from .bucket_fitting import fit_bucket
    from .bucket_inference import bucket_filter, bucket_smooth
    from .bucket_model import BucketEstimate, BucketModel
    from .consensus import exact_detection_errors
    from .effects import FieldEstimate, RandomEffects, Robustness
    from .effects_fitting import EffectsFit, fit_random_effects
    from .kriged import kriged_filter, robust_kriged_filter, robust_kriged_path
    from .kriged_fit import fit_kriged
    from .kriged_model import KrigedEstimate, KrigedModel, LowRank
    from .kriged_online import OnlineKriging
    from .markov_series import FilteredSeries, kalman_filter, markov_filter

__all__ = [
    "BucketEstimate",
    "BucketModel",
    "EffectsFit",
    "FieldEstimate",
    "FilteredSeries",
    "KrigedEstimate",
    "KrigedModel",
    "LowRank",
    "OnlineKriging",
    "RandomEffects",
    "Robustness",
    "bisquare_basis",
    "bucket_filter",
    "bucket_smooth",
    "exact_detection_errors",
    "fit_bucket",
    "fit_kriged",
    "fit_random_effects",
    "kalman_filter",
    "kriged_filter",
    "markov_filter",
    "robust_kriged_filter",
    "robust_kriged_path",
    "three_sigma_filter",
    "wavelet_basis",
    "windowed_bucket_filter",
]

__getattr__ = on_demand(
    __name__,
    {
        "bases": ["bisquare_basis", "wavelet_basis"],
        "bucket_baseline": ["three_sigma_filter"],
        "bucket_dense": ["windowed_bucket_filter"],
        "bucket_fitting": ["fit_bucket"],
        "bucket_inference": ["bucket_filter", "bucket_smooth"],
        "bucket_model": ["BucketEstimate", "BucketModel"],
        "consensus": ["exact_detection_errors"],
        "effects": ["FieldEstimate", "RandomEffects", "Robustness"],
        "effects_fitting": ["EffectsFit", "fit_random_effects"],
        "kriged": ["kriged_filter", "robust_kriged_filter", "robust_kriged_path"],
        "kriged_fit": ["fit_kriged"],
        "kriged_model": ["KrigedEstimate", "KrigedModel", "LowRank"],
        "kriged_online": ["OnlineKriging"],
        "markov_series": ["FilteredSeries", "kalman_filter", "markov_filter"],
    },
)
