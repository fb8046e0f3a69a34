"""Studies, and their results."""

from typing import TYPE_CHECKING

from ..core.errors import AssumptionWarning, InputError
from ..core.exports import on_demand

if TYPE_CHECKING:
    from .data.cleaning import clean
    from .data.fitting import fit
    from .data.predicting import predict
    from .planning import plan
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

__getattr__, __dir__ = on_demand(
    __name__,
    {
        "data.cleaning": ["clean"],
        "data.fitting": ["fit"],
        "planning": ["plan"],
        "data.predicting": ["predict"],
        "reproducing": ["reproduce"],
        "results": ["Result", "load_result"],
        "running": ["run"],
        "sweeping": ["sweep"],
    },
)
