"""Verdicts on networks that move."""

import pytest

import qwdr
from qwdr.results.pooling import pooled_summary
from tests.networks import RADIO, flight, waypoints
from tests.results.test_outages import BREAK, GONE, flow, still, traced


def ran(scenario, **options):
    return qwdr.run(scenario, engine="fast", **options).flows[0]


@pytest.mark.parametrize("routing", ["hops", "dynamic"])
@pytest.mark.parametrize("target", [{}, {"deadline": 20}, {"target_delay": 20}])
def test_ending_out_of_range_is_as_after_an_event_or_a_trace(routing, target):
    more = {"slots": 5000, "flows": flow(**target), "routing": routing, "warmup": 0}
    cases = flight(**more), still(events=BREAK[:1], **more), traced(range(GONE, 10000), **more)
    found = {(f.verdict, f.cut_off, f.stranded == f.queued > 0) for f in map(ran, cases)}
    assert found == {("missed" if "deadline" in target else "unstable", True, True)}


@pytest.mark.parametrize("down", [range(9995, 10000), {n for n in range(10000) if n % 50}])
def test_a_trace_that_is_briefly_or_often_down_cuts_nothing_off(down):
    assert not ran(traced(down, flows=flow(deadline=200))).cut_off


@pytest.mark.parametrize("slots", [7000, 7150, 7400, 8000, 10000])
def test_an_outage_that_is_over_is_not_unstable(slots):
    found = ran(flight(slots=slots, flows=flow(target_delay=5000)))
    assert found.verdict != "unstable" and not found.cut_off


def test_an_overload_in_flight_is_still_unstable():
    nodes = [{"id": "base", "x": 0, "y": 0}, {"id": "drone", "path": [[0, 0, 0], [100, 99, 0]]}]
    assert ran(flight(nodes=nodes, flows=flow(arrivals={"rate": 1.2}))).verdict == "unstable"


@pytest.mark.parametrize(("factor", "verdict"), [(0.8, "missed"), (1.25, "met")])
def test_a_mean_delay_is_judged_over_the_whole_flight(factor, verdict):
    # The packets of 3,713 slots and of 413 more, while those drain, wait half the break on average.
    mean = (3713 + 413) / 10000 * 3713 / 2
    scenario = flight(flows=flow(target_delay=factor * mean, arrivals={"rate": 0.1}))
    assert ran(scenario).verdict in (verdict, "undecided")
    assert ran(scenario, until_decided=True).verdict == verdict


def swarm(area, **target):
    scenario = waypoints(3, 40, flows=flow(source=1, destination=0, **target))
    return scenario | {"movement": scenario["movement"] | {"area": area}}


@pytest.mark.parametrize("target", [{"deadline": 20, "reliability": 0.9}, {"target_delay": 20}])
def test_one_drawn_flight_is_never_met_and_seeds_decide(target):
    found = ran(swarm(100, **target))
    assert (found.verdict, found.seeds_needed, found.dropped) == ("undecided", 5, 0)
    assert "paths or shadowing" in found.reason and "events" not in found.reason
    assert ran(swarm(100, **target), until_decided=True).verdict == "met"


def test_no_one_seed_is_narrowly_missed_and_seeds_that_end_apart_do_not_decide():
    scenario = swarm(500, deadline=20, reliability=0.5)
    runs = [qwdr.run(scenario, engine="fast", seed=seed) for seed in range(30)]
    assert {run.flows[0].verdict for run in runs} == {"undecided"}
    assert any(run.flows[0].cut_off for run in runs)
    assert pooled_summary(runs).flows[0].verdict == "met"


def test_shadowing_that_stands_still_is_drawn_once():
    nodes = [{"id": "base", "x": 0, "y": 0}, {"id": "drone", "x": 160, "y": 0}]
    links = [{"from": "base", "to": "drone"}]
    scenario = flight(nodes=nodes, links=links, radio=RADIO | {"shadowing": 3})
    runs = [qwdr.run(scenario, engine="fast", seed=seed) for seed in range(2, 7)]
    # It is out of range in one seed in forty, but in none of these.
    assert all(run.flows[0].on_time == 1 for run in runs)
    found = pooled_summary(runs).flows[0]
    assert (found.verdict, found.slots_needed) == ("undecided", None) and found.seeds_needed > 100


