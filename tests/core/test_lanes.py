"""Functions of eight numbers at once, against NumPy's."""

import numpy as np

from gossipsense.core.jit.decorators import loop
from gossipsense.core.jit.lanes import LANES, across, decay, load, root, store


@loop
def evaluate(x, together, alone, sums):
    for slot in range(len(x) // LANES):
        store(together, slot, decay(load(x, slot)))
        sums[slot] = across(root(load(x, slot)))
    for i in range(len(x)):
        alone[i] = decay(x[i])


def test_the_exponential_is_right_to_the_last_places_and_underflows_to_zero():
    x = np.r_[np.geomspace(1e-20, 707, 4000), np.linspace(0, 40, 4000), 708, 745, 1e5, 1e19, 1e300, np.inf, np.nan, 0]
    together, alone, sums = np.empty_like(x), np.empty_like(x), np.empty(len(x) // LANES)
    evaluate(x, together, alone, sums)
    for found in (together, alone):
        np.testing.assert_allclose(found, np.where(x > 707, 0.0, np.exp(-x)), rtol=2 * np.finfo(float).eps)
    np.testing.assert_allclose(sums, np.sqrt(x).reshape(-1, LANES).sum(axis=1), rtol=1e-15)
