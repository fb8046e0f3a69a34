"""The state models, by the name that `model.kind` gives them."""

from .base import ModelOptions
from .field import SpatialField
from .grid import DcGrid
from .linear import ConstantVelocity, Explicit, Oscillators, RandomWalk

MODELS: dict[str, type[ModelOptions]] = {
    "linear": Explicit,
    "random-walk": RandomWalk,
    "oscillators": Oscillators,
    "constant-velocity": ConstantVelocity,
    "field": SpatialField,
    "dc-grid": DcGrid,
}
