"""The table of main numbers that begins a report and ends a command."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

from ...core.deferred import pd
from ..results.costs import chosen_cost
from ..results.data import ResultData

LABELS = {
    "rate": "Budget, contacts an epoch",
    "contacts_per_epoch": "Contacts an epoch",
    "bytes_per_epoch": "Bytes an epoch",
    "frames_per_epoch": "Frames an epoch",
    "air_bytes_per_epoch": "Bytes on the air an epoch",
    "joules_per_epoch": "Joules an epoch",
    "worst_joules_per_epoch": "Joules an epoch, busiest node",
    "lifetime_days": "First battery, days",
    "lifetime_epochs": "First battery, epochs",
    "position_rmse": "Position RMSE",
    "central_position_rmse": "Position RMSE, centralised",
    "alone_position_rmse": "Position RMSE, no communication",
    "position_bound": "Position RMSE, Cramér-Rao bound",
    "position_nees": "Position NEES",
    "lost_track_share": "Share of tracks lost",
    "predicted_trace_mean": "Predicted trace, mean",
    "predicted_trace_median": "Predicted trace, median",
    "central_predicted_trace": "Predicted trace, centralised",
    "predicted_mse": "Predicted MSE",
    "filtered_mse": "Filtered MSE",
    "central_filtered_mse": "Filtered MSE, centralised",
    "alone_filtered_mse": "Filtered MSE, no communication",
    "error_ratio": "Error / centralised",
    "nees": "NEES",
    "places_rmse": "RMSE at unmonitored places",
    "prediction_rmse": "One-step RMSE",
    "prediction_mae": "One-step MAE",
    "central_prediction_mae": "One-step MAE, centralised",
    "held_out_rmse": "Held-out RMSE",
    "central_held_out_rmse": "Held-out RMSE, centralised",
    "flagged_share": "Share of readings flagged",
    "true_positive_rate": "True-positive rate",
    "false_positive_rate": "False-positive rate",
    "fault_roc_area": "Fault ROC area",
    "worst_false_alarm": "False alarm, worst sensor",
    "worst_miss": "Miss, worst sensor",
    "exact_worst_error": "Exact error, worst sensor",
    "central_miss": "Miss, centralised",
    "epochs_to_target": "Readings to the target error",
    "false_alarm_rate": "False alarms an epoch",
    "alarm_rate": "Alarms an epoch",
    "delay": "Delay, epochs",
    "undetected": "Share of changes missed",
    "central_delay": "Delay, centralised",
    "alone_undetected": "Share missed, each agent alone",
    "kl_null_to_alternative": "KL divergence D(P0 ‖ P1)",
    "kl_alternative_to_null": "KL divergence D(P1 ‖ P0)",
    "chernoff_exponent": "Chernoff exponent",
}
# A sweep shows what it spent and the first of these that it has. Six in all fit in 80 columns beside one key.
_SWEEP_COLUMNS = (
    "false_alarm_rate",
    "delay",
    "worst_false_alarm",
    "worst_miss",
    "epochs_to_target",
    "position_rmse",
    "central_position_rmse",
    "position_nees",
    "lost_track_share",
    "held_out_rmse",
    "central_held_out_rmse",
    "predicted_mse",
    "filtered_mse",
    "error_ratio",
    "nees",
    "prediction_rmse",
    "prediction_mae",
    "central_prediction_mae",
    "bytes_per_epoch",
)
_PLAN_COLUMNS = ("contacts_per_epoch", "bytes_per_epoch", "error_ratio", "nees")
_ENERGY = ("worst_joules_per_epoch", "joules_per_epoch", "lifetime_days", "lifetime_epochs")
_MOST_ROWS = 200


def number(value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    return "–" if math.isnan(value) else f"{value:,.0f}" if 1e4 <= abs(value) < 1e7 else f"{value:.4g}"


def summary_table(result: ResultData) -> list[list[str]]:
    """A header, then rows."""
    summary = result.summary
    if "overview" in result:  # a study may bring its own
        table = result["overview"]
        rest = [[f"{len(table) - _MOST_ROWS} more in overview.csv", *[""] * (table.shape[1] - 1)]]
        rows = [[number(value) for value in row] for row in table.head(_MOST_ROWS).itertuples(index=False)]
        return [list(table.columns), *rows, *(rest if len(table) > _MOST_ROWS else [])]
    if "plan" in result:
        table = result["plan"]
        keys = [*_PLAN_COLUMNS[:2], *_energy(table), *_PLAN_COLUMNS[2:]]
        keys = [key for key in keys if table[key].notna().any()]  # a replay has no NEES
        rows = [
            [row["protocol"], settings, number(row["rate"]) if row["rate"] >= 0 else "cannot", _interval(row, "rate")]
            + [number(row[key]) for key in keys]
            for row, settings in zip(table.to_dict("records"), tuned_settings(table), strict=True)
        ]
        return [["Protocol", "Settings", "Least rate", "95% interval", *(LABELS[key] for key in keys)], *rows]
    if "sweep" in result:
        table, cost = result["sweep"], f"{chosen_cost(result)}_per_epoch"
        spending = [key for key in dict.fromkeys([cost, *_energy(table)]) if key in table]
        others = [key for key in _shown(_SWEEP_COLUMNS, table) if key not in spending]
        keys = summary["varied"] + [*spending, *others][: max(6, len(spending) + 4)]
        return [
            [LABELS.get(key, key) for key in keys],
            *([_value(row, key) for key in keys] for row in table.to_dict("records")),
        ]
    keys = _shown(LABELS, summary)
    rows = [[LABELS[key], _value(summary, key), _interval(summary, key)] for key in keys]
    if "sensors" in result and (first := busiest(result["sensors"])) is not None:
        after = max(i for i, key in enumerate(keys) if key in _ENERGY)
        rows.insert(after + 1, ["Node that runs down first", str(result["sensors"]["sensor"].iloc[first]), ""])
    return [["", "Value", "95% interval"], *rows]


def busiest(sensors: pd.DataFrame) -> int | None:
    """The row of the node that spends most, if any spends energy."""
    drain = sensors.get("joules_per_epoch")
    return int(drain.argmax()) if drain is not None and drain.max() > 0 else None


def lifetime(summary: Any) -> str:
    """That of the first battery, in words."""
    unit = "days" if summary.get("lifetime_days", math.nan) >= 0 else "epochs"
    value = summary[f"lifetime_{unit}"]
    return f"{float(f'{value:.3g}'):,.12g} {unit}"


def tuned_settings(table: pd.DataFrame) -> pd.Series:
    """Each row's settings, in a plan or its search. The first release tuned the swap share alone."""
    if "settings" in table:
        return table["settings"].fillna("")
    return table["swap_share"].map(lambda share: f"swap_share = {share:g}" if share >= 0 else "")


def _shown(keys: Iterable[str], scores: Any) -> list[str]:
    """Those that a summary or a sweep has. A replay knows only the true position, so its two NEES are one."""
    repeated = "position_nees" in scores and "filtered_mse" not in scores
    return [key for key in keys if key in scores and not (repeated and key == "nees")]


def _energy(table: pd.DataFrame) -> list[str]:
    return [key for key in _ENERGY[1:] if key in table][:2]


def _value(summary: dict[str, Any], key: str) -> str:
    """A rate at which nothing was observed is shown as its upper bound."""
    unseen = summary[key] == 0 and summary.get(f"{key}_high", 0) > 0
    return f"< {summary[f'{key}_high']:.2g}" if unseen else number(summary[key])


def _interval(summary: dict[str, Any], key: str) -> str:
    low, high = (number(summary.get(f"{key}_{end}", math.nan)) for end in ("low", "high"))
    return "" if low == high else f"{low} to {high}"
