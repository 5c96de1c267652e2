import random
from itertools import combinations, pairwise

import numpy as np
import pytest
from scipy.optimize import linprog

import qwdr
from qwdr.analysis.airtime import multicommodity
from qwdr.analysis.capacity import capacity
from qwdr_scenarios.network.channels import delivered_share, mean_attempts
from qwdr_scenarios.network.graph import Network
from tests.analysis.networks import network, ring


def free(*routes, **rest):
    """Links along all the routes, and flows between their ends."""
    data = network(*routes, routing="dynamic", **rest)
    for flow in data["flows"]:
        route = flow.pop("route")
        flow |= {"source": route[0], "destination": route[-1]}
    return data


def diamond(**rest):
    return free("sad", "sbd", rate=[1, 0], **rest)


def test_a_diamond_carries_twice_what_one_route_does():
    found = qwdr.check(diamond()).capacity
    assert (found.lower_bound, found.upper_bound, found.method) == (1, 1, "exact")
    assert found.fixed_routes.max_load_factor == 0.5
    assert found.bottlenecks[0].description in ("node s", "node d")
    assert found.bottlenecks[0].flows == ("f0",)


def test_a_five_cycle_is_limited_by_its_odd_set():
    found = qwdr.check(free(*ring(5), rate=1)).capacity
    assert (found.max_load_factor, found.method) == (0.4, "exact")
    assert found.bottlenecks[0].kind == "odd set"


def test_a_failure_leaves_the_other_path_until_the_flow_is_cut_off():
    events = [{"slot": slot, "node": n, "state": "down"} for slot, n in ((100, "a"), (200, "b"))]
    found = qwdr.check(diamond(events=events, load=0.25))
    factors = [(p.capacity.upper_bound, p.capacity.fixed_routes.upper_bound) for p in found.phases]
    assert factors == [(2, 0), (0, 0)]
    (warning,) = found.warnings
    assert "200 to 999, the links s → a, s → b carry nothing, so packets of f0" in warning.message


def test_fading_links_gain_from_a_choice_of_paths():
    channel = {"model": "markov", "good_rate": 1, "mean_good": 5, "mean_bad": 5}
    found = qwdr.check(diamond(link=lambda a, b: {}, channel=channel)).capacity
    # Each of the four links works half the time. Two can send in 7 states of 16, and one in 8.
    assert found.max_load_factor == pytest.approx(22 / 32, abs=3 * found.sampling_error)
    assert found.method == "exact"


def test_capacity_that_comes_from_losing_packets_says_so():
    found = qwdr.check(diamond(link=lambda a, b: {"rate": 1, "loss": 0.5})).capacity
    assert (found.max_load_factor, found.lost_share >= 0.75) == (1, True)


def test_a_policy_that_needs_fixed_routes_is_refused():
    with pytest.raises(qwdr.InputError, match="tdma cannot use `dynamic`"):
        qwdr.check(diamond(), policy="tdma")


def random_mesh(seed):
    draw = random.Random(seed)
    pairs = {*pairwise(range(6)), *draw.sample(list(combinations(range(6), 2)), 4)}
    lossy = seed % 2
    ends = [draw.sample(range(6), 2) for _ in range(3)]
    flows = [{"source": a, "destination": b} for a, b in ends] + [{"route": [1, 2, 3]}]
    return {
        "slots": 100,
        "routing": "dynamic",
        "retries": draw.choice([0, 2, 7, "unlimited"]),
        "interference": {"model": "two-hop" if seed % 3 == 0 else "node"},
        "nodes": [{"id": node} for node in range(6)],
        "links": [
            {"from": a, "to": b, "rate": draw.randint(1, 3), "loss": lossy * draw.random() / 2}
            for a, b in sorted(pairs)
        ],
        "flows": [
            flow | {"name": f"f{f}", "arrivals": {"rate": draw.random()}}
            for f, flow in enumerate(flows)
        ],
    }


def by_listing_every_schedule(scenario):
    """The LP in its textbook form: a variable for each schedule, and each flow on each link."""
    net = Network(scenario)
    shared = [e for e in net.elements if e.shared]
    schedules = [[]]
    for e in shared:
        schedules += [[*s, e] for s in schedules if not any({*e.sets} & {*o.sets} for o in s)]
    arcs = [(f, e) for f in net.dynamic for e in shared if e.transmitter != net.destinations[f]]
    size = 1 + len(arcs) + len(schedules)
    served, kept = np.zeros((len(net.directed_links) + 1, size)), np.zeros((4, 6, size))
    for e in net.routed:
        served[e.link, 0] += net.offered[e.index]
    for (node, f), traffic in net.traffic.items():
        kept[f, node, 0] = traffic.mean_rate(0, 100) * (f in net.dynamic)
    for i, (f, e) in enumerate(arcs, 1):
        link = net.directed_links[e.link]
        served[e.link, i], kept[f, e.transmitter, i] = mean_attempts(link), -1
        kept[f, e.receiver, i] = delivered_share(link) * (e.receiver != net.destinations[f])
    for i, schedule in enumerate(schedules, 1 + len(arcs)):
        served[-1, i] = 1
        for e in schedule:
            served[e.link, i] = -net.directed_links[e.link].channel.rate
    room = np.eye(len(served))[-1]
    return -linprog(-np.eye(size)[0], served, room, kept.reshape(24, -1), np.zeros(24)).fun


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_the_bounds_meet_at_the_textbook_optimum(seed, large, monkeypatch):
    if large:
        monkeypatch.setattr(multicommodity, "server", lambda work: None)
    scenario = qwdr.load(random_mesh(seed))
    found, truth = capacity(scenario), by_listing_every_schedule(scenario)
    assert (found.lower_bound, found.upper_bound) == pytest.approx((truth, truth), rel=5e-4)
    assert found.lower_bound <= truth * (1 + 1e-6) and truth <= found.upper_bound * (1 + 1e-6)
    assert found.fixed_routes.max_load_factor <= truth * (1 + 1e-6)


def test_the_bounds_for_a_large_fading_network_hold_the_exact_figure(monkeypatch):
    channel = {"model": "markov", "good_rate": 3, "bad_rate": 1, "mean_good": 5, "mean_bad": 5}
    scenario = qwdr.load(free("sacd", "sbd", "ab", link=lambda a, b: {}, channel=channel))
    exact = capacity(scenario, samples=256)
    monkeypatch.setattr(multicommodity, "server", lambda work: None)
    found = capacity(scenario, samples=256)
    assert (exact.method, found.method) == ("exact", "bounds")
    assert 0.8 * exact.lower_bound < found.lower_bound <= exact.upper_bound <= found.upper_bound
