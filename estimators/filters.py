"""The local filters, by the name that `filter.kind` gives them."""

from .kalman import KalmanOptions
from .local import FilterOptions
from .markov import MarkovOptions

FILTERS: dict[str, type[FilterOptions]] = {
    "kalman": KalmanOptions,
    "markov": MarkovOptions,
}
