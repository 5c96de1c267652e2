"""The factor that each bottleneck allows, at loads that are far from 1."""

import pytest
from pytest import approx

from qwdr.analysis.capacity import capacity
from qwdr_scenarios.loading import load
from tests.analysis.networks import network, ring


@pytest.mark.parametrize("scale", [0.01, 1, 30])
def test_each_bottleneck_allows_the_inverse_of_its_airtime(scale):
    rates = [0.5 * scale, 0.96 * scale, 0.1 * scale]
    routes = network("abc", "de", "fg", rate=rates, link=lambda a, b: {"rate": 4})
    found = capacity(load(routes))
    assert [(each.description, each.max_load_factor) for each in found.bottlenecks] == [
        ("node b", approx(4 / (2 * rates[0]))),
        ("link d → e", approx(4 / rates[1])),
    ]
    assert found.max_load_factor == found.bottlenecks[0].max_load_factor


def test_a_ring_of_five_links_can_use_two_at_a_time():
    tightest = capacity(load(network(*ring(5), rate=0.1))).bottlenecks[0]
    assert (tightest.kind, tightest.max_load_factor) == ("odd set", approx(2 / (5 * 0.1)))
