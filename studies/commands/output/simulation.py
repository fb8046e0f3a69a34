"""The first and last steps of `run`, `sweep` and `plan`, which every MPI rank takes together."""

import contextlib
import os
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from ....core.deferred import pd
from ....scenarios.checks import Notice
from ....scenarios.kept import Kept
from ....scenarios.scenario import Changes, Scenario, ScenarioSource, keeping, load_scenario, unused_keys
from ....scenarios.writing import contents, inputs_at_risk
from ...reporting.result import Result
from ...results.folders import claim_folder
from ...trials.limit import limit_table
from ...trials.runner import Execution
from ...trials.summary import Measurement
from .file_names import simulation_files
from .final_result import make_result, with_warnings


@contextlib.contextmanager
def study(
    kind: str,
    scenario: ScenarioSource,
    changes: Changes,
    execution: Execution,
    out: str | os.PathLike[str] | None,
    variants: Callable[[Scenario], Iterable[Scenario]] = lambda base: [base],
    **arguments: Any,
) -> Iterator[Scenario]:
    """The scenario, once all ranks have the same one and the same `arguments`, and the leader holds the folder.

    `variants` makes the scenarios that will run, which may have other files and plug-ins.
    """
    ranks = execution.ranks
    with ranks.all_or_none(), contextlib.ExitStack() as stack:
        base = keeping(ranks.each(lambda: load_scenario(scenario, changes)), Kept(ranks.decide))
        asked = {"the command": kind, "the engine": execution.engine} | arguments
        ranks.agree(lambda: asked | contents(base, variants(base)))

        def claim() -> None:
            if out is not None:
                files = simulation_files(kind, base, variants(base))
                stack.enter_context(claim_folder(out, files, inputs_at_risk(base, out, variants(base))))

        ranks.decide(claim)
        yield base


def result_on_ranks(
    kind: str, scenario: Scenario, found: Measurement | None, execution: Execution, out: str | os.PathLike[str] | None
) -> Result:
    """The leader saves, warns and gets the tables. The others get the summary."""
    result, scenario = None, keeping(scenario, None)  # the leader goes on alone, and the result outlives the study

    def lead() -> dict[str, object]:
        nonlocal result
        assert found is not None
        found.notices += [Notice("unused-key", text) for text in unused_keys(scenario, _varied(found))]
        summary = found.summary | {"engine": execution.engine}
        limit = {} if kind == "run" else limit_table(scenario, _varied(found))
        result = make_result(kind, summary, found.tables | limit, found.notices, out, scenario)
        return result.summary

    summary = execution.ranks.decide(lead)
    if result is not None:
        return with_warnings(result)
    result = Result(summary, {}, scenario)
    result._saves = False
    return result


def _varied(found: Measurement) -> dict[str, list[Any]]:
    """The values that keys took in the study."""
    sweep, plan = found.tables.get("sweep"), found.tables.get("plan")
    if isinstance(sweep, pd.DataFrame):
        return {key: sweep[key].unique().tolist() for key in found.summary["varied"]}
    return {"gossip.protocol": plan["protocol"].tolist()} if isinstance(plan, pd.DataFrame) else {}
