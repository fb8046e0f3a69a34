"""Studies, and their results."""

from typing import TYPE_CHECKING

from ..core.errors import AssumptionWarning, InputError
from ..core.exports import on_demand

if TYPE_CHECKING:
    from .results import Result, load_result
    from .running import run
    from .sweeping import sweep

__all__ = ["AssumptionWarning", "InputError", "Result", "load_result", "run", "sweep"]

__getattr__ = on_demand(
    __name__,
    {
        "results": ["Result", "load_result"],
        "running": ["run"],
        "sweeping": ["sweep"],
    },
)
