"""Mathematics on arrays: filters, smoothers, kriging and likelihood ratios. Knows no network."""

from typing import TYPE_CHECKING

from ..core.exports import on_demand

if TYPE_CHECKING:
    from .consensus import exact_detection_errors

__all__ = ["exact_detection_errors"]

__getattr__ = on_demand(__name__, {"consensus": ["exact_detection_errors"]})
