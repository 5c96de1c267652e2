"""No flow is `met` only because the run's senders foresee fades that real ones could not."""

import math

import pytest

import qwdr
from qwdr.analysis.fast_fades import unforeseen_losses
from qwdr_scenarios.network.graph import Network
from tests.networks import RADIO, flight

RANGE = 314.3


def hovering(metres, retries=0, relay=False, **radio):
    nodes = [{"id": "base", "x": 0, "y": 0}, {"id": "drone", "x": metres, "y": 0}]
    nodes += [{"id": "relay", "x": metres / 2, "y": 0}] * relay
    data = flight(nodes=nodes, retries=retries, radio=RADIO | {"fading": "rayleigh"} | radio)
    data["flows"][0] |= {"deadline": "1s", "reliability": 0.99}
    return data


def outage(metres):
    """Of a Rayleigh link in free space."""
    return 1 - math.exp(-((metres / RANGE) ** 2))


@pytest.mark.parametrize(
    ("data", "lost"),
    [
        (hovering(100), outage(100)),
        (hovering(400, retries=3), outage(400) ** 4),
        (hovering(400, retries=4, coherence=2), outage(400) ** 3),
        (hovering(400, retries=1, relay=True), 1 - (1 - outage(200) ** 2) ** 2),
        (hovering(400, retries="unlimited"), 0),
        (hovering(400, coherence="1s"), 0),
        (hovering(400, coherence="20ms") | {"slot_duration": "1ms"}, outage(400)),
    ],
)
def test_the_loss_is_that_of_rayleighs_law(data, lost):
    assert unforeseen_losses(Network(qwdr.load(data))) == [pytest.approx(lost, abs=0.005)]


def test_a_flight_loses_the_mean_along_its_path():
    data = flight(radio=RADIO | {"fading": "rayleigh"})
    expected = sum(outage(metres + 0.5) for metres in range(500)) / 500
    assert unforeseen_losses(Network(qwdr.load(data))) == [pytest.approx(expected, abs=0.005)]


@pytest.mark.parametrize("routing", ["dynamic", "hops"])
def test_it_is_met_only_with_the_retries_that_a_real_sender_needs(routing):
    few, enough = (
        qwdr.run(hovering(200, retries) | {"routing": routing}, engine="fast").flow("f")
        for retries in (1, 5)
    )
    assert few.on_time == enough.on_time == 1
    assert (few.verdict, enough.verdict) == ("undecided", "met")
    assert "would lose about 11% of its packets" in few.reason
