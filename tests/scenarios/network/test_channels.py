"""Each channel against its known law, which scipy supplies for the fading ones."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from qwdr_scenarios.network.channels import ChannelProcess, mean_rate
from qwdr_scenarios.network.graph import Network
from tests.scenarios.samples import network

SLOTS = 200_000
MARKOV = {"model": "markov", "good_rate": 7, "bad_rate": 2, "mean_good": 9, "mean_bad": 3}
RADIO = {"bandwidth": 6, "noise": 2}


def links(channel, gain=1, **rest):
    nodes = [{"id": "a", "x": 0, "y": 0}, {"id": "b", "x": 0.3, "y": 0, "z": 0.4}]  # 0.5 apart
    return Network(
        network([("ab", {"gain": gain})], ["ab", "ba"], nodes, channel=channel, **rest)
    ).directed_links


def rates(channel, **rest):
    return ChannelProcess(links(channel, **rest)[0], 1).rates(0, SLOTS)


def moments(amplitude):
    """Of floor(6·ln(1 + γ/2)), from the chance that it reaches each whole number."""
    steps = np.arange(1, 200)
    reached = amplitude.sf(2 * np.expm1(steps / 6))
    return reached.sum(), ((2 * steps - 1) * reached).sum() - reached.sum() ** 2


def rice(k, scale):
    return stats.rice(math.sqrt(2 * k), scale=scale / math.sqrt(k + 1))


@pytest.mark.parametrize(
    ("channel", "gain", "expected"),
    [
        (RADIO, 1, moments(stats.rayleigh(scale=4))),
        (RADIO | {"path_loss_exponent": 3}, 1.5, moments(stats.rayleigh(scale=12))),
        (RADIO | {"coherence": 3}, 1, moments(stats.rayleigh(scale=4))),
        (RADIO | {"model": "rician", "k_factor": 0}, 1, moments(stats.rayleigh(scale=4))),
        (RADIO | {"model": "rician", "k_factor": 5}, 1, moments(rice(5, 4))),
        (RADIO | {"model": "fixed"}, 1, (math.floor(6 * math.log(3)), 0)),
        ({"model": "fixed", "rate": 4}, 1, (4, 0)),
        (MARKOV, 1, (5.75, 25 * 0.75 * 0.25)),
        ({"model": "trace", "values": [0, 4, 1, 3], "repeat": True}, 1, (2, 2.5)),
    ],
)
def test_mean_and_variance(channel, gain, expected):
    drawn = rates(channel, gain=gain)
    assert drawn.mean() == approx(expected[0], rel=0.01)
    assert drawn.var() == approx(expected[1], rel=0.03)
    assert mean_rate(links(channel, gain)[0]) == approx(expected[0], rel=0.005)


def test_a_draw_holds_for_the_coherence_time():
    blocks = rates(RADIO | {"coherence": 5}).reshape(-1, 5)
    assert (blocks == blocks[:, :1]).all()
    assert np.corrcoef(blocks[:-1, 0], blocks[1:, 0])[0, 1] == approx(0, abs=0.02)


def test_markov_states_last_as_long_as_asked():
    good = rates(MARKOV) == 7
    spells = np.count_nonzero(good[1:] & ~good[:-1])
    assert (good.sum() / spells, (~good).sum() / spells) == approx((9, 3), rel=0.03)


def test_the_two_directions_fade_independently():
    there, back = (ChannelProcess(hop, 1).rates(0, SLOTS) for hop in links(RADIO))
    assert np.corrcoef(there, back)[0, 1] == approx(0, abs=0.01)


@pytest.mark.parametrize("subject", [{"link": ["b", "a"]}, {"node": "b"}])
def test_an_outage_makes_the_rate_zero(subject):
    events = [subject | {"slot": 2, "state": "down"}, subject | {"slot": 4, "state": "up"}]
    assert rates({"model": "fixed", "rate": 4}, events=events)[:5].tolist() == [4, 4, 0, 0, 4]


@pytest.mark.parametrize(
    "channel", [RADIO, RADIO | {"model": "rician", "k_factor": 2, "coherence": 7}, MARKOV]
)
def test_a_slot_is_the_same_whatever_was_read_before(channel):
    whole, pieces = rates(channel), ChannelProcess(links(channel)[0], 1)
    for start, count in [(150_001, 99), (3, 10), (13, 1), (500, 500)]:
        assert pieces.rates(start, count).tolist() == whole[start : start + count].tolist()
