"""Which columns tell whose reading a row holds. A table is one series only where no label speaks against that."""

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
import pandas as pd

from ...core.arrays import Floats, Ints
from .advice import Doubt, Remedy, each
from .layout import PLACE_NAMES, reading_candidates
from .table import Table, paired
from .values import holds_numbers, loose_numbers
from .words import SENSOR_NAMES, VALUE_NAMES, is_code, is_date, is_number, names_sensors, quoted, words

QUANTITY_NAMES = frozenset({"variable", "parameter", "quantity", "metric", "measurand", "channel", "unit", "units"})
# Names and cells of columns that describe a reading, rather than tell whose it is.
STATE_NAMES = frozenset({"flag", "flags", "qc", "qa", "cd", "quality", "qualifier", "qualifiers", "status", "approval"})
STATE_NAMES |= {"note", "notes", "comment", "comments", "remark", "remarks", "validity", "attributes", "mode", "alarm"}
STATE_NAMES |= {"weather", "conditions", "sky", "wd", "season"}
STATE = re.compile(
    r"ok|good|bad|true|false|yes|no|on|off|open|closed|normal|valid|invalid|error|fault|warn(?:ing)?|day|night|[ap]m"
    r"|clear|sunny|cloudy|overcast|rainy?|snow|fog|approved|provisional|winter|spring|summer|autumn|fall"
    r"|(?:mon|tue|wed|thu|fri|sat|sun)(?:\w{0,3}day)?"
    r"|(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(?:r?uary|ch|il|e|y|ust|t?ember|ober)?",
    re.IGNORECASE,
)
_WIND = re.compile("[NESWO]{1,3}|(?i:calm|var)|")
_MOST_CANDIDATES = 60


def sensor_columns(table: Table, when: list[int], times: Floats, finer: list[Remedy], axes: list[int]) -> list[int]:
    """The columns of names that make a table long.

    `finer` are other ways to tell apart rows of one time. `axes` are columns of positions, which serve if none names.
    """
    who = table.chosen("sensor_column")
    if who is not None:
        _refuse_mixed_quantities(table, who)
        return who
    who = named_column(table, when)
    _refuse_mixed_quantities(table, who)
    if not who and axes:
        places = table.groups(axes).max()
        others = (j for j in range(len(table.names)) if j not in when + axes)
        texts = [j for j in others if not holds_numbers(table, j) or names_sensors(table.names[j])]
        alike = [j for j in texts if table.codes(j).max() == places == table.groups([j, *axes]).max()]
        who = sorted(alike, key=lambda j: not names_sensors(table.names[j], loosely=True))[:1]
    while (found := _Search(table, when, who or axes, times, axes).label(finer)) is not None:
        who = [found]
        _refuse_mixed_quantities(table, who)
    return who


def named_column(table: Table, when: list[int]) -> list[int]:
    keys = table.keys
    has_values = any(name in VALUE_NAMES for name in keys)
    for j in (keys.index(name) for name in SENSOR_NAMES if name in keys):
        if j in when or len(keys) - len(when) < 2:
            continue
        cells = table.distinct(j)
        if any(is_number(cell) and not cell.isdigit() for cell in cells) and not has_values:
            continue  # readings of a sensor that is called "node"
        if keys[j] == "id" and len(cells) == len(table.lines) and table.groups(when or [j]).any():
            continue  # a database's row number
        return [j]
    return []


def _refuse_mixed_quantities(table: Table, who: list[int]) -> None:
    """A sensor's temperatures and humidities, in rows of their own, would otherwise be taken for one series."""
    for j in (j for j, name in enumerate(table.keys) if who and name in QUANTITY_NAMES and j not in who):
        rows = np.flatnonzero(table.text(j) != "")
        quantities = pd.Series(table.codes(j)[rows])
        first = quantities.groupby(table.groups(who)[rows]).transform("first")
        if (mixed := (quantities != first).to_numpy()).any() and table.names[j] not in (table.options.columns or ()):
            row, other = rows[mixed.argmax()], table.distinct(j)[first[mixed.argmax()]]
            sensor, own = (quoted(table.text(k)[row]) for k in (who[0], j))
            problem = f"sensor {sensor} has readings of both {quoted(other)} and {own}."
            raise Doubt(table.error(row, j, problem), _ways_to_split(table, who, [j]), "Keep the rows of one.")


