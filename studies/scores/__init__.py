"""The metrics. Here, and only here, the truth meets the estimates."""

from ...scenarios.experiment import Experiment
from .alarms import AlarmScores
from .base import Scorer, Timeline
from .decisions import DecisionScores
from .errors import ErrorScores
from .faults import FaultScores
from .readings import ReadingScores
from .spending import Spending


def scorers_for(experiment: Experiment, timeline: Timeline) -> list[Scorer]:
    scorers: list[Scorer] = [Spending(experiment, timeline)]
    if tracking := experiment.tracking:
        scorers.append(ErrorScores(tracking, timeline))
        if tracking.replay:
            scorers.append(ReadingScores(tracking, tracking.replay, timeline))
        if tracking.judges_readings:
            scorers.append(FaultScores(tracking, timeline))
    if plan := experiment.deciding:
        scorers.append(DecisionScores(experiment, plan))
        if plan.task.cusum:
            scorers.append(AlarmScores(plan, timeline))
    return scorers
