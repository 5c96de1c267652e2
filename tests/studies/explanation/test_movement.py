"""What `explain` says of networks that move."""

import pytest

import qwdr
from qwdr.studies.explanation import costly_changes, free_changes
from qwdr.studies.explanation.diagnosis import sentences
from qwdr.studies.explanation.explaining import examine
from tests.networks import flight

RELAYED = [*flight()["nodes"], {"id": "relay", "x": 250, "y": 0}]
NEAR = [flight()["nodes"][0], {"id": "drone", "path": [[0, 0, 0], [50, 200, 0], [100, 0, 0]]}]
BULK = {"source": "drone", "destination": "base", "target_delay": 5, "arrivals": {"rate": 1.5}}
BULK["name"] = "f"
DIRECT = flight()["flows"][0] | {"route": ["drone", "base"]}
SLOW = {"name": "delay-aware", "min_review": 15}


def situation(data):
    return examine(data, (), None, policy=None, slots=None, seed=None, settings=None)


@pytest.mark.parametrize(
    ("changes", "cause", "words"),
    [
        ({}, "no_path", "out of range"),
        ({"nodes": RELAYED, "flows": [DIRECT]}, "route_down", "fixed route down"),
        ({"nodes": NEAR, "flows": [BULK]}, "congestion", "in congestion"),
        ({"nodes": RELAYED, "policy": SLOW}, "repair", "slow repair"),
    ],
)
def test_outages_are_laid_to_their_cause(changes, cause, words):
    data = flight(**changes)
    if cause == "repair":
        data["flows"][0]["deadline"] = "500ms"
    now = situation(data)
    slots = now.flows[0].outage_causes.model_dump()
    assert slots[cause] > 0.95 * sum(slots.values())
    assert words in list(sentences(now.flows[0], now.summary))[1]


def test_an_overload_that_drops_packets_here_and_there_is_called_congestion():
    assert situation(flight(nodes=NEAR, load=15)).flows[0].congested == 1
    assert situation(flight()).flows[0].congested == 0


def test_a_radio_is_offered_more_power_and_never_a_rate():
    now = situation(flight())
    assert not any(costly_changes.better_links(now))
    [ladder] = costly_changes.more_power(now)
    gaps = [bool(qwdr.check(now.given.load(change.settings)).gaps) for change in ladder[3:5]]
    assert gaps == [True, False]
    assert ladder[4].description.endswith("by 5 dB to 5 dBm, for a range of 559 m")


def test_dynamic_routing_mends_a_fixed_route_in_a_file_with_no_links():
    now = situation(flight(nodes=RELAYED, routing="hops"))
    [change] = next(free_changes.dynamic_routing(now))
    assert change.settings == ["routing=dynamic"]
    assert qwdr.run(now.given.load(change.settings)).flow("f").on_time > 0.99