def _ways_to_split(table: Table, who: list[int], more: list[int]) -> list[Remedy]:
    """Name the sensors by `more` columns too, or keep the rows of one value of the last."""
    names = [table.names[j] for j in who + more]
    kept = table.options.where or ()
    values = islice(filter(None, table.distinct(more[-1])), 2 if len(names) > 1 else 0)
    picks = [{"sensor_column": names[:-1], "where": [*kept, f"{names[-1]}={value}"]} for value in values]
    return [*picks, {"sensor_column": names}]


@dataclass
class _Search:
    """For a label that divides the series which the columns `who` leave."""

    table: Table
    when: list[int]
    who: list[int]
    all_times: Floats
    axes: list[int]

    def __post_init__(self) -> None:
        table = self.table
        columns = self.columns = reading_candidates(table, [*self.when, *self.who, *self.axes])[:_MOST_CANDIDATES]
        given = [table.named(name, "columns") for name in table.options.columns or ()]
        # One column stands for the readings: the one that looks least like a label.
        self.probe = max(given or columns, key=self._reading_rank, default=None)
        values = np.zeros(len(table.lines)) if self.probe is None else loose_numbers(table, self.probe)
        # Rows of events, or of other instruments, have no reading there and say nothing about its series.
        several = sum(table.whole(j) is None and table.keys[j] not in PLACE_NAMES for j in columns) > 1
        self.rows = np.flatnonzero(~np.isnan(values) if several else ~table.empty_rows())
        self.values, self.times = values[self.rows], self.all_times[self.rows]
        self.series = table.groups(self.who)[self.rows]
        self.taken = {*self.when, *self.who, *given, self.probe}

    def _reading_rank(self, j: int) -> tuple[bool, bool, bool, int]:
        table = self.table
        placed = table.keys[j] in PLACE_NAMES or names_sensors(table.names[j])
        return table.keys[j] in VALUE_NAMES, not placed, table.whole(j) is None, len(table.distinct(j))

    @cached_property
    def cells(self) -> Ints:
        return paired(self.series, pd.factorize(self.times)[0])

    def codes(self, column: int) -> Ints:
        return self.table.codes(column)[self.rows]

    def is_text(self, column: int) -> bool:
        return not holds_numbers(self.table, column)

    def is_named(self, column: int) -> bool:
        name = self.table.names[column]
        return is_code(name) or names_sensors(name, loosely=self.is_text(column))

    def candidates(self) -> list[int]:
        """Filled columns whose cells repeat, the likeliest names first."""
        table, found = self.table, []
        single_time = not np.ptp(self.times)
        for j in islice((j for j in range(len(table.names)) if j not in self.taken), _MOST_CANDIDATES):
            cells = table.distinct(j)
            if len(cells) < 2 or (STATE_NAMES.intersection(words(table.names[j])) and not self.is_named(j)):
                continue
            # A name such as 1.2.10 comes round again, which a date does not.
            if is_date(sample := table.sample(j)) and (":" in sample or self._in_blocks(j)):
                continue
            repeating = len(cells) < len(table.lines) or (single_time and (self.is_text(j) or self.is_named(j)))
            if repeating and table.filled(j)[self.rows].mean() > 0.9 and np.ptp(self.codes(j)):
                found.append(j)
        keys = table.keys
        return sorted(found, key=lambda j: (not self.is_named(j), not self.is_text(j), keys[j] in ("unit", "units")))

    def label(self, finer: list[Remedy]) -> int | None:
        """A column that plainly names the sensors, if there is one. Stops at one that may."""
        if self.probe is None or len(self.rows) < 2:
            return None
        candidates = self.candidates()
        if more := self._telling_apart(candidates):
            if self._is_plain(more, candidates) and not finer:
                return more[0]
            raise self._doubt(more, "tells apart rows that share a time", finer)
        for j in candidates:
            if evidence := self._evidence(j):
                sure = self.is_named(j) or (self.is_text(j) and evidence is _STARTS_AGAIN)
                if sure and not self._in_blocks(j) and self.when and not self.who:
                    return j
                # Merging is offered only where the rows could as well be one series.
                one = [[self.table.names[k] for k in self.who] or "none"] * (evidence in (_BLOCKS, _REPEATS))
                raise self._doubt([j], evidence, each("sensor_column", one))
        return None

    def _doubt(self, more: list[int], evidence: str, others: list[Remedy]) -> Doubt:
        table = self.table
        examples = ", ".join(map(quoted, table.distinct(more[-1])[:3]))
        remedies = _ways_to_split(table, self.who, more)
        if not self.when:
            remedies = [remedy | {"time_column": "none"} for remedy in remedies]
        return Doubt(
            f"{table.source}: column {table.column_list(more)} ({examples}) {evidence}, so the rows may belong to "
            "different sensors or quantities. It is passed over only if the sensor column is given.",
            [*remedies, *others],
            "Give each series a sensor name of its own.",
        )

    def _telling_apart(self, candidates: list[int]) -> list[int]:
        """The fewest columns that explain why times repeat."""
        cells, count = self.cells, len(self.rows)
        repeats = count - cells.max() - 1
        usual = repeats >= count / 5
        if not repeats or (self.table.options.duplicates and not usual):
            return []
        # Any reading tells rows apart, so numbers count only if there are about as few as share a time.
        most = min(2 * np.bincount(cells).max(), count * 2 / 3) if usual else 0
        labels = [j for j in candidates if self.is_text(j) or self.is_named(j) or len(self.table.distinct(j)) <= most]
        found: list[int] = []
        left = repeats
        while labels and left > repeats / 10:
            gains = {j: paired(cells, self.codes(j)) for j in labels}
            most_cells = max(gain.max() for gain in gains.values())
            best = next(j for j in labels if gains[j].max() == most_cells)
            if most_cells == cells.max():
                break
            found, cells, left = [*found, best], gains[best], count - most_cells - 1
            labels.remove(best)
        exact = count - paired(self.cells, pd.factorize(self.values, use_na_sentinel=False)[0]).max() - 1
        return found if repeats - left >= max((repeats - exact) / 2, 1) else []

    def _is_plain(self, more: list[int], candidates: list[int]) -> bool:
        """Whether one label explains the repeats, and no other divides the rows in another way."""
        first = more[0]
        if self.who or len(more) > 1 or not (self.is_named(first) or self.is_text(first)):
            return False
        codes = self.codes(first)
        cells = paired(self.cells, codes).max()
        rivals = [j for j in candidates if self.is_text(j) and paired(self.cells, self.codes(j)).max() == cells]
        alike = all(paired(codes, self.codes(j)).max() == len(np.unique(codes)) - 1 for j in rivals)
        usual = len(self.rows) - self.cells.max() - 1 >= len(self.rows) / 5
        return self.is_named(first) or (alike and usual and not all(map(STATE.fullmatch, self.table.distinct(first))))

    def _evidence(self, column: int) -> str | None:
        """What speaks for a label where times do not repeat."""
        table, codes = self.table, self.codes(column)
        cells, label = table.distinct(column), self.is_text(column) or self.is_named(column)
        parts = paired(self.series, codes)
        if parts.max() == self.series.max() or parts.max() >= len(codes) * (0.75 if label else 0.4):
            return None
        winds = all(map(_WIND.fullmatch, cells)) and max(map(len, cells)) > 1 and not self._cycles(column)
        if winds or all(map(STATE.fullmatch, cells)):
            return None
        turns, blocks = self._turns(self.series), self._in_blocks(column)
        few = label or (table.whole(column) is not None and turns <= 2 * len(cells) <= len(codes) / 1.5)
        if turns and few and self._turns(parts) <= turns / 10 and not blocks:
            return _STARTS_AGAIN
        if not label:
            return self._evidence_of_numbers(column, parts)
        if self._smoother(column, parts, 0.25):
            return _OWN_LEVELS
        if self._cycles(column) or (not blocks and (self.is_named(column) or not self.one_clock)):
            return _IN_TURN
        if self.series.any() and not self.is_named(column):
            return None  # the sensors are known, and each keeps its clock through the changes
        return _BLOCKS if blocks else _REPEATS

    def _evidence_of_numbers(self, column: int, parts: Ints) -> str | None:
        """Readings repeat too, but they drift on where names jump about, and seldom stand first."""
        codes, values = self.codes(column)[self.order], self.table.whole(column)
        first = values is not None and values.max() > 1 and column <= min(self.columns, default=0)
        changes, gaps = np.diff(codes) != 0, np.diff(self.times[self.order])
        if len(codes) < 6 or (self._in_blocks(column) and (self.series.any() or not first)):
            return None
        if self._in_blocks(column):  # one logger after another leaves a break in the times or in the readings
            steps = [gaps, abs(np.diff(self.values[self.order]))][: 1 + (self.table.whole(self.probe or 0) is None)]
            return _BLOCKS if any(step[changes].min() > 2 * step[~changes].max() for step in steps) else None
        if len(codes) < 8 or changes.mean() <= 1 / 3:
            return None
        cycles, waits = self._cycles(column), pd.Series(gaps).groupby(codes[1:]).median()
        if cycles and waits.max() > 2 * waits.min():  # probes that are polled in a burst
            return _IN_TURN
        if values is None or (self.one_clock and not cycles):
            return None
        if self._smoother(column, parts, 0.05):
            return _OWN_LEVELS
        values = values[self.rows][self.order]
        return _REPEATS if first and not self.one_clock and np.diff(values).var() > values.var() else None

    @cached_property
    def order(self) -> Ints:
        return np.lexsort((self.times, self.series))

    def _steps(self, values: Ints | Floats) -> Ints | Floats:
        """From each row to the next of its series, as time goes on."""
        return np.diff(values[self.order])[np.diff(self.series[self.order]) == 0]

    def _changes(self, column: int) -> int:
        return int(np.count_nonzero(self._steps(self.codes(column))))

    def _in_blocks(self, column: int) -> bool:
        """Whether no cell of a label comes back once it has changed."""
        return bool(self._changes(column) <= paired(self.series, self.codes(column)).max() - self.series.max())

    def _cycles(self, column: int) -> bool:
        codes, period = self.codes(column)[self.order], len(self.table.distinct(column))
        turning = self._changes(column) >= 0.8 * (len(codes) - 1 - self.series.max())
        return bool(turning and len(codes) > period and (codes[period:] == codes[:-period]).mean() >= 0.6)

    @cached_property
    def one_clock(self) -> bool:
        gaps = (steps := self._steps(self.times))[steps > 0]
        return not gaps.size or bool((np.abs(gaps / np.quantile(gaps, 0.5, method="lower") - 1) < 0.2).mean() > 0.7)

    def _turns(self, groups: Ints) -> int:
        """How often time runs against the file's direction, within the groups."""
        steps = pd.Series(self.times).groupby(groups).diff()
        return int(min((steps < 0).sum(), (steps > 0).sum()))

    def _smoother(self, column: int, parts: Ints, share: float) -> bool:
        """Whether a label's parts keep less than this share of the mean square change between readings."""
        values, codes = pd.Series(self.values[self.order]), self.codes(column)
        within, overall = ((values.groupby(groups[self.order]).diff() ** 2).mean() for groups in (parts, self.series))
        return bool(np.bincount(codes).max() < 0.8 * len(codes) and 0 < within < share * overall)


_STARTS_AGAIN = "changes where the time starts again"
_IN_TURN = "repeats, as the names of sensors that report in turn do"
_REPEATS = "repeats, as names do"
_BLOCKS = "divides the rows into blocks"
_OWN_LEVELS = "divides the readings into series with levels of their own"
