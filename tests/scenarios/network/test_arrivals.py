"""Each process against its known law. Seeds are fixed; tolerances are several standard errors."""

import numpy as np
import pytest
from pytest import approx
from scipy.stats import poisson

from qwdr_scenarios.draws import Stream
from qwdr_scenarios.format.arrival_models import _poisson
from qwdr_scenarios.network.arrivals import ArrivalProcess
from qwdr_scenarios.network.graph import Network
from tests.scenarios.samples import network

SLOTS = 400_000
ON_OFF = {"process": "on-off", "rate": 1, "mean_on": 5, "mean_off": 15}
TRACE = {"process": "trace", "values": [0, 4, 1, 3], "repeat": True}


def process(arrivals, **rest):
    scenario = network(["ab"], [{"route": ["a", "b"], "arrivals": arrivals}], slots=SLOTS, **rest)
    return ArrivalProcess(Network(scenario).elements[0].traffic, scenario.seed)


@pytest.mark.parametrize(
    ("arrivals", "mean", "variance"),
    [
        ({"rate": 0.1}, 0.1, 0.1),
        ({"rate": 3.7}, 3.7, 3.7),
        ({"rate": 1e6}, 1e6, 1e6),
        ({"rate": 0}, 0, 0),
        ({"process": "bernoulli", "rate": 0.3}, 0.3, 0.3 * 0.7),
        ({"process": "constant", "rate": 2.25}, 2.25, 0.25 * 0.75),
        (ON_OFF, 1, 1 + 15 / 5),  # λ + λ²·(off/on)
        (TRACE, 2, 2.5),
    ],
)
def test_mean_and_variance(arrivals, mean, variance):
    counts = process(arrivals).counts(0, SLOTS)
    assert counts.mean() == approx(mean, rel=0.02)
    assert counts.var() == approx(variance, rel=0.02)


def test_poisson_slots_are_independent_and_empty_as_often_as_they_should_be():
    counts = process({"rate": 0.8}).counts(0, SLOTS)
    assert (counts == 0).mean() == approx(np.exp(-0.8), abs=0.004)
    assert np.corrcoef(counts[:-1], counts[1:])[0, 1] == approx(0, abs=0.008)


@pytest.mark.parametrize("rate", [1e-4, 0.8, 3.7, 5000])
def test_poisson_counts_are_the_quantiles_of_their_draws(rate):
    draws = Stream(1, "test").uniform(0, 20_000)
    assert np.array_equal(_poisson(draws, rate), poisson.ppf(draws, rate))


def test_bursts_last_as_long_as_asked():
    on = process(ON_OFF | {"rate": 100}).counts(0, SLOTS) > 0
    bursts = np.count_nonzero(on[1:] & ~on[:-1])
    assert (on.sum() / bursts, (~on).sum() / bursts) == approx((5, 15), rel=0.03)


def test_constant_arrivals_are_evenly_spaced():
    counts = process({"process": "constant", "rate": 0.05}).counts(0, SLOTS)
    assert set(np.diff(np.flatnonzero(counts))) == {20}


@pytest.mark.parametrize(
    "arrivals", [{"rate": 2}, {"process": "bernoulli", "rate": 0.9}, ON_OFF, TRACE]
)
def test_the_load_factor_scales_the_mean(arrivals):
    plain, scaled = (process(arrivals, load=load).counts(0, SLOTS).mean() for load in (1, 1.5))
    assert scaled == approx(1.5 * plain, rel=0.01)


def test_an_event_changes_the_rate_from_its_slot():
    events = [{"slot": 3, "flow": "f0", "rate": 5}]
    counts = process({"process": "constant", "rate": 1}, events=events).counts(0, 5)
    assert counts.tolist() == [1, 1, 1, 5, 5]


@pytest.mark.parametrize(
    "arrivals", [{"rate": 2}, {"process": "constant", "rate": 0.3}, ON_OFF, TRACE]
)
def test_a_slot_is_the_same_whatever_was_read_before(arrivals):
    whole, pieces = process(arrivals).counts(0, 1000), process(arrivals)
    for start, count in [(701, 99), (3, 10), (13, 1), (500, 500)]:
        assert pieces.counts(start, count).tolist() == whole[start : start + count].tolist()
