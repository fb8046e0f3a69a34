"""Tables of positions."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...core.arrays import Floats
from ...core.errors import InputError, in_full, listing
from .advice import Doubt, each, with_advice
from .coordinates import Positions, on_sphere
from .degrees import degrees
from .loading import Loader
from .options import TableOptions
from .table import Source, Table
from .values import holds_numbers, numbers, plain_numbers
from .words import SENSOR_NAMES, TIME_NAMES, VALUE_NAMES, is_date, key, names_sensors, quoted, words

LONGITUDE = ("lon", "longitude", "long", "lng", "declongva")
LATITUDE = ("lat", "latitude", "declatva")
X = ("x", "easting", "east", "xcoord", "xpos", "posx", "position")
Y = ("y", "northing", "north", "ycoord", "ypos", "posy")
Z = ("z", "height", "zcoord", "zpos", "posz", "altitude", "elevation")
UNIT = re.compile(r"[(\[_ ](mm|cm|m|km|ft|mi)[)\]]?$")
NAMES = (*SENSOR_NAMES, "label", "code")
KEYWORDS = {*NAMES, *LONGITUDE, *LATITUDE, *X, *Y} - {"east", "north"}  # sensors have these names too


def read_positions(
    source: Source, *, options: TableOptions | None = None, covariates: Sequence[str] = (), heights: bool = False
) -> Positions:
    """Read a table with the columns sensor, x and y, or sensor, lon and lat, and any named `covariates`.

    With `heights`, a column z is read too, if there is one.
    """
    load = Loader(source, "positions", KEYWORDS)

    def describe(found: Positions) -> str:
        first = ", ".join(f"{axis} {value:g}" for axis, value in found.table().iloc[0].items())
        return f"{len(found.names):,} sensors, the first {quoted(found.names[0])} at {first}"

    return with_advice(
        lambda tried: _positions(load(tried).without_empty_rows(), covariates, heights), options, describe
    )


def _positions(table: Table, covariates: Sequence[str], heights: bool) -> Positions:
    axes = needed_axes(table)[0]
    z = next((j for j in [table.find(Z)] if j not in axes), None) if heights else None
    taken = [*axes, *(table.named(name, "covariate") for name in covariates), *([] if z is None else [z])]
    several = table.chosen("sensor_column") if isinstance(table.options.sensor_column, tuple) else None
    who = several or [j for j in [name_column(table, taken)] if j is not None]
    table.note_ignored((*who, *taken), "being positions")
    timed = any(name in TIME_NAMES for name in table.keys)
    if who:
        names = ["/".join(cells) for cells in zip(*map(table.labels, who), strict=True)]
    else:
        table.note("No column names the sensors, so they are numbered from 0.")
        names = [str(n) for n in (table.groups(axes) if timed else range(len(table.lines)))]
    return positions_in(table, names, timed, covariates, z)


def positions_in(
    table: Table, names: list[str], repeated: bool, covariates: Sequence[str], z: int | None = None
) -> Positions:
    """The positions of the sensors that `names` gives for each row. In a table of readings they are `repeated`."""
    axes, geographic = needed_axes(table)
    if len(axes) == 1:
        table.note("There is no column y, so the sensors stand on a line.")
    elif not table.has_header and not (table.options.xy_columns or table.options.lonlat_columns):
        table.note("There is no header, so the last two columns were read as x and y, not as degrees.")
    coordinates = np.zeros((len(table.lines), 2))
    for axis, column in enumerate(axes):
        coordinates[:, axis] = (
            degrees(table, column, ("EW", "NS")[axis]) if geographic else numbers(table, column, required=True)
        )
        least, most = ((-180, 360), (-90, 90))[axis] if geographic else (-1e100, 1e100)
        if (outside := (coordinates[:, axis] < least) | (coordinates[:, axis] > most)).any():
            row = int(outside.argmax())
            hint = " Are longitude and latitude swapped, or not in degrees?" if geographic else ""
            raise table.error(row, column, f"{in_full(coordinates[row, axis])} is outside {least:g}..{most:g}.{hint}")
    rows = _distinct_sensors(table, names, coordinates)
    if len(rows) < len(names) and not repeated:
        table.note(f"Duplicate rows were dropped ({len(names) - len(rows)}).")
    names, coordinates = [names[row] for row in rows], coordinates[rows]
    _note_shared_places(table, names, coordinates, geographic)
    values = {name: numbers(table, table.named(name, "covariate"), required=True)[rows] for name in covariates}
    above = None if z is None else numbers(table, z, required=True)[rows]
    return Positions(names, coordinates, geographic, table.notes, values, above)


def place_columns(table: Table) -> tuple[list[int], bool]:
    """The columns of coordinates, if there are any, and whether they are degrees."""
    for setting in ("lonlat_columns", "xy_columns"):
        if chosen := table.chosen(setting):
            return chosen, setting == "lonlat_columns"
    lon, lat, x, y = (_axis(table, spellings) for spellings in (LONGITUDE, LATITUDE, X, Y))
    if lon is not None and lat is not None and lon != lat:
        return [lon, lat], True
    if x is not None and y is not None and x != y:
        units = [found[1] for j in (x, y) if (found := UNIT.search(table.names[j].lower()))]
        if len(set(units)) > 1:
            raise InputError(f"{table.source}: x is in {units[0]} and y in {units[1]}. Give both in the same unit.")
        return [x, y], False
    if x is not None and lon is None and lat is None and table.keys[x] in X:
        return [x], False
    count = len(table.names)
    if not table.has_header and (count == 3 or (count == 2 and not table.from_file)):
        return [count - 2, count - 1], False
    return [], False


def _axis(table: Table, spellings: tuple[str, ...]) -> int | None:
    """The column with one of these names, or else the only one with such a word in its name, as x_location has."""
    if (found := table.find(spellings)) is not None:
        return found
    plain = set(spellings) - {"position", "east", "north", "long"}
    worded = [j for j, name in enumerate(table.names) if plain.intersection(words(name))]
    return worded[0] if len(worded) == 1 else None


def needed_axes(table: Table) -> tuple[list[int], bool]:
    axes, geographic = place_columns(table)
    if not axes:
        numeric = [name for j, name in enumerate(table.names) if holds_numbers(table, j) and table.keys[j] not in NAMES]
        pairs = [numeric[:2], numeric[1:3]] if 2 <= len(numeric) <= 4 else []
        raise Doubt(
            f"{table.source} has no positions: it needs a header with the columns x and y, or lon and lat, "
            f"but has {table.column_list() if table.has_header else 'none'}.",
            [{name: pair} for pair in pairs if len(pair) == 2 for name in ("xy_columns", "lonlat_columns")],
        )
    return axes, geographic


def name_column(table: Table, axes: list[int], measured: bool = False) -> int | None:
    """The column of names. In a table that is `measured`, another column holds readings."""
    # The option may be meant for a table of readings that shares these options.
    wanted = table.options.sensor_column
    if wanted == "none":
        return None
    found = table.find((key(wanted), *NAMES) if isinstance(wanted, str) else NAMES)
    if found is not None:
        return found
    read = {*VALUE_NAMES, *map(key, table.options.columns or ())}
    others = [j for j, name in enumerate(table.keys) if j not in axes and name not in {"z", "elevation", *read}]
    # Numbers after the coordinates are measurements, unless they are whole and all that there is.
    if len(others) == 1 and not measured and read.isdisjoint(table.keys):
        sole = others[0]
        return sole if sole < axes[0] or plain_numbers(table, sole) is None or table.whole(sole) is not None else None
    others = [j for j in others if table.keys[j] not in TIME_NAMES and not is_date(table.sample(j))]
    texts = [j for j in others if not holds_numbers(table, j) or (j < axes[0] and plain_numbers(table, j) is None)]
    named = [j for j in others if names_sensors(table.names[j], loosely=j in texts)]
    alone = measured and len(others) == 1 and read.isdisjoint(table.keys)
    numbered = [j for j in others if j < axes[0] and table.whole(j) is not None and not alone]
    if len(choices := named[:1] or texts or numbered) > 1:
        raise Doubt(
            f"{table.source}: which of {table.column_list(choices)} names the sensors?",
            each("sensor_column", [table.names[j] for j in choices]),
            "Call it 'sensor'.",
        )
    return choices[0] if choices else None


def _distinct_sensors(table: Table, names: list[str], coordinates: Floats) -> list[int]:
    codes = pd.factorize(np.array(names, dtype=object))[0]
    first = np.unique(codes, return_index=True)[1]
    if (moved := (coordinates != coordinates[first[codes]]).any(axis=1)).any():
        row = int(moved.argmax())
        raise InputError(
            f"{table.source}, {table.place(row)}: sensor {quoted(names[row])} already has another position, "
            f"on {table.place(first[codes[row]])}. Remove or rename one of them."
        )
    return first.tolist()


def _note_shared_places(table: Table, names: list[str], coordinates: Floats, geographic: bool) -> None:
    points = pd.DataFrame(on_sphere(coordinates).round(12) + 0.0 if geographic else coordinates, index=names)
    shared = points[points.duplicated(keep=False)]
    if places := [f"({listing(group.index)})" for _, group in shared.groupby(list(shared), sort=False)]:
        table.note(f"Co-located sensors: {listing(places)}.")
