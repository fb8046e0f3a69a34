"""What a paper's module gives: `measure(data)` returns Findings, and `plates(result)` draws its tables."""

from typing import NamedTuple

import pandas as pd


class Comparison(NamedTuple):
    what: str
    ours: float
    paper: str  # as printed, or why there is no figure, such as "not given"


class Findings(NamedTuple):
    comparisons: list[Comparison]
    tables: dict[str, pd.DataFrame]  # named "<paper>_<what>"
    notes: list[str]  # what is not available, and what stands in for it
