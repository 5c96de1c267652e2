"""`met` needs evidence for every part of its claim, and advice works when it is followed."""

import json

import pytest

import qwdr
from benchmarks.coverage import LINKS, near_limits, one_link, overloaded
from tests.commands import qwdr as command
from tests.networks import line


def flows(scenario, seeds=1, **options):
    return [qwdr.run(scenario, engine="fast", seed=s, **options).flows[0] for s in range(seeds)]


def verdicts(scenario, seeds):
    return [flow.verdict for flow in flows(scenario, seeds)]


def pair(**more):
    return line(**{"nodes": "ab", "slots": 20_000, "policy": "delay-aware"} | more)


def outage(start, end):
    states = ((start, "down"), (end, "up"))
    return [{"slot": slot, "link": ["a", "b"], "state": state} for slot, state in states]


@pytest.mark.parametrize("link", LINKS)
def test_a_slight_overload_is_never_met_on_any_kind_of_link(link):
    found = flows(overloaded(LINKS[link], 1.01, 5000), 6)
    assert {flow.verdict for flow in found} <= {"unstable", "undecided", "missed"}
    assert any("% of capacity" in flow.reason for flow in found)


@pytest.mark.parametrize("link", LINKS)
def test_a_load_that_fits_is_met_on_any_kind_of_link(link):
    assert verdicts(overloaded(LINKS[link], 0.7), 2) == ["met"] * 2


def test_an_overload_that_flows_share_leaves_neither_met():
    data = line(slots=5000, arrivals=0.505, policy="delay-aware", flow={"target_delay": 2000})
    data["flows"] = [
        data["flows"][0] | {"name": name, "route": list(name)} for name in ("ab", "bc")
    ]
    for seed in range(4):
        assert "met" not in {f.verdict for f in qwdr.run(data, engine="fast", seed=seed).flows}


@pytest.mark.parametrize(("rate", "verdict"), [(0.43, "met"), (0.481, "undecided")])
def test_the_airtime_of_control_counts_against_capacity(rate, verdict):
    """Two hops carry 0.5 a slot, and control takes 1 slot in 21, which leaves 0.476."""
    data = line(arrivals=rate, slots=20_000, policy="delay-aware", flow={"target_delay": 2000})
    found = flows(data | {"control_minislot": 0.05}, 3)
    assert {flow.verdict for flow in found} == {verdict}
    assert verdict == "met" or "once control has taken 4.7% of the slots" in found[0].reason


def test_a_call_that_is_protected_from_an_overload_is_met():
    data = pair(arrivals=0.1, flow={"target_delay": 50}, policy="tdma")
    data["flows"].append({"name": "bulk", "route": ["a", "b"], "arrivals": {"rate": 2}})
    assert [f.verdict for f in qwdr.run(data, engine="fast").flows] == ["met", "unstable"]


def test_a_fractional_link_near_its_capacity_is_given_time_to_settle():
    assert verdicts(near_limits()["Fractional link at 98.7%"], 30).count("met") == 0


def lossy(loss, rate, **flow):
    link = {"rate": 1, "loss": loss}
    return one_link(20_000, link, arrivals={"rate": rate}, target_delay=10, **flow)


@pytest.mark.parametrize(
    ("loss", "rate", "possible"),
    [
        (0.02, 0.003, {"missed", "undecided"}),
        (0.007, 0.003, {"undecided"}),
        (0.02, 0.3, {"missed"}),
        (0.003, 0.3, {"met"}),
    ],
)
def test_a_loss_is_judged_by_its_interval(loss, rate, possible):
    assert set(verdicts(lossy(loss, rate), 20)) <= possible


def test_the_slots_that_a_doubtful_loss_asks_for_decide_it():
    (short,) = flows(lossy(0.002, 0.005))
    assert short.verdict == "undecided" and "max_loss of 1%" in short.reason
    assert flows(lossy(0.002, 0.005), slots=short.slots_needed)[0].verdict == "met"


def test_what_check_proves_impossible_is_missed_though_no_packet_shows_it():
    found = flows(lossy(0.02, 0.003), 12)
    assert any(flow.dropped == 0 for flow in found)
    assert {flow.verdict for flow in found} == {"missed"}


@pytest.mark.parametrize("slot", [19_000, 19_800, 19_990])
def test_an_overload_that_begins_near_the_end_is_not_met(slot):
    late = pair(events=[{"slot": slot, "flow": "f", "rate": 3}], flow={"target_delay": 500})
    assert verdicts(late, 2) == ["unstable"] * 2


def test_an_outage_of_a_trace_in_the_warm_up_is_noted():
    def notes(values, **more):
        data = pair(slots=5000, flow={"deadline": 20}, **more)
        data["links"] = [{"from": "a", "to": "b", "channel": {"model": "trace", "values": values}}]
        return " ".join(qwdr.run(data, engine="fast").notes)

    early = [1] * 100 + [0] * 300 + [1] * 4600
    assert "leave out what it does to f before slot 500" in notes(early)
    assert not notes([1] * 5000) and not notes(early, warmup=500)


