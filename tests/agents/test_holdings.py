"""Sets of readings against Python's sets, on both sides of the 64 sensors that have a bit each."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gossipsense.agents.node import Node
from gossipsense.agents.protocols.holdings import HEADER, held, hold_own, unite
from gossipsense.estimators.filters.kalman import Kalman
from gossipsense.estimators.models.linear import SENSOR, VALUES, linear_model
from gossipsense.studies import run
from support import contacts_in


def holdings_of(node, sensors, value):
    holdings, one = np.zeros((2, HEADER + 5 * len(node.model.noise[0])))
    for sensor in sensors:
        hold_own(node._replace(me=sensor, reading=np.array([sensor, 0, 0, 0, value])), one)
        unite(node, holdings, one)
    return holdings


@given(st.sampled_from([1, 5, 63, 64, 65, 130]), st.data())
def test_a_union_is_in_order_of_sensor_and_keeps_the_readings_that_were_held(count, data):
    ones = np.ones((1, count, 1, 1))
    node = Node(0, 0, *[None] * 3, linear_model(ones[:, 0], ones[:, 0], ones[:, 0, 0], ones, ones), Kalman(), 0.0, None)
    mine, theirs = (data.draw(st.lists(st.integers(0, count - 1) | st.integers(0, count // 5))) for _ in range(2))
    holdings = holdings_of(node, mine, 1.0)
    unite(node, holdings, holdings_of(node, theirs, 2.0))
    expected = dict.fromkeys(theirs, 2.0) | dict.fromkeys(mine, 1.0)
    assert held(node, holdings)[:, [SENSOR, VALUES]].tolist() == sorted(map(list, expected.items()))


@pytest.mark.parametrize(("count", "engine"), [(63, "batch"), (64, "batch"), (64, "simpy"), (65, "batch")])
def test_busy_agents_send_each_reading_that_they_have_heard_once(count, engine):
    network = {"sensors.count": count, "network.degree": 16, "gossip.rate": 900, "gossip.swap_share": 0}
    result, numbers = run("ring", network | {"epochs": 2, "warmup": 0, "trials": 1}, engine=engine), 0
    for epoch in range(2):
        heard = {name: {name} for name in result["sensors"]["sensor"]}
        for a, b, _ in contacts_in(result, epoch):
            numbers += 2 + 3 * (len(heard[a]) + len(heard[b]))
            heard[a] = heard[b] = heard[a] | heard[b]
        assert max(map(len, heard.values())) == count
    assert result.summary["bytes_per_epoch"] == 8 * numbers / 2
