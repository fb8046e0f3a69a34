"""Studies, and their results."""

from typing import TYPE_CHECKING

from ..core.errors import AssumptionWarning, InputError
from ..core.exports import on_demand

if TYPE_CHECKING:
    from .cleaning import clean
    from .planning import plan
    from .results import Result, load_result
    from .running import run
    from .sweeping import sweep

__all__ = ["AssumptionWarning", "InputError", "Result", "clean", "load_result", "plan", "run", "sweep"]

__getattr__ = on_demand(
    __name__,
    {
        "cleaning": ["clean"],
        "planning": ["plan"],
        "results": ["Result", "load_result"],
        "running": ["run"],
        "sweeping": ["sweep"],
    },
)
