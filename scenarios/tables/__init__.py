"""The one reader for users' tables of readings, positions and links, and the writer of result tables."""

from typing import TYPE_CHECKING

from ...core.exports import on_demand

if TYPE_CHECKING:
    from .calibration import read_calibration
    from .coordinates import Positions
    from .links import read_links
    from .options import TableOptions
    from .positions import read_positions
    from .readings import Readings, read_readings, read_survey
    from .text import read_text
    from .written import read_written, write_table

__all__ = [
    "Positions",
    "Readings",
    "TableOptions",
    "read_calibration",
    "read_links",
    "read_positions",
    "read_readings",
    "read_survey",
    "read_text",
    "read_written",
    "write_table",
]
__getattr__, __dir__ = on_demand(__name__)
