"""Running an experiment's trials on an engine, over cores or ranks."""

import contextlib
import functools
import math
import threading
from collections.abc import Generator, Iterable
from dataclasses import dataclass, field

import numpy as np
from threadpoolctl import ThreadpoolController

from ...agents.engines.batch import batch_engine
from ...agents.engines.mpi import MpiEngine
from ...agents.engines.ranks import Ranks
from ...agents.engines.simpy import SimPyEngine
from ...agents.tasks import Job, Stretch
from ...core.jit.decorators import compiles
from ...core.pipeline import Pipeline, Stages
from ...core.streams import TRIALS_AT_ONCE, Streams
from ...network.radio import Radio
from ...scenarios.experiment import LONGEST_STRETCH, Experiment
from ..scores import scorers_for
from ..scores.base import Outputs, Ratio, Tally, Timeline
from .first_alarms import AlarmLog
from .first_trial import Recording
from .placement import Placement
from .processes import in_processes
from .threads import Progress, in_threads

_MOST_BLOCKS = 1000
# Numbers in a stretch: few enough to stay in the cache or, where Python takes part, enough to hide its overhead.
_SHORT_STRETCH, _LONG_STRETCH = 2**14, 2**19
_BETWEEN_REPORTS = 2**23
_WORTH_A_FORK = 10_000  # epochs of single agents in Python


@dataclass(frozen=True)
class Execution:
    """Where a run takes place. None of this changes its numbers."""

    engine: str
    jobs: int
    ranks: Ranks


@dataclass
class Totals:
    tally: Tally = field(default_factory=dict)
    blocks: dict[int, dict[str, Ratio]] = field(default_factory=dict)  # each block's means, for the intervals


