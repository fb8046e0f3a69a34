"""The [data] table: a user's own readings, replayed in place of a simulated world."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.arrays import Bools, Floats, Ints
from ...core.errors import InputError, listing, suggestion
from ...core.options import Options
from ...network.radio import members
from ..sites import Name, Sensor, SensorPattern, match_names
from ..tables.options import TableOptions
from ..timing import read_on_epochs

if TYPE_CHECKING:
    from ..tables import Readings


class DataOptions(Options):
    readings: Any
    truth: Any = None
    labels: Any = None
    held_out: list[Name] = []
    options: TableOptions = TableOptions()

    def read(self, step: float | None, sensors: list[Sensor] | SensorPattern) -> "Readings":
        return read_on_epochs(self.readings, self.options, step, sensors)


@dataclass(frozen=True)
class Replay:
    values: Floats  # (epochs, sensors, m)
    held_out: Bools  # (sensors,): their readings reach no filter, and only score it
    notes: list[str]

    @property
    def heard(self) -> Floats:
        return np.where(self.held_out[:, None], np.nan, self.values)


def replay(
    options: DataOptions,
    readings: "Readings",
    sensors: list[Sensor] | SensorPattern,
    names: tuple[str, ...],
    widths: Ints,
) -> Replay:
    """Match the table's columns to the sensors. A vector reading is in `name.0`, `name.1`, ..., or in its `columns`."""
    table = readings.table
    wanted = [_columns(i, name, width, sensors) for i, (name, width) in enumerate(zip(names, widths, strict=True))]
    found = match_names([column for columns in wanted for column in columns], table.columns)
    values = np.full((len(table), len(names), max(1, widths.max())), np.nan)
    used = set(found.values())
    unused = [column for column in table.columns if column not in used]
    # A long table has no rows for a sensor that never saw anything. Beside a name of no sensor, one may be misspelt.
    silent = [name for name, columns in zip(names, wanted, strict=True) if columns and found.keys().isdisjoint(columns)]
    excused = set(silent if readings.roles.get("sensor") and not unused else ())
    for i, columns in enumerate(wanted):
        for j, column in enumerate(() if names[i] in excused else columns):
            if column not in found:
                advice = f"{suggestion(column, table.columns)} A sensor without readings must be blind."
                if readings.roles.get("sensor") and unused:
                    advice = f"It has {listing(unused)}, which no sensor reads. Check the sensors' names and kinds."
                raise InputError(f"{readings.source} has no column '{column}' for the sensor '{names[i]}'. {advice}")
            values[:, i, j] = table[found[column]].to_numpy()
    notes = [*readings.notes, *([f"Columns that no sensor reads: {listing(unused)}."] if unused else [])]
    notes += [f"Sensors without any reading: {listing(silent)}."] if silent else []
    return Replay(values, members(names, options.held_out, "data.held_out"), notes)


def epoch_seconds(readings: "Readings | None") -> float | None:
    """The length of an epoch, if the readings have dates."""
    dated = readings is not None and len(readings.table) > 1 and readings.table.index.dtype.kind == "M"
    return float(np.diff(readings.elapsed).mean()) if readings and dated else None


def _columns(i: int, name: str, width: int, sensors: list[Sensor] | SensorPattern) -> list[str]:
    given = sensors[i].columns if isinstance(sensors, list) else None
    if given and len(given) != width:
        raise InputError(f"sensors[{i}].columns has {len(given)} entries, but its reading has {width} values.")
    return given or ([name] if width == 1 else [f"{name}.{j}" for j in range(width)])
