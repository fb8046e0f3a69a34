import gc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from hypothesis.internal.conjecture import providers

from gossipsense.core.jit import ahead

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("quick")
# Hypothesis also draws the constants of whichever modules are loaded, so examples would depend on the order of tests.
providers._get_local_constants = lambda: providers._local_constants
# The tests fill both cores already, so a second process for compiling would only add its imports.
ahead.cores = lambda: 1
# The compiler leaves millions of live objects, and searching them for garbage took up to a sixth of the time.
gc.set_threshold(50_000, 20, 100)

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared_data():
    if not (SHARED / "data").is_dir():
        pytest.skip("the third-party data sets are not in ../shared/data")
    return SHARED / "data"


@pytest.fixture
def uncompiled(monkeypatch):
    """Runs the same kernels as plain Python, for tiny cases that are not worth a compilation."""
    from gossipsense.core.jit.decorators import plain
    from gossipsense.estimators.models.linear import propagate

    for module in ("core.pipeline", "agents.agent", "agents.plugins.protocols"):
        monkeypatch.setattr(f"gossipsense.{module}.compiles", lambda _: False)
    for module in ("linear", "nonlinear"):
        monkeypatch.setattr(f"gossipsense.estimators.models.{module}.propagate", plain(propagate))
    with np.errstate(over="ignore"):  # the random generator's words wrap
        yield