class Trials:
    """Trials are run in blocks that depend on their number alone, so sums do not depend on the cores."""

    def __init__(self, experiment: Experiment, execution: Execution, record: bool, progress: Progress) -> None:
        self.experiment, self.engine, self.ranks, self.progress = (
            experiment,
            execution.engine,
            execution.ranks,
            progress,
        )
        self.timeline = Timeline.of(experiment.epochs, experiment.warmup)
        self.scorers = scorers_for(experiment, self.timeline)
        self.shared = self.engine == "mpi"  # every rank takes part in every trial
        self.placement = Placement.of(experiment.topology, self.ranks if self.shared else Ranks())
        trials = experiment.settings.trials
        size = max(math.isqrt(trials) // 4, math.ceil(trials / _MOST_BLOCKS))
        self.blocks = [range(first, min(first + size, trials)) for first in range(0, trials, size)]
        if not self.shared:
            self.blocks = self.blocks[self.ranks.rank :: self.ranks.size]
        self.work = experiment.epochs * sum(map(len, self.blocks))
        self.compiled = self.engine == "batch" and all(compiles(part.job.task) for part in experiment.parts)
        self.workers, self.kept = execution.jobs if self.engine == "batch" else 1, threading.local()
        self.recording = None
        if record and experiment.estimation and (self.shared or self.ranks.leads):
            self.recording = Recording(experiment.estimation, self.timeline, self.placement)
        self.alarm_log, monitor = None, experiment.monitor
        if self.recording and monitor and monitor.thresholds:
            self.alarm_log = AlarmLog(monitor, monitor.thresholds, self.timeline, self.placement)

    def run(self) -> Totals:
        """The totals are whole on the leading rank only."""
        totals = Totals()
        tallies = self._tallies()
        with _blas().limit(limits=1), contextlib.closing(tallies):
            for block, tally in zip(self.blocks, tallies, strict=True):
                tally = _sum(self.ranks.collect(tally)) if self.shared else tally
                if tally:
                    tally["trials"] = np.array([float(len(block))])
                    totals.blocks[block.start] = self.means(tally, self.timeline.scored)
                    totals.tally = _sum([totals.tally, tally])
        self.kept = threading.local()  # a worker refers back to this, so its arrays would wait for the collector
        if self.shared:
            return totals
        whole = Totals()
        for part in self.ranks.collect(totals):
            whole = Totals(_sum([whole.tally, part.tally]), whole.blocks | part.blocks)
        return whole

    def means(self, tally: Tally, rows: slice) -> dict[str, Ratio]:
        return {key: ratio for scorer in self.scorers for key, ratio in scorer.means(tally, rows).items()}

    def _tallies(self) -> Generator[Tally, None, None]:
        if self.compiled:
            return in_threads(self._block, self.blocks, self.workers, self.progress)
        worthwhile = self.work * self.experiment.topology.sensors >= _WORTH_A_FORK
        return in_processes(self._block, self.blocks, self.workers if worthwhile else 1, self.progress)

    def _block(self, trials: range, progress: Progress) -> Tally:
        if trials.start == 0 and self.recording:
            return Worker(self, self.recording).run(trials, progress)
        if not hasattr(self.kept, "worker"):
            self.kept.worker = Worker(self, None)
        return self.kept.worker.run(trials, progress)


class Worker:
    """One thread's pipeline, and the arrays that it works in."""

    def __init__(self, trials: Trials, recording: Recording | None) -> None:
        experiment, self.trials = trials.experiment, trials
        self.tally: Tally = {
            name: np.zeros(shape) for scorer in trials.scorers for name, shape in scorer.shapes.items()
        }
        self.streams, jobs = Streams(experiment.settings.seed), [part.job for part in experiment.parts]
        numbers = sum(experiment.topology.sensors * job.record_length + job.schedule.most_receptions for job in jobs)
        in_python = (
            recording or not trials.compiled or (experiment.detection and not compiles(experiment.detection.hypotheses))
        )
        stretch = min(
            max((_LONG_STRETCH if in_python else _SHORT_STRETCH) // numbers, 1), LONGEST_STRETCH, experiment.epochs
        )
        radio = Radio(experiment.radio, experiment.topology, self.streams, stretch)
        stages: Stages = [*radio.stages]
        mine = trials.placement.mine
        for world in experiment.worlds(self.streams, radio.alive):
            job, (traffic, billing) = world.job, radio.billing(world.job.schedule.traffic(stretch))
            arrays = Stretch(world.given, radio.alive, traffic, np.zeros((stretch, len(mine), job.record_length)))
            refers = trials.ranks.leads or not trials.shared
            outputs = Outputs(mine, arrays, world.scene, world.reference if refers else None)
            stages += [*world.stages, job.schedule.stage(self.streams, traffic), *radio.fates(traffic, job.name)]
            stages += [*self._engine(job, arrays), *([*billing, world.centralised] if refers else [])]
            stages += [s for one in trials.scorers if job.name in one.jobs for s in one.stages(self.tally, outputs)]
            if recording and job.name == "estimation":
                stages.append(recording.reading(outputs))
            elif recording and trials.alarm_log:
                stages += trials.alarm_log.stages(outputs)
        self.pipeline = Pipeline([self.streams.seeding(), *stages], experiment.epochs, stretch)
        self.report_every = max(_BETWEEN_REPORTS // numbers, 1)

    def run(self, block: range, progress: Progress) -> Tally:
        for sums in self.tally.values():
            sums.fill(0.0)
        with np.errstate(over="ignore", invalid="ignore"):  # a filter that diverges is a result, and is reported
            for first in range(0, len(block), TRIALS_AT_ONCE):
                some = block[first : first + TRIALS_AT_ONCE]
                self.streams.load(some)
                self.pipeline.run(some, lambda epochs: progress(epochs / self.trials.work), self.report_every)
        return {name: sums.copy() for name, sums in self.tally.items()}

    def _engine(self, job: Job, arrays: Stretch) -> Stages:
        trials = self.trials
        if trials.shared:
            return MpiEngine(job, arrays, trials.ranks, trials.placement.owners).stages
        return batch_engine(job, arrays) if trials.engine == "batch" else SimPyEngine(job, arrays).stages


def _sum(tallies: Iterable[Tally]) -> Tally:
    total: Tally = {}
    for tally in tallies:
        for name, sums in tally.items():
            total[name] = np.add(total[name], sums, out=total[name]) if name in total else sums
    return total


@functools.cache
def _blas() -> ThreadpoolController:
    """Trials and ranks already fill the cores, so a BLAS pool in each would only fight them."""
    return ThreadpoolController()
