"""The answer in seconds does not depend on the length of a slot."""

import random

import pytest
from pytest import approx

import qwdr
from tests.model.physical import SECONDS, physical
from tests.networks import RADIO

SLOTS = (0.001, 0.004, 0.01)
POLICIES = ("qwdr", "delay-aware", "greedy", "fifo", "qwdr-adaptive")


def at_each_length(seed, **changes):
    policy = POLICIES[seed % len(POLICIES)]
    return [physical(seed, slot, policy) | changes for slot in SLOTS]


def sending_times(data):
    """By flow, the seconds that a packet needs on each of its hops."""
    kbits = {frozenset((each["from"], each["to"])): each["rate"] for each in data["links"]}
    for flow, routed in zip(data["flows"], qwdr.load(data).flows, strict=True):
        ((route, _),) = routed.branches
        rates = [kbits[frozenset(route[i : i + 2])] for i in range(len(route) - 1)]
        yield [8e-3 * flow["packet_size"] / int(rate.removesuffix("kbit/s")) for rate in rates]


def with_losses(data, seed):
    rng = random.Random(seed)
    data |= {"retries": rng.choice([0, 1, 3]), "ack_loss": rng.choice([0, 0.2, "reverse"])}
    for link in data["links"]:
        link["loss"] = rng.choice([0, 0.1, 0.4])
    return data


@pytest.mark.parametrize("seed", range(12))
def test_the_capacity_is_the_same(seed):
    routing = {"routing": "dynamic"} if seed % 2 else {}
    forms = [with_losses(data, seed) for data in at_each_length(seed, **routing)]
    first, *others = (qwdr.check(data).capacity.max_load_factor for data in forms)
    assert others == approx([first] * len(others), rel=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_a_lone_packet_takes_its_sending_time_and_under_a_slot_more_on_each_hop(seed):
    for data in at_each_length(seed):
        run = qwdr.run(data, engine="fast")
        for flow, times in zip(run.flows, sending_times(data), strict=True):
            assert (flow.arrived, flow.dropped) == (SECONDS, 0)
            excess = flow.mean_delay_ms / 1000 - sum(times)
            assert -1e-9 < excess < len(times) * data["slot_duration"]


@pytest.mark.parametrize("seed", range(5))
def test_a_deadline_is_met_if_there_is_time_to_send_and_else_missed(seed):
    for data in at_each_length(seed):
        expected = []
        for i, times in enumerate(sending_times(data)):
            enough = (seed + i) % 2
            deadline = sum(times) + len(times) * max(SLOTS) if enough else 0.95 * sum(times)
            if deadline < max(SLOTS):  # which could not be written in slots
                enough, deadline = True, sum(times) + len(times) * max(SLOTS)
            data["flows"][i] |= {"deadline": f"{deadline:.6f}s", "reliability": 0.2}
            expected.append(("met", 1) if enough else ("missed", 0))
        run = qwdr.run(data, engine="fast", slots=3 * data["slots"])
        assert [(flow.verdict, flow.on_time) for flow in run.flows] == expected


@pytest.mark.parametrize("seed", range(5))
def test_the_same_share_is_lost(seed):
    forms = [with_losses(data, seed) for data in at_each_length(seed)]
    for data in forms:  # Small packets give many samples, and leave the links idle at times.
        data["flows"] = [data["flows"][0] | {"packet_size": 50, "arrivals": {"rate": "60/s"}}]
    first, *others = (qwdr.run(data, engine="fast").flows[0].delivery_ratio for data in forms)
    deviation = (2 * first * (1 - first) / (60 * SECONDS)) ** 0.5
    assert others == approx([first] * len(others), abs=4 * deviation + 0.003)


@pytest.mark.parametrize("seed", range(5))
def test_a_load_is_carried_below_the_capacity_and_not_above(seed):
    for data in at_each_length(seed):
        # One slot serves one flow, which wastes part of it unless packets are long.
        for flow in data["flows"]:
            flow |= {"packet_size": 4 * flow["packet_size"] + 6000, "target_delay": "30s"}
        most = qwdr.check(data).capacity.max_load_factor
        under, over = (
            qwdr.run(data | {"load": most * share}, engine="fast", slots=4 * data["slots"]).flows
            for share in (0.5, 2)
        )
        assert "unstable" not in {flow.verdict for flow in under}
        assert "unstable" in {flow.verdict for flow in over}


@pytest.mark.parametrize("seed", range(5))
def test_a_flight_has_no_path_for_the_same_seconds(seed):
    """A drone leaves n0 and returns at a steady speed. The radio reaches 314.3 m."""
    furthest = random.Random(seed).uniform(400, 900)
    leaves = SECONDS / 2 * 314.34 / furthest
    radio = RADIO | {"rates": [{"sensitivity": "-90dBm", "rate": "1Mbit/s"}]}
    drone = {"id": "drone", "path": [[0, 0, 0], [SECONDS / 2, furthest, 0], [SECONDS, 0, 0]]}
    flow = {"name": "f", "source": "drone", "destination": "n0", "deadline": "50ms"}
    flow["arrivals"] = {"process": "constant", "rate": "25/s"}
    for data in at_each_length(seed, radio=radio, routing=["dynamic", "hops"][seed % 2]):
        data |= {"nodes": [{"id": "n0", "x": 0, "y": 0}, drone], "links": [], "flows": [flow]}
        ((gap,),) = (each.spans for each in qwdr.check(data).gaps)
        assert gap.seconds == approx((leaves, SECONDS - leaves), abs=data["slot_duration"] + 1e-3)
        on_time = qwdr.run(data, engine="fast").flows[0].on_time
        assert on_time == approx(2 * leaves / SECONDS, abs=3 / (25 * SECONDS))
