"""Studies, and their results."""

from typing import TYPE_CHECKING

from ..core.errors import AssumptionWarning, InputError
from ..core.exports import on_demand

if TYPE_CHECKING:
    from .cleaning import clean
    from .fitting import fit
    from .planning import plan
    from .predicting import predict
    from .reproducing import reproduce
    from .results import Result, load_result
    from .running import run
    from .sweeping import sweep

__all__ = [
    "AssumptionWarning",
    "InputError",
    "Result",
    "clean",
    "fit",
    "load_result",
    "plan",
    "predict",
    "reproduce",
    "run",
    "sweep",
]

__getattr__ = on_demand(
    __name__,
    {
        "cleaning": ["clean"],
        "fitting": ["fit"],
        "planning": ["plan"],
        "predicting": ["predict"],
        "reproducing": ["reproduce"],
        "results": ["Result", "load_result"],
        "running": ["run"],
        "sweeping": ["sweep"],
    },
)
