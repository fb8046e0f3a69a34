"""Mathematics on arrays: filters, smoothers, kriging, fitting and likelihood ratios. Knows no network."""

from typing import TYPE_CHECKING

from ..core.exports import on_demand

if TYPE_CHECKING:
    from .consensus import exact_detection_errors
    from .effects.bases import bisquare_basis, wavelet_basis
    from .effects.fitting import EffectsFit, fit_random_effects
    from .effects.model import FieldEstimate, RandomEffects, Robustness
    from .fault_bucket.baseline import three_sigma_filter
    from .fault_bucket.dense import windowed_bucket_filter
    from .fault_bucket.fitting import fit_bucket
    from .fault_bucket.inference import bucket_filter, bucket_smooth
    from .fault_bucket.model import BucketEstimate, BucketModel
    from .kriged.batch import kriged_filter, robust_kriged_filter, robust_kriged_path
    from .kriged.fitting import fit_kriged
    from .kriged.model import KrigedEstimate, KrigedModel, LowRank
    from .kriged.online import OnlineKriging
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
        "effects.bases": ["bisquare_basis", "wavelet_basis"],
        "fault_bucket.baseline": ["three_sigma_filter"],
        "fault_bucket.dense": ["windowed_bucket_filter"],
        "fault_bucket.fitting": ["fit_bucket"],
        "fault_bucket.inference": ["bucket_filter", "bucket_smooth"],
        "fault_bucket.model": ["BucketEstimate", "BucketModel"],
        "consensus": ["exact_detection_errors"],
        "effects.model": ["FieldEstimate", "RandomEffects", "Robustness"],
        "effects.fitting": ["EffectsFit", "fit_random_effects"],
        "kriged.batch": ["kriged_filter", "robust_kriged_filter", "robust_kriged_path"],
        "kriged.fitting": ["fit_kriged"],
        "kriged.model": ["KrigedEstimate", "KrigedModel", "LowRank"],
        "kriged.online": ["OnlineKriging"],
        "markov_series": ["FilteredSeries", "kalman_filter", "markov_filter"],
    },
)
