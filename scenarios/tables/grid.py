"""From times to epochs: a regular grid on which a gap stays a gap."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...core.arrays import Floats, Ints
from ...core.errors import InputError
from . import limits
from .advice import Doubt, each
from .options import TableOptions, option
from .words import quoted

JITTER = 0.2  # of a step
DAY = 86_400.0
MONTHS = re.compile(r"(\d{0,4}) ?(month|year)s?", re.IGNORECASE)


def elapsed(times: pd.Index) -> Floats:
    if isinstance(times, pd.DatetimeIndex):
        return np.asarray((times - times[0]) / pd.Timedelta(seconds=1), dtype=float)
    return np.asarray(times - times[0], dtype=float)


def regular(table: pd.DataFrame, source: str, options: TableOptions) -> tuple[pd.DataFrame, list[str]]:
    """`table` with one row an epoch, and notes on what that changed."""
    if len(table) < 2:
        return table, []
    try:
        slots, grid = _by_month(table, source, options.step) or _by_step(table, source, options.step)
    except InputError:
        # Loggers record events, such as being plugged in, as rows without readings between the epochs.
        filled = table.dropna(how="all")
        if len(filled) in (0, len(table)):
            raise
        gridded, notes = regular(filled, source, options)
        return gridded, [f"Rows without readings were left off the grid ({len(table) - len(filled)}).", *notes]
    notes = []
    if moved := int((grid[slots] != table.index).sum()):
        notes.append(f"Times were moved to the nearest epoch ({moved} of {len(table)}).")
    groups = table.groupby(slots)
    rule = options.duplicates or "mean"
    if groups.ngroups < len(table) and (groups.count().to_numpy() > 1).any():
        notes.append(f"Where a sensor has several readings in an epoch, the {rule} was kept.")
    if gaps := len(grid) - groups.ngroups:
        notes.append(f"Gaps in time became epochs without readings ({gaps} of {len(grid)}).")
    merged = groups.agg(rule) if groups.ngroups < len(table) else table.set_axis(slots)
    return merged.reindex(range(len(grid))).set_axis(grid.rename("time")), notes


def _checked(slots: np.ndarray, table: pd.DataFrame, source: str, asked: bool) -> Ints:
    count = slots[-1] + 1
    most = min(limits.MOST_ROWS, limits.MOST_CELLS // table.shape[1])
    if not count <= (most if asked else min(most, max(100 * len(table), 100_000))):
        row = int(np.diff(elapsed(table.index)).argmax())
        raise InputError(
            f"{source}: a regular grid would need {count:.3g} epochs for {len(table)} rows. The longest gap is from "
            f"{table.index[row]} to {table.index[row + 1]}. Mend a wrong time, or split the file there."
        )
    return slots.astype(np.int64)


def _by_month(table: pd.DataFrame, source: str, step: str | None) -> tuple[Ints, pd.Index] | None:
    """Months differ in length, so monthly and yearly times are counted on the calendar."""
    times = table.index
    asked = MONTHS.fullmatch(step.strip()) if step else None
    if not isinstance(times, pd.DatetimeIndex) or (step and not asked):
        return None
    wall = times.tz_localize(None)
    months = np.asarray((wall.year - wall.year[0]) * 12 + wall.month - wall.month[0])
    at_end = bool(wall.is_month_end.all())
    if asked:
        stride = int(asked[1] or 1) * (12 if asked[2].lower() == "year" else 1)
        if not stride:
            return None
        first, at_end = wall[0].normalize().replace(day=1), False
    else:
        days = np.diff(elapsed(times)) / DAY
        if days.min() < 27 or not np.diff(months).all() or not (at_end or np.ptp(wall.day) <= 3):
            return None
        if days.min() % 7 == 0 and len(days) > 1 and not (days % days.min()).any() and np.ptp(wall.day) > 0:
            return None  # every four weeks
        first, stride = wall[0], int(np.gcd.reduce(months))
    slots = _checked(months // stride, table, source, bool(asked))
    stamps = [first + pd.DateOffset(months=n * stride, **({"day": 31} if at_end else {})) for n in range(slots[-1] + 1)]
    return slots, _localized(pd.DatetimeIndex(stamps), times)


def _localized(wall: pd.DatetimeIndex, like: pd.DatetimeIndex) -> pd.DatetimeIndex:
    return wall.tz_localize(like.tz, ambiguous=np.ones(len(wall), dtype=bool), nonexistent="shift_forward")


def _by_step(table: pd.DataFrame, source: str, asked: str | None) -> tuple[Ints, pd.Index]:
    times = table.index
    dated = isinstance(times, pd.DatetimeIndex)
    step = _parse_step(asked, dated, source) if asked else None
    # Days follow the wall clock through a change to summer time; shorter steps follow real time.
    daily = dated and times.tz is not None and (step % DAY == 0 if step else np.diff(elapsed(times)).min() > 0.9 * DAY)
    clock = times.tz_localize(None) if daily else times
    since = elapsed(clock)
    origin = 0.0
    if step is None:
        step, origin = _find_step(since, table, source)
    with np.errstate(over="ignore"):
        slots = _checked(np.floor((since - origin) / step + 0.5), table, source, bool(asked))
    offsets = origin + step * np.arange(slots[-1] + 1)
    if dated:
        grid = clock[0] + pd.to_timedelta(np.rint(offsets * 1e6).astype(np.int64).astype("timedelta64[us]"))
        return slots, _localized(grid, times) if daily else grid
    values = times[0] + offsets
    exact = np.abs(offsets[slots] - since) < 1e-4 * step
    values[slots[exact]] = times[exact]  # keep 0.3, rather than 3 * 0.1
    whole = times.dtype.kind == "i" and (values == np.rint(values)).all()
    return slots, pd.Index(values.astype(np.int64) if whole else values)


def _parse_step(text: str, dated: bool, source: str) -> float:
    try:
        step = float(text)
    except ValueError:
        try:
            spelled = re.sub(r"(?<=[\d ])d$", "D", text.strip().lower())
            step = pd.Timedelta(spelled if spelled[:1].isdigit() else f"1 {spelled}") / pd.Timedelta(seconds=1)
        except (ValueError, OverflowError):
            step = np.nan
        step = step if dated else np.nan
    if not (1e-6 <= step < 1e11 if dated else 0 < step < np.inf):
        like = "a length of time such as 30min, 6h or 1 month" if dated else "a positive number, as the times are"
        raise InputError(f"{source}: {option('step')} is {quoted(text)}, but must be {like}.")
    return step


def _guesses(since: Floats, seen: np.ndarray) -> list[float]:
    # Sensors that report moments apart make short gaps between rows, but not between their own readings.
    own = np.concatenate([np.diff(since[seen[:, j]]) for j in range(min(seen.shape[1], 100))])
    gaps = np.diff(since)
    if not own.size:
        return list(np.quantile(gaps, [0.5, 0.2], method="lower"))
    # Nor are those moments a step: a grid of them would be nearly empty.
    between = [gap for gap in np.quantile(gaps, [0.5, 0.2], method="lower") if gap >= gaps.mean() / 4]
    return [*np.quantile(own, [0.5, 0.2], method="lower"), *between]


def _fits(since: Floats, guess: float) -> Iterator[tuple[Floats, float, float]]:
    """Slots, step and origin for steps near `guess`, roundest first."""
    gaps = np.diff(since)
    counts = np.rint(gaps / guess)
    if (counts == 1).any():
        guess = gaps[counts <= 1].sum() / (counts == 1).sum()
    slots = np.concatenate([[0], np.cumsum(np.rint(gaps / guess))])
    if not 0 < slots[-1] < 1e15:
        return
    centred = slots - slots.mean()
    slope = float(centred @ since / (centred @ centred))
    steps = [round(slope / u) * u for u in (DAY, 3600.0, 60.0) if abs(slope / u - round(slope / u)) < 0.02]
    steps += [float(f"{slope:.{digits}g}") for digits in (1, 2, 3, 4, 6, 12)]
    fits = []
    for step in filter(None, steps):
        errors = since - slots * step
        origin = float(np.quantile(errors, 0.5, method="lower"))
        fits.append((np.abs(errors - origin).max() / step, step, origin if abs(origin) > 1e-4 * step else 0.0))
    least = min(fits)[0]
    for error, step, origin in fits:
        if error <= min(JITTER, 2 * least + 1e-9):
            yield slots, step, origin


def _find_step(since: Floats, table: pd.DataFrame, source: str) -> tuple[float, float]:
    seen = table.notna().to_numpy()
    gaps = np.diff(since)
    guesses = _guesses(since, seen)
    for guess in guesses if gaps.min() > 0 else ():
        for slots, step, origin in _fits(since, guess):
            moves = np.diff(slots)
            # Any times lie on a fine enough grid, so neighbours must often be one step apart.
            if (moves == 1).sum() < 0.2 * (moves > 0).sum():
                continue
            if moves.all() or pd.DataFrame(seen).groupby(slots).sum().to_numpy().max() <= 1:
                return step, origin
    usual = max(float(guesses[0]), 1e-100)
    row = int(np.abs(gaps / usual - np.maximum(np.rint(gaps / usual), 1)).argmax())
    dated = isinstance(table.index, pd.DatetimeIndex)
    length = _round_step(usual) if dated else f"{usual:.3g}"
    raise Doubt(
        f"{source}: the times are irregular. A sensor's readings are typically {length} apart, but {table.index[row]} "
        f"is followed by {table.index[row + 1]}.",
        each("step", [length]),
    )


def _round_step(seconds: float) -> str:
    for name, unit in (("d", DAY), ("h", 3600), ("min", 60)):
        if seconds > 0.95 * unit and (seconds > 5 * unit or abs(seconds / unit - round(seconds / unit)) < 0.05):
            return f"{round(seconds / unit)}{name}"
    return f"{seconds:.3g}s"