def test_a_percentile_counts_late_packets(tmp_path):
    fades = {"channel": {"model": "markov", "good_rate": 1, "mean_good": 900, "mean_bad": 60}}
    scenario = one_link(100_000, fades, arrivals={"rate": 0.05}, deadline=40)
    (flow,) = flows(scenario)
    assert 0.95 < flow.on_time < 0.99
    assert flow.p99_delay is None and flow.p95_delay <= 40
    (tmp_path / "s.json").write_text(json.dumps(scenario.document()))
    assert "> 400" in command("run", tmp_path / "s.json", "--engine", "fast", "--seed", 0).stdout


def star(deadline):
    sensor = {"process": "constant", "rate": 0.01, "phase": "random"}
    return {
        "slots": 50_000,
        "policy": "planned",
        "nodes": [{"id": node} for node in "gabcd"],
        "links": [{"from": node, "to": "g", "rate": 1} for node in "abcd"],
        "flows": [
            {"name": n, "route": [n, "g"], "deadline": deadline, "arrivals": sensor} for n in "abcd"
        ],
    }


def test_phases_that_can_decide_a_verdict_ask_for_seeds():
    runs = [qwdr.run(star(3), engine="fast", seed=seed) for seed in range(8)]
    assert any(all(flow.on_time == 1 for flow in run.flows) for run in runs)
    assert any(flow.on_time == 0 for run in runs for flow in run.flows)
    for run in runs:
        assert not run.targets_met
        assert not any(flow.slots_needed for flow in run.flows)
        assert any("random phases" in (flow.reason or "") for flow in run.flows)


def test_seeds_that_lose_every_packet_do_not_make_a_sweep_ask_for_slots():
    found = qwdr.sweep(star(3), seeds=5, processes=1).cells[0].flows
    assert {flow.verdict for flow in found} <= {"missed", "undecided"}
    assert not any("slots would" in flow.reason for flow in found)


def test_no_seed_misses_flatly_where_other_phases_meet_the_deadline():
    """By its phase, a packet gets three tries in time or four: 97.3% or 99.2% get through."""
    sensor = {"process": "constant", "rate": 0.05, "phase": "random"}
    data = pair(flow={"deadline": 35, "reliability": 0.985, "arrivals": sensor}, slots=100_000)
    data["links"][0]["loss"] = 0.3
    cells = [{"slot": 0, "from": "a", "to": "b"}]
    data |= {"policy": "scheduled", "retries": 9, "schedule": {"frame": 10, "cells": cells}}
    found = [qwdr.run(data, engine="fast", seed=seed).flow("f") for seed in range(4)]
    assert any(flow.on_time_ci95[1] < 0.985 for flow in found)
    assert any(flow.on_time > 0.985 for flow in found)
    assert {flow.verdict for flow in found} == {"undecided"}


def test_packets_that_links_lose_are_missed_at_any_phase():
    data = star(3) | {"retries": 0}
    data["links"][0]["loss"] = 0.05
    flow = qwdr.run(data, engine="fast", seed=2).flow("a")
    assert flow.phase_range and flow.verdict == "missed"
    assert "with no `retries` left" in flow.reason


def test_phases_that_cannot_decide_a_verdict_do_not_withhold_it():
    assert qwdr.run(star(50), engine="fast").targets_met


def test_an_outage_asks_for_seeds_and_they_decide_it():
    data = pair(events=outage(5000, 5600), flow={"target_delay": 5})
    (flow,) = flows(data)
    assert (flow.verdict, flow.slots_needed, flow.seeds_needed) == ("undecided", None, 5)
    assert qwdr.sweep(data, seeds=5, processes=1).cells[0].flows[0].verdict == "missed"


def test_one_seed_misses_if_an_outage_takes_the_mean_far_past_its_target():
    (flow,) = flows(pair(events=outage(5000, 9000), flow={"target_delay": 5}))
    assert flow.mean_delay > 100 and flow.verdict == "missed"


def test_copies_that_overload_a_link_are_warned_of_though_deadlines_may_drop_them():
    flow = {"deadline": 200, "arrivals": {"process": "constant", "rate": 0.9}}
    (warning,) = qwdr.check(pair(flow=flow, retries=7, ack_loss=0.5)).warnings
    assert "the load is 179.3% of capacity" in warning.message


def test_traffic_that_stops_in_the_warm_up_asks_for_none_and_that_decides_it():
    data = pair(events=[{"slot": 1900, "flow": "f", "rate": 0}], flow={"deadline": 20})
    data["flows"][0]["reliability"] = 0.9
    (flow,) = flows(data)
    assert flow.slots_needed is None and "set `warmup` to 0" in flow.reason
    assert qwdr.run(data | {"warmup": 0}, until_decided=True).targets_met


def test_no_advice_passes_the_end_of_a_trace():
    data = pair(slots=600, arrivals=0.8, flow={"target_delay": 3})
    data["links"] = [{"from": "a", "to": "b", "channel": {"model": "trace", "values": [1] * 700}}]
    assert {(flow.verdict, flow.slots_needed) for flow in flows(data, 3)} == {("undecided", None)}
