"""The [data] table: a user's own readings, replayed in place of a simulated world."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..core.errors import InputError, listing, suggestion
from ..core.options import Options, validated
from ..network.radio import members
from . import tables
from .sites import Name, Sensor, SensorPattern
from .tables.options import TableOptions

if TYPE_CHECKING:
    from .tables import Readings


class DataOptions(Options):
    readings: Any
    held_out: list[Name] = []
    format: dict[str, Any] = {}

    def read(self) -> "Readings":
        for key in self.format:
            if key not in TableOptions.model_fields:
                raise InputError(f"data.format.{key} is not a known key. {suggestion(key, TableOptions.model_fields)}")
        try:
            options = validated(TableOptions, self.format)
        except InputError as error:
            raise InputError(f"data.format.{error}") from None
        return tables.read_readings(self.readings, options).on_grid()


@dataclass(frozen=True)
class Replay:
    values: Floats  # (epochs, sensors, m)
    held_out: Bools  # (sensors,): their readings reach no filter, and only score it
    notes: list[str]


def replay(
    options: DataOptions,
    readings: "Readings",
    sensors: list[Sensor] | SensorPattern,
    names: tuple[str, ...],
    widths: Ints,
) -> Replay:
    """Match the table's columns to the sensors. A vector reading is in `name.0`, `name.1`, ..., or in its `columns`."""
    table, used = readings.table, set()
    source = options.readings if isinstance(options.readings, str) else "data.readings"
    by_folded = {column.casefold(): column for column in table.columns}
    values = np.full((len(table), len(names), max(1, widths.max())), np.nan)
    for i, (name, width) in enumerate(zip(names, widths, strict=True)):
        columns = sensors[i].columns if isinstance(sensors, list) else None
        columns = columns or ([name] if width == 1 else [f"{name}.{j}" for j in range(width)])
        if len(columns) != width:
            raise InputError(f"sensors[{i}].columns has {len(columns)} entries, but its reading has {width} values.")
        for j, wanted in enumerate(columns):
            column = wanted if wanted in table.columns else by_folded.get(wanted.casefold())
            if column is None:
                raise InputError(
                    f"{source} has no column '{wanted}' for the sensor '{name}'. {suggestion(wanted, table.columns)}"
                    " A sensor without readings must be blind."
                )
            values[:, i, j] = table[column].to_numpy()
            used.add(column)
    unused = [column for column in table.columns if column not in used]
    notes = [*readings.notes, *([f"Columns that no sensor reads: {listing(unused)}."] if unused else [])]
    return Replay(values, members(names, options.held_out, "data.held_out"), notes)
