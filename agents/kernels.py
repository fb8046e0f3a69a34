"""What users' compiled protocols are written with. These names keep working in later releases."""

from ..core.jit.decorators import kernel, method
from ..core.jit.memory import length, scratch, view
from ..estimators.filters.information import add_moments, intersect, invert
from ..estimators.models.linear import copy_estimate, estimate_length, reading_length, unpack
from .node import Node, own_update, send_estimate, send_reading, update_with

__all__ = [
    "Node",
    "add_moments",
    "copy_estimate",
    "estimate_length",
    "intersect",
    "invert",
    "kernel",
    "length",
    "method",
    "own_update",
    "reading_length",
    "scratch",
    "send_estimate",
    "send_reading",
    "unpack",
    "update_with",
    "view",
]
