"""Libraries that are slow to import, and load on first use. Many runs, and most MPI ranks, need none of them.

A file that names one in an annotation needs `from __future__ import annotations`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any


class _Deferred:
    """importlib's LazyLoader would put a stand-in in `sys.modules`, which `inspect` and `pickle` then wake."""

    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        return getattr(import_module(self._module), name)


if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd
    from scipy import special
else:
    nx, pd, special = _Deferred("networkx"), _Deferred("pandas"), _Deferred("scipy.special")

__all__ = ["nx", "pd", "special"]
