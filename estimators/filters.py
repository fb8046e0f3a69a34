"""The local filters, by the name that `filter.kind` gives them."""

from .bucket import BucketOptions
from .kalman import KalmanOptions
from .local import FilterOptions
from .markov import MarkovOptions
from .sparse import SparseOptions
from .student import StudentOptions

FILTERS: dict[str, type[FilterOptions]] = {
    "kalman": KalmanOptions,
    "markov": MarkovOptions,
    "student-t": StudentOptions,
    "sparse": SparseOptions,
    "fault-bucket": BucketOptions,
}
