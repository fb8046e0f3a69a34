"""The first trial in full. Estimates go to a temporary file, so that a long run takes no more memory."""

from __future__ import annotations

import contextlib
import tempfile
import weakref
from collections.abc import Iterator

import numpy as np

from ...core.arrays import Floats
from ...core.deferred import pd
from ...core.errors import InputError
from ...core.pipeline import Span
from ...estimators.filters.records import Records
from ...network.traffic import ACKNOWLEDGEMENT, CARRIES, LOST, PURPOSES
from ...scenarios.worlds.estimation import EstimationSetup
from ..results.data import Table
from ..scores.base import Outputs, Timeline, row_of
from .placement import Placement
from .tracks import Tracks

ANIMATED_EPOCHS, ANIMATED_CONTACTS, SHOWN_SENSORS = 200, 40_000, 200
_CHUNK_NUMBERS = 2**16
_Columns = dict[str, np.ndarray]


class Recording:
    """A sensor's row holds its mean (n), its fault probability, and each unmonitored place's estimate and sd."""

    def __init__(self, estimation: EstimationSetup, timeline: Timeline, placement: Placement) -> None:
        self.estimation, self.timeline, self.placement = estimation, timeline, placement
        self.n, sensors = estimation.state.size, estimation.topology.sensors
        self.places = np.array(list(estimation.state.places.values())).reshape(-1, self.n)
        self.shape = (sensors, self.n + 1 + 2 * len(self.places))
        self.map = np.full((2, timeline.rows, min(sensors, SHOWN_SENSORS)), np.nan)
        self.animated = ANIMATED_EPOCHS
        self.frames: list[_Columns] = []  # a table for each stretch would take longer than a large state's epoch
        self.contacts: list[_Columns] = []
        self.tracks = Tracks(estimation, timeline.epochs, ANIMATED_EPOCHS * (sensors <= SHOWN_SENSORS), placement)
        if placement.ranks.leads:
            self.names = pd.Categorical(estimation.topology.names)
            with _scratch_space():
                self.file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 - it lives as long as the result
            weakref.finalize(self, self.file.close)

    def reading(self, outputs: Outputs) -> Recording:
        """This, as the stage that keeps `outputs`."""
        self.outputs = outputs
        return self

    def advance(self, span: Span) -> bool:
        if span.trial:
            return False
        self.tracks.add(span, self.outputs)
        (given, _, _, records), scene, now = self.outputs.stretch, self.outputs.scene, slice(span.epochs)
        known = Records.of(records[now], self.estimation.task.model.size)
        columns = [known.mean, known.fault[..., None]]
        if len(self.places):
            columns += [
                known.mean @ self.places.T,
                np.sqrt(((self.places @ known.covariance) * self.places).sum(axis=-1)),
            ]
        if (rows := self.placement.gather(np.concatenate(columns, axis=-1))) is None:
            return False
        n, shown = self.n, self.map.shape[2]
        rows[..., n][np.isnan(given[now]).all(axis=2)] = np.nan
        when = row_of(self.timeline, span.first + np.arange(span.epochs))
        np.fmax.at(self.map[0], when, rows[:, :shown, n])
        if self.estimation.faults.kind != "none":
            np.fmax.at(self.map[1], when, scene.faulty[now, :shown])
        if span.first < self.animated and shown == len(self.names):
            self._animate(span, rows[..., :n], rows[..., n])
        rows[..., :n] += scene.origin[now, None]
        rows[..., n + 1 : n + 1 + len(self.places)] += (scene.origin[now] @ self.places.T)[:, None]
        with _scratch_space():
            rest = rows.data.cast("B")
            while rest:
                rest = rest[self.file.write(rest) :]
        return False

    def _animate(self, span: Span, mean: Floats, fault: Floats) -> None:
        _, (_, alive, traffic, _), scene, reference = self.outputs
        assert reference is not None
        listed = traffic.listed(span)
        sent = traffic.bits[: len(listed.epoch)] > 0
        lost = sent & ((traffic.delays[: len(sent)] == LOST) | ~alive[listed.epoch, listed.receiver])
        if traffic.exchanges.paired:
            rows = np.arange(len(sent)).reshape(-1, 2)  # each contact's receptions
        else:
            rows = np.flatnonzero(sent & (listed.purpose & ACKNOWLEDGEMENT == 0))[:, None]
        when = listed.epoch[rows[:, 0]]
        starts = np.searchsorted(when, np.arange(span.epochs + 1))
        fitting = int(np.searchsorted(starts, ANIMATED_CONTACTS - sum(len(one["epoch"]) for one in self.contacts)))
        if fitting < span.epochs:
            self.animated = min(self.animated, span.first + max(fitting, 1))
        frames = min(span.epochs, self.animated - span.first)
        # Without a truth, the distance is from the centralised estimate.
        target = scene.truth[:frames, None] if len(scene.truth) else reference[:frames, :, : self.n]
        columns = {
            "error": np.linalg.norm(mean[:frames] - target, axis=2),
            "fault_probability": fault[:frames].copy(),
            "alive": alive[:frames].astype(int),
        }
        self.frames.append(columns)
        contacts = {
            "epoch": when + span.first,
            "first": listed.sender[rows[:, 0]],
            "second": listed.receiver[rows[:, 0]],
            "purpose": np.array(PURPOSES)[listed.purpose[rows[:, 0]] & CARRIES],
            "lost": lost[rows].sum(axis=1),
        }
        shown = (when < frames) & sent[rows].any(axis=1)
        self.contacts.append({name: column[shown] for name, column in contacts.items()})

    def tables(self) -> dict[str, Table]:
        tables: dict[str, Table] = {"estimates": self._estimates, **self.tracks.tables()}
        if self.estimation.judges_readings:
            tables["faults"] = self._faults
            tables["fault_map"] = self._long(
                self.timeline.starts(), {"fault_probability": self.map[0], "faulty": self.map[1]}
            )
        if len(self.places):
            tables["places"] = self._places
        if self.frames:
            film, contacts = _joined(self.frames), _joined(self.contacts)
            tables["film"] = self._long(np.arange(len(film["error"])), film)
            tables["contacts"] = pd.DataFrame(
                contacts | {end: self.names[contacts[end]] for end in ("first", "second")}
            )
        return tables

    def _estimates(self) -> Iterator[pd.DataFrame]:
        for epochs, rows in self._chunks():
            yield self._long(epochs, {f"x{i}": rows[..., i] for i in range(self.n)})

    def _faults(self) -> Iterator[pd.DataFrame]:
        for epochs, rows in self._chunks():
            yield self._long(epochs, {"fault_probability": rows[..., self.n]})

    def _places(self) -> Iterator[pd.DataFrame]:
        count, names = len(self.places), list(self.estimation.state.places)
        for epochs, rows in self._chunks():
            who = self._long(epochs, {"row": rows[..., 0]})[["epoch", "sensor"]]
            estimate, sd = rows[..., -2 * count : -count].ravel(), rows[..., -count:].ravel()
            yield who.loc[who.index.repeat(count)].assign(place=names * len(who), estimate=estimate, sd=sd)

    def _chunks(self) -> Iterator[tuple[np.ndarray, Floats]]:
        numbers = self.shape[0] * self.shape[1]
        step = max(1, _CHUNK_NUMBERS // numbers)
        for first in range(0, self.timeline.epochs, step):
            self.file.seek(8 * numbers * first)
            rows = np.frombuffer(self.file.read(8 * numbers * step)).reshape(-1, *self.shape)
            yield first + np.arange(len(rows)), rows

    def _long(self, epochs: np.ndarray, columns: _Columns) -> pd.DataFrame:
        """A row for each epoch and sensor, from arrays (epochs, sensors)."""
        sensors = next(iter(columns.values())).shape[1]
        keys = {"epoch": np.repeat(epochs, sensors), "sensor": self.names[np.tile(np.arange(sensors), len(epochs))]}
        return pd.DataFrame(keys | {name: column.ravel() for name, column in columns.items()})


def _joined(parts: list[_Columns]) -> _Columns:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


@contextlib.contextmanager
def _scratch_space() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"The first trial cannot be kept in the temporary folder: {error.strerror}. Free some space, point TMPDIR"
            " elsewhere, or set record = false."
        ) from None
