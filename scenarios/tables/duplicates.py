"""Several readings of one sensor at one time: why they occur, and which to keep."""

import numpy as np
import pandas as pd

from ...core.arrays import Floats, Ints
from .advice import Doubt, each
from .arrangement import Arrangement
from .time_columns import other_times
from .words import quoted

# One for each common date and hour at which clocks go back.
_ZONES = ("Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York", "Australia/Sydney")


def merged(found: Arrangement, cells: Ints) -> Floats:
    """One row of values for each of the `cells`, in their order."""
    table, values = found.table, found.values
    groups = pd.DataFrame(values).groupby(cells)
    rule = table.options.duplicates
    if repeats := len(cells) - groups.ngroups:
        clash = (values != groups.transform("first").to_numpy()) & ~np.isnan(values)
        if rule is None and clash.any():
            raise _doubt(found, cells, clash)
        how = f"keeping the {rule}" if clash.any() else "none of them in conflict"
        table.note(f"Rows with a duplicate time were merged ({repeats}), {how}.")
    return groups.agg(rule or "first").to_numpy()


def _doubt(found: Arrangement, cells: Ints, clash: np.ndarray) -> Doubt:
    """Merging is offered only for a few stray repeats. Where they are the rule, it would mix times or sensors."""
    table, values, clashing = found.table, found.values, clash.any(axis=1)
    row, j = (int(i) for i in np.argwhere(clash)[0])
    earlier = int(((cells == cells[row]) & ~np.isnan(values[:, j])).argmax())
    if not found.parts:
        problem = f"this sensor already has a reading, on {table.place(earlier)}, and no column tells the time."
        return Doubt(table.error(row, found.who[0], problem), otherwise="Give each row a name of its own, or a time.")
    written = " ".join(table.text(k)[row] for k in found.parts.values())
    problem = f"the time {quoted(written)} is a duplicate of {table.place(earlier)}, with another reading"
    cause = table.error(row, found.what[j], f"{problem} ({values[row, j]:.15g}, not {values[earlier, j]:.15g}).")
    times = found.times[clashing]
    if isinstance(times, pd.DatetimeIndex) and times.tz is None:
        zones = [zone for zone in _ZONES if times.tz_localize(zone, ambiguous="NaT", nonexistent="NaT").isna().all()]
        if zones and (times.month.isin([4, 9, 10, 11])).all():
            cause_text = f"{cause} Clocks went back at that hour, so the logger's own zone is needed."
            return Doubt(cause_text, each("timezone", zones), "Add offsets to the times.")
    finer = other_times(table, found.parts)
    most, share = int(np.bincount(pd.factorize(cells[clashing])[0]).max()) + 1, clashing.mean()
    # Of a few rows, one repeat is a large share. It is a stray only if nothing else tells the two apart.
    alike = all(len(set(table.text(table.names.index(name))[[row, earlier]])) == 1 for name in found.ignored)
    if most <= 3 and (share <= 0.1 or (clashing.sum() == 1 and alike and not finer)):
        return Doubt(cause, [*finer, *each("duplicates", ["first", "last", "mean"])])
    why = f"Up to {most} rows share a time, so the times lack a part, or the rows belong to different sensors."
    return Doubt(f"{cause} {why}", finer, "Add the column that tells them apart.")
