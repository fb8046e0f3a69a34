"""Numbers in messages never look equal to a limit that they pass."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gossipsense.agents.engines.room import MEMORY_LIMIT, widened
from gossipsense.core.errors import InputError, in_full, rounded
from gossipsense.estimators.checks import number
from gossipsense.studies import plan, run


@given(st.floats(-1e300, 1e300), st.sampled_from([-1.0, -1e-3, -1e-15, 0.0, 1e-15, 1e-7, 1.0]))
def test_a_number_is_shown_on_its_own_side_of_the_limit(limit, gap):
    value = limit * (1 + gap)
    shown = float(rounded(value, beside=limit))
    assert float(in_full(limit)) == limit
    assert np.sign(shown - limit) == np.sign(value - limit) and shown == pytest.approx(value, rel=0.005)


def test_no_more_digits_are_shown_than_it_takes():
    assert [rounded(value, beside=2) for value in (3.14159, 2.000123, 2, np.inf)] == ["3.14", "2.0001", "2", "inf"]
    assert [in_full(value) for value in (1e6, np.float64(0.1), 1e-300)] == ["1000000", "0.1", "1e-300"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plan("ring", within=0.9999999), "within is 0.9999999, but must be at least 1"),
        (lambda: number(1234568, "x", 0, 1234567), "is 1234568, but must be a finite number from 0 to 1234567"),
        (lambda: widened(np.empty((1, 0)), MEMORY_LIMIT // 8 + 1), r"would need \d+\.0+[1-9] GiB"),
    ],
)
def test_a_refusal_just_past_a_limit_shows_the_difference(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_warning_just_past_a_limit_shows_the_difference():
    warnings = run("detection", {"detection.tau": 0.4999999, "trials": 2, "epochs": 10}).summary["warnings"]
    assert any("tau is 0.4999999;" in warning for warning in warnings)