def test_each_seed_of_a_study_flies_its_own_paths(tmp_path):
    scenario = qwdr.load(swarm(500, deadline=20))
    alone = [ran(swarm(500, deadline=20), seed=scenario.seed + k).on_time for k in range(5)]
    mean = pytest.approx(sum(alone) / 5, abs=0.002)
    assert max(alone) - min(alone) > 0.05
    assert ran(scenario, until_decided=True, budget=15000).on_time == mean
    options = {"seeds": 5, "processes": 1, "engine": "fast"}
    assert qwdr.sweep(scenario, **options).cells[0].flow("f").on_time.mean == mean
    assert qwdr.try_failures(scenario, **options).baseline.flows[0].on_time == mean


def stops(slot):
    return [{"slot": slot, "flow": "f", "rate": 0}]


def ending_apart(how, events, **more):
    """The drone has no path from `GONE` to the end."""
    more = {"slots": 5000, "warmup": 0} | more
    if how == "range":
        return flight(events=events, **more)
    if how == "trace":
        return traced(range(GONE, 10000), events=events, **more)
    down = {"slot": GONE, "state": "down"} | (BREAK[0] if how == "link" else {"node": "drone"})
    return still(events=[*events, down], **more)


WAYS = ["range", "trace", "link", "node"]
TARGETS = [{"deadline": 20, "reliability": 0.9}, {"target_delay": 20, "max_loss": 0.1}]


@pytest.mark.parametrize("routing", ["hops", "dynamic"])
@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("how", WAYS)
def test_a_source_that_has_stopped_needs_no_path(how, target, routing):
    found = ran(ending_apart(how, stops(3000), flows=flow(**target), routing=routing))
    assert (found.verdict, found.cut_off, found.delivered) == ("met", False, 300)


@pytest.mark.parametrize("how", WAYS[:3])
def test_a_source_that_stops_too_late_answers_for_its_packets(how):
    kept = ran(ending_apart(how, stops(3200), flows=flow(**TARGETS[1])))
    assert (kept.cut_off, kept.stranded) == (True, 6) and kept.verdict != "met"
    expired = ran(ending_apart(how, stops(4800), flows=flow(**TARGETS[0])))
    assert (expired.cut_off, expired.verdict) == (False, "missed")


@pytest.mark.parametrize(
    ("arrivals", "events"),
    [
        ({"process": "constant", "rate": 0.1}, [{"slot": 3000, "flow": "f", "rate": 1e-9}]),
        ({"rate": 0.1}, [*stops(3000), {"slot": 4999, "flow": "f", "rate": 1e-9}]),
        ({"process": "on-off", "rate": 1e-6, "mean_on": 1, "mean_off": 1e5}, []),
        ({"process": "trace", "values": [1, 0, 0] * 1000 + [0] * 2000}, []),
    ],
)
@pytest.mark.parametrize("how", ["range", "node"])
def test_a_sparse_or_pausing_source_still_needs_a_path(how, arrivals, events):
    found = ran(ending_apart(how, events, flows=flow(arrivals=arrivals, **TARGETS[0])))
    assert (found.verdict, found.cut_off, found.dropped) == ("undecided", True, 0)


def test_studies_agree_on_a_source_that_has_stopped():
    scenario = ending_apart("node", stops(3000), flows=flow(**TARGETS[0]))
    options = {"seeds": 2, "processes": 1, "engine": "fast"}
    pooled = qwdr.sweep(scenario, **options).cells[0].flow("f")
    assert (pooled.verdict, pooled.seeds_cut_off) == ("met", 0)
    failures = qwdr.try_failures(scenario, **options)
    assert failures.baseline.flows[0].state == "met"
    [lost] = next(case for case in failures.cases if case.link).flows
    assert (lost.state, lost.harmed, lost.on_time) == ("late", True, 0)
