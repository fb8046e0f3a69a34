"""False alarms and misses, for each sensor over time."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.deferred import nx, special
from ...core.jit.decorators import method
from ...core.jit.memory import view
from ...core.pipeline import Span, Stage
from ...estimators.detection.consensus import exact_detection_errors
from ...estimators.detection.hypotheses import Gaussian, chernoff
from ...scenarios.experiment import Experiment
from ...scenarios.worlds.detection import DetectionSetup
from .base import Columns, Outputs, Scorer, Tally
from .intervals import binomial

_MOST_EPOCHS, _MOST_ROWS = 2000, 400_000
_EXACT_SENSORS, _EXACT_EPOCHS, _EXACT_WORK = 200, 100_000, 2e10
ERRORS = ("false_alarm", "miss")


def alarm_level(plan: DetectionSetup) -> float:
    """The decision variable decides for the alternative above this."""
    return (plan.options.threshold or 2.0 * plan.topology.sensors) if plan.task.cusum else 0.0


class Decisions(NamedTuple):
    """Counts the alarms after every `stride` readings, and after the last."""

    alarms: Floats
    stride: int
    last: int
    level: float
    records: Floats
    sensors: Ints  # of the agents

    @method
    def advance(self, span: Span) -> bool:
        for row in range(span.first // self.stride, len(self.alarms)):
            t = min((row + 1) * self.stride, self.last) - 1 - span.first
            if t >= span.epochs:
                break
            for agent in range(len(self.sensors)):
                alarms, values = view(self.alarms[row], 2 * self.sensors[agent], 2), view(self.records[t], 2 * agent, 2)
                alarms[0] += values[0] > self.level
                alarms[1] += values[1] > self.level
        return False


class DecisionScores(Scorer):
    jobs = ("detection",)

    def __init__(self, experiment: Experiment, plan: DetectionSetup) -> None:
        self.plan, self.radio, sensors = plan, experiment.radio, plan.topology.sensors
        self.stride = next(
            s for s in _round_numbers() if experiment.epochs / s <= min(_MOST_EPOCHS, _MOST_ROWS / sensors)
        )
        # Counted in readings: 1 is after the first.
        self.epochs = np.unique([*range(self.stride, experiment.epochs, self.stride), experiment.epochs])
        self.shapes = {
            "alarms": (len(self.epochs), sensors, 2),
            "alarms without gossip": (len(self.epochs), sensors + 1, 2),
        }

    def stages(self, tally: Tally, outputs: Outputs) -> Iterator[Stage]:
        when = self.stride, int(self.epochs[-1]), alarm_level(self.plan)
        yield Decisions(tally["alarms"], *when, outputs.stretch.records, outputs.sensors)
        if outputs.reference is not None:
            yield Decisions(
                tally["alarms without gossip"], *when, outputs.reference, np.arange(outputs.reference.shape[1])
            )

    def summary(self, tally: Tally) -> dict[str, float]:
        trials, hypotheses = int(tally["trials"][0]), self.plan.hypotheses
        errors, central = _errors(tally, "alarms"), _errors(tally, "alarms without gossip")[-1, -1]
        summary: dict[str, Any] = {}
        for h, name in enumerate(ERRORS):
            counts = {
                name: errors[-1, :, h].mean(),
                f"worst_{name}": errors[-1, :, h].max(),
                f"central_{name}": central[h],
            }
            for key, count in counts.items():
                low, high = binomial(np.array(count), trials)
                summary |= {key: count / trials, f"{key}_low": low, f"{key}_high": high}
        if not self.plan.task.cusum:
            low, high = binomial(errors.mean(axis=2).max(axis=1), trials)
            worst = {"": errors.mean(axis=2).max(axis=1) / trials, "_low": low, "_high": high}
            summary |= {f"epochs_to_target{end}": self._time_to_target(curve) for end, curve in worst.items()}
            summary["target_error"] = self.plan.options.target_error
        if self.exact is not None:
            worst_exact = self.exact.mean(axis=2).max(axis=1)
            summary |= {
                "exact_worst_error": worst_exact[-1],
                "exact_epochs_to_target": self._time_to_target(worst_exact),
            }
        summary |= {
            "kl_null_to_alternative": hypotheses.divergence(0).sum(),
            "kl_alternative_to_null": hypotheses.divergence(1).sum(),
        }
        summary |= {"chernoff_exponent": chernoff(hypotheses), "b0": self.plan.gains.b0}
        return {key: float(value) for key, value in summary.items()}

    def tables(self, tally: Tally) -> Columns:
        trials, names = int(tally["trials"][0]), np.array(self.plan.topology.names, dtype=object)
        errors, others = _errors(tally, "alarms"), _errors(tally, "alarms without gossip")
        each = {"epoch": np.repeat(self.epochs, len(names)), "sensor": np.tile(names, len(self.epochs))}
        each |= _rates(errors, trials) | _rates(others[:, :-1], trials, "alone_")
        central = {"epoch": self.epochs} | _rates(others[:, -1], trials)
        if self.exact is not None:
            each |= {f"exact_{name}": self.exact[..., h].ravel() for h, name in enumerate(ERRORS)}
            central["exact_error"] = special.ndtr(-np.sqrt(self.epochs * self.plan.hypotheses.divergence(0).sum() / 2))
        sensors = {
            "detection_error": errors[-1].mean(axis=1) / trials,
            "divergence": self.plan.hypotheses.divergence(1),
        }
        return {"detection": each, "detection_central": central, "sensors": sensors}

    @cached_property
    def exact(self) -> Floats | None:
        """The exact errors (epochs, sensors, 2), where they exist and are quick to compute."""
        plan, hypotheses, n, epochs = self.plan, self.plan.hypotheses, self.plan.topology.sensors, int(self.epochs[-1])
        if not (plan.is_gaussian(self.radio) and isinstance(hypotheses, Gaussian)):
            return None
        if n > _EXACT_SENSORS or epochs > _EXACT_EPOCHS or epochs * n**3 > _EXACT_WORK:
            return None
        shift, adjacency = (
            np.diff(hypotheses.mean, axis=0)[0] / hypotheses.sd[0],
            nx.to_numpy_array(plan.topology.graph),
        )
        both = exact_detection_errors(
            adjacency, shift, epochs, **plan.gains._asdict(), link_noise=plan.options.link_noise
        )
        return np.stack([errors[self.epochs - 1] for errors in both], axis=-1)

    def _time_to_target(self, worst: Floats) -> float:
        """From when the error stays at or below the target, or NaN."""
        stays = np.maximum.accumulate(worst[::-1])[::-1] <= self.plan.options.target_error
        return self.epochs[stays.argmax()] if stays.any() else np.nan


def _round_numbers() -> Iterator[int]:
    return (digit * 10**power for power in range(10) for digit in (1, 2, 5))


def _errors(tally: Tally, name: str) -> Floats:
    """Alarms under the null, and their absence under the alternative."""
    return np.stack([tally[name][..., 0], tally["trials"][0] - tally[name][..., 1]], axis=-1)


def _rates(errors: Floats, trials: int, prefix: str = "") -> dict[str, Floats]:
    columns: dict[str, Floats] = {prefix + name: errors[..., h].ravel() / trials for h, name in enumerate(ERRORS)}
    for h, name in enumerate(ERRORS):
        columns |= zip(
            (f"{prefix}{name}_low", f"{prefix}{name}_high"), binomial(errors[..., h].ravel(), trials), strict=True
        )
    return columns
