"""The world that the agents estimate: a simulated state with noisy readings, or a replay."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, NoReturn

import numpy as np

from ...agents.estimation import Estimation
from ...agents.node import rounded
from ...agents.tasks import Job
from ...core.arrays import Bools, Floats, Ints, square_root
from ...core.draws import fill_normal
from ...core.errors import InputError
from ...core.jit.decorators import method
from ...core.jit.memory import length, scratch, view
from ...core.jit.rows import copy, dot
from ...core.pipeline import Span, Stage, Stages, Supervised
from ...core.streams import Streams
from ...estimators.filters.central import CentralFilter
from ...estimators.filters.kalman import Kalman
from ...estimators.filters.pooling import NO_POOL, pool
from ...estimators.models.assumptions import MARGINAL, growth
from ...estimators.models.linear import LinearModel, is_linear, matrix_at, phase, sensor_matrix
from ...network.topology import Topology
from ..models.base import StateModel
from ..target import Target
from .base import World
from .faults import FaultOptions, Signals, fault_stages
from .replay import Replay
from .rounding import GridOffsets

# Distances from the origin, in standard deviations of the process noise.
_RECENTRE_AT = 1e5
_PLUGINS_RECENTRE_AT = 1e9  # users' code may depend on the level, so it sees the absolute one while it can
_DIGITS_GONE_AT = 1e12
_HIGHEST_LEVEL = 1e100  # of a stuck sensor's reading


class Scene(NamedTuple):
    """What scores may know of a stretch."""

    recorded: Floats  # (epochs, sensors, m): a replay's readings, without faults and with those held out
    faulty: Bools  # (epochs, sensors)
    truth: Floats  # (epochs, n), measured from `origin`; in a replay it has no rows
    origin: Floats  # (epochs, n): add it to an estimate to get the absolute value


@dataclass(frozen=True)
class EstimationSetup:
    """The estimation side of an experiment."""

    job: Job
    task: Estimation
    state: StateModel
    initial: Floats  # the centralised filter's first estimate
    widths: Ints
    topology: Topology
    faults: FaultOptions
    jump: Floats
    replay: Replay | None
    recentre: bool
    horizon: int  # the most epochs, back and ahead, that are in use at once
    target: Target | None = None

    @property
    def judges_readings(self) -> bool:
        """Whether the filter gives fault probabilities."""
        return self.task.filter.judges

    @cached_property
    def moves_origin(self) -> bool:
        free = self.recentre and self.replay is None and is_linear(self.task.model)
        return free and growth(self.state.transition) >= MARGINAL

    def world(self, streams: Streams, alive: Bools) -> World:
        task, state, (stretch, sensors) = self.task, self.state, alive.shape
        if self.replay and not (self.target or state.places):  # then nothing is scored by it
            task = task._replace(records_covariance=False)
        if self.moves_origin:
            task = task._replace(model=task.model._replace(inputs=np.zeros((self.horizon, state.size))))
        width, replay = length(task.model.width), self.replay
        signals, path = Signals.zeros((stretch, sensors, width)), np.zeros((2, stretch, state.size))
        scene = Scene(np.zeros_like(signals.values), signals.faulty, path[0, : 0 if replay else None], path[1])
        stages: Stages = []
        if replay:
            stages.append(Playback(np.array(replay.values, order="C"), streams.open("noise"), scene.recorded, signals))
        else:
            padding = np.where(np.arange(width) < self.widths[:, None], 0.0, np.nan)
            noise, levels = square_root(task.model.noise), self.faults.kind == "stuck"
            stages.append(Supervised(self._motion(task.model, streams, scene), _digits_gone))
            stages.append(
                Supervised(
                    Sensing(task.model, noise, padding, levels, streams.open("noise"), scene, signals), _level_gone
                )
            )
        if self.moves_origin and task.resolution:
            task = task._replace(offsets=np.zeros_like(task.model.inputs))
            drift = self.task.model.inputs
            stages.append(GridOffsets(task.model, task.offsets, task.resolution, drift, streams.open("grid")))
        stages += fault_stages(self.faults, self.topology, streams, signals)
        stages.append(Silence(alive, replay.held_out if replay else np.zeros(sensors, bool), signals.values))
        pooled = pool(task.model) if (self.widths == width).all() and isinstance(task.filter, Kalman) else NO_POOL
        central = CentralFilter.of(task.filter, task.model, self.initial, signals.values, pooled)
        return World(self.job._replace(task=task), stages, signals.values, central, central.records, scene)

    def _motion(self, model: LinearModel, streams: Streams, scene: Scene) -> "Motion":
        state = self.state
        variance = np.diagonal(state.process_noise, axis1=1, axis2=2).max(axis=0)
        variance = np.where(variance > 0, variance, np.diag(state.covariance))
        unit = np.sqrt(np.where(variance > 0, variance, variance.max() or 1.0))
        plugin = not (isinstance(self.task.rules, tuple) and isinstance(self.task.filter, tuple))
        far = _PLUGINS_RECENTRE_AT if plugin else _RECENTRE_AT
        limit = (far if self.moves_origin else np.inf if self.recentre else _DIGITS_GONE_AT) * unit
        laws = (
            state.mean,
            square_root(state.covariance),
            square_root(model.process_noise),
            state.drift,
            self.jump,
            limit,
            plugin * _RECENTRE_AT * unit,
        )
        jump_at, now = -1 if self.faults.jump_at is None else self.faults.jump_at, np.zeros((2, state.size))
        arrays: Any = [np.array(law, order="C") for law in laws]
        return Motion(model, jump_at, self.moves_origin, streams.open("truth"), now, scene, *arrays)


class Motion(NamedTuple):
    """An unstable state soon outgrows float64's digits, and errors drown in rounding. So when it is far out, the
    origin of the coordinates moves to it. Agents meet that move as a known input u in their model, which changes
    no error of any filter or protocol that depends on innovations only.
    """

    model: LinearModel
    jump_at: int
    moves_origin: bool
    stream: Ints
    now: Floats  # the state, and the origin
    scene: Scene
    mean: Floats
    start: Floats  # square roots of the model's covariances
    process: Floats
    drift: Floats  # (period, n)
    jump: Floats
    limit: Floats  # (n,): beyond this the origin moves or, if it may not, the stage halts
    stride: Floats  # (n,): if not 0, it moves by multiples of this, too coarse to tell users' code anything

    @method
    def advance(self, span: Span) -> bool:
        model, size, n = self.model, self.model.size, length(self.model.size)
        x, origin, shocks, truth = self.now[0], self.now[1], scratch(size), self.scene.truth
        if span.first == 0:
            fill_normal(self.stream, shocks)
            for i in range(n):
                x[i], origin[i] = self.mean[i] + dot(self.start[i], shocks, size), 0.0
        for t in range(span.epochs):
            epoch, far = span.first + t, False
            for i in range(n):
                truth[t, i] = x[i] + (self.jump[i] if epoch == self.jump_at else 0.0)
                self.scene.origin[t, i] = origin[i]
                far |= abs(truth[t, i]) > self.limit[i]
            if far and not self.moves_origin:
                return True
            fill_normal(self.stream, shocks)
            F, root = matrix_at(model.transition, epoch, size), matrix_at(self.process, epoch, size)
            drift = view(self.drift, phase(self.drift, epoch) * n, size)
            model.motion.move(model, epoch, truth[t], x)
            for i in range(n):
                moved, origin[i], u = x[i], dot(F[i], self.scene.origin[t], size), drift[i]
                if self.moves_origin:
                    u = model.inputs[phase(model.inputs, epoch), i] = -rounded(moved, self.stride[i]) if far else u
                    origin[i] += drift[i] - u
                x[i] = moved + u + dot(root[i], shocks, size)
        return False


class Sensing(NamedTuple):
    model: LinearModel
    roots: Floats  # of the noise's covariances
    padding: Floats  # (sensors, m): NaN where a reading has no such value
    levels: bool  # whether the signals need them
    stream: Ints
    scene: Scene
    signals: Signals

    @method
    def advance(self, span: Span) -> bool:
        model, (values, noise, shocks, level, _), lost = self.model, self.signals, False
        expected = scratch(model.width)
        fill_normal(self.stream, view(shocks, 0, span.epochs * self.padding.size))
        for t in range(span.epochs):
            for s in range(len(self.padding)):
                C = sensor_matrix(model.observation, span.first + t, s, model.width, model.size)
                root = sensor_matrix(self.roots, span.first + t, s, model.width, model.width)
                model.sensing.expect(model, span.first + t, s, self.scene.truth[t], expected)
                seen = model.sensing.sees(span.first + t, s, self.scene.truth[t])
                for i in range(length(model.width)):
                    noise[t, s, i] = dot(root[i], shocks[t, s], model.width)
                    value = model.sensing.wrapped(s, i, expected[i] + noise[t, s, i]) + self.padding[s, i]
                    values[t, s, i] = value if seen else np.nan
                    if self.levels:
                        level[t, s, i] = dot(C[i], self.scene.origin[t], model.size)
                        lost |= abs(level[t, s, i]) > _HIGHEST_LEVEL
        return lost


class Playback(NamedTuple):
    readings: Floats
    stream: Ints
    recorded: Floats
    signals: Signals

    @method
    def advance(self, span: Span) -> bool:
        count = span.epochs * self.recorded[0].size
        fill_normal(self.stream, view(self.signals.shocks, 0, count))
        copy(view(self.recorded, 0, count), view(self.readings, span.first * self.recorded[0].size, count), count)
        copy(view(self.signals.values, 0, count), view(self.recorded, 0, count), count)
        return False


class Silence(NamedTuple):
    """A sensor that is down, or held out, gives its agent nothing."""

    alive: Bools
    held_out: Bools
    values: Floats

    @method
    def advance(self, span: Span) -> bool:
        for t in range(span.epochs):
            for s in range(len(self.held_out)):
                if self.held_out[s] or not self.alive[t, s]:
                    self.values[t, s, :] = np.nan
        return False


def _digits_gone(_: Stage, span: Span) -> NoReturn:
    raise InputError(
        f"By epoch {span.first + span.epochs} the state has outgrown float64's digits, so errors would be rounding"
        " noise. Use fewer epochs, or set model.recentre = true."
    )


def _level_gone(*_: object) -> NoReturn:
    raise InputError(
        "faults.kind = 'stuck' depends on the state's level, which has outgrown float64. Use fewer epochs."
    )
