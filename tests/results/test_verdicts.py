"""Verdicts of real runs, above all where a plain mean delay would mislead."""

import csv
import json

import pytest

import qwdr
from qwdr_broker.messages import QueueState
from qwdr_coordinator.window import Checkpoint
from tests.commands import qwdr as command
from tests.networks import line


def flow_of(load, target=None, slots=50_000, **more):
    scenario = line(nodes="ab", arrivals=load, slots=slots, flow={"target_delay": target}, **more)
    return qwdr.run(scenario, engine="fast").flows[0]


@pytest.mark.parametrize(
    ("target", "verdict"), [(None, None), (4, "met"), (2, "missed"), (3, "undecided")]
)
def test_a_verdict_needs_the_whole_interval_on_one_side(target, verdict):
    assert flow_of(0.8, target).verdict == verdict


@pytest.mark.parametrize("target", [None, 10**6])
@pytest.mark.parametrize("load", [1.05, 3])
def test_overload_is_unstable_whatever_the_target(load, target):
    flow = flow_of(load, target)
    assert (flow.verdict, flow.ci95) == ("unstable", None)


def test_heavy_load_is_not_taken_for_overload():
    assert {flow_of(0.95, seed=seed).verdict for seed in range(30)} == {None}


def test_a_link_that_fails_late_makes_its_flow_unstable():
    events = [{"slot": 40_000, "link": ["a", "b"], "state": "down"}]
    assert flow_of(0.5, events=events).verdict == "unstable"


def test_a_short_run_cannot_tell():
    flow = flow_of(0.5, target=100, slots=50)
    assert (flow.verdict, flow.ci95) == ("undecided", None)


def test_figures_that_do_not_exist_are_null():
    flow = flow_of(0, target=5)
    assert (flow.mean_delay, flow.ci95, flow.p95_delay, flow.p99_delay) == (None,) * 4


def test_warm_up_is_left_out_of_delays_but_not_of_counts():
    burst = {"process": "trace", "values": [50] + [0] * 98 + [1] + [0] * 100}
    flow = flow_of(burst, slots=200, warmup=60)
    assert (flow.delivered, flow.mean_delay) == (51, 1)


def test_optimality_is_whole_for_the_oracle_and_less_for_qwdr():
    def share(policy):
        return qwdr.run(
            "paper", engine="fast", slots=3000, policy=policy, optimality=True
        ).optimality

    assert share("max-weight") == pytest.approx(1)
    assert 0.5 < share("qwdr") < 0.99


def voice(*, link=None, flow=None, **more):
    """A flow whose delivered packets are all quick."""
    flow = {"target_delay": 5} | (flow or {})
    scenario = line(**{"nodes": "ab", "rate": 4, "arrivals": 1, "slots": 999, "flow": flow} | more)
    scenario["links"][-1] |= link or {}
    return scenario


def judged(scenario, **options):
    return qwdr.run(scenario, engine="fast", **options).flows[0]


def down(slot, up=None, **what):
    events = [{"slot": slot, "state": "down", **what}]
    return events + [{"slot": up, "state": "up", **what}] * bool(up)


@pytest.mark.parametrize(
    ("changes", "ratio"),
    [
        ({"link": {"loss": 0.9}}, 0.1),
        ({"link": {"loss": 1}}, 0),
        ({"link": {"loss": 0.05}}, 0.95),
        ({"buffer": 1}, 0.63),
        ({"events": down(500, 590, node="a")}, 0.9),
    ],
)
def test_drops_of_any_kind_miss_the_target(changes, ratio):
    flow = judged(voice(**changes))
    assert flow.delivery_ratio == pytest.approx(ratio, abs=0.03)
    assert flow.verdict == "missed"
    assert "dropped" in flow.reason and "max_loss allows 1%" in flow.reason


def test_max_loss_is_the_largest_share_that_may_be_dropped():
    lossy = voice(link={"loss": 0.3})
    limits = (0.35, 0.301, 0.25)
    verdicts = [judged(lossy, settings={"flows.f.max_loss": x}).verdict for x in limits]
    assert verdicts == ["met", "undecided", "missed"]


def test_drops_in_the_warm_up_do_not_count_even_between_checkpoints():
    flow = judged(voice(slots=5000, warmup=123, events=down(0, 123, node="a")))
    assert flow.dropped > 100
    assert (flow.delivery_ratio, flow.verdict) == (1, "met")


@pytest.mark.parametrize("engine", ["fast", "memory"])
@pytest.mark.parametrize("what", [{"link": ["b", "c"]}, {"node": "c"}])
@pytest.mark.parametrize(("cut", "verdict"), [(560, "missed"), (975, "missed"), (996, "undecided")])
def test_no_cut_is_late_enough_to_hide(engine, what, cut, verdict):
    steady = {"process": "constant", "rate": 1}
    scenario = voice(nodes="abc", arrivals=steady, policy="greedy", events=down(cut, **what))
    flow = qwdr.run(scenario, engine=engine, settings={"flows.f.target_delay": 500}).flows[0]
    assert flow.stranded == flow.queued >= 999 - cut
    assert flow.verdict == verdict
    assert f"{flow.queued} packets are stranded" in flow.reason


def test_a_link_that_never_worked_strands_its_packets():
    flow = judged(voice(link={"rate": 0}))
    assert (flow.verdict, flow.stranded, flow.mean_delay) == ("missed", flow.arrived, None)


def test_queued_packets_count_with_their_wait_when_a_channel_dies():
    dying = {"model": "trace", "values": [4] * 900 + [0] * 99}
    steady = {"process": "constant", "rate": 1}
    flow = judged(voice(arrivals=steady, link={"rate": None, "channel": dying}))
    # Slots 99 to 899 deliver a packet each, and the last 100 packets have waited 1 to 100 slots.
    assert (flow.mean_delay, flow.queued, flow.stranded) == (1, 100, 100)
    assert flow.mean_delay_with_queued == pytest.approx((801 + sum(range(2, 101))) / (801 + 99))
    assert (flow.verdict, flow.cut_off) == ("missed", True)


def test_a_burst_in_the_last_slot_does_not_flatter_a_slow_flow():
    burst = {"process": "trace", "values": [8, 0, 0, 0] * 249 + [0, 0, 10**5]}
    flow = judged(voice(arrivals=burst, rate=2, policy={"k0": 0}, flow={"target_delay": 2}))
    assert flow.mean_delay_with_queued == pytest.approx(2.5, abs=0.01)
    assert flow.verdict == "missed"


@pytest.mark.parametrize(
    "changes",
    [
        {"arrivals": {"process": "on-off", "rate": 1, "mean_on": 5000, "mean_off": 500}},
        {
            "link": {
                "rate": None,
                "channel": {"model": "markov", "good_rate": 4, "mean_good": 9000, "mean_bad": 900},
            }
        },
        {"rate": 1, "arrivals": 0.97},
    ],
)
def test_a_run_that_is_short_beside_its_slowest_process_is_never_met(changes):
    scenario = voice(flow={"target_delay": 300}, **changes)
    flows = [judged(scenario, seed=seed) for seed in range(8)]
    assert "met" not in {flow.verdict for flow in flows}
    assert max(flow.slots_needed or 0 for flow in flows) >= 10_000


@pytest.mark.parametrize(("slots", "target"), [(50, 9), (200, 9), (3000, 3.6), (1000, 2.4)])
def test_the_slots_that_a_reason_asks_for_mostly_decide_it(slots, target):
    runs = [(seed, flow_of(0.8, target, slots, seed=seed)) for seed in range(8)]
    unsure = [(seed, flow) for seed, flow in runs if flow.verdict == "undecided"]
    assert all(f"about {flow.slots_needed:,} slots" in flow.reason for _, flow in unsure)
    again = [flow_of(0.8, target, min(f.slots_needed, 10**5), seed=seed) for seed, f in unsure]
    assert 2 * sum(flow.verdict != "undecided" for flow in again) >= len(unsure) >= 4


def test_the_demo_is_decided():
    flows = qwdr.run("demo", engine="fast").flows
    verdicts = {flow.name: flow.verdict for flow in flows if flow.verdict}
    assert verdicts == {"F10": "met", "F11": "met", "F6": "missed"}


def test_growth_is_set_against_capacity():
    filling = qwdr.run("paper", engine="fast", slots=3000).flow("F12")
    assert filling.verdict == "unstable"
    assert "within capacity" in filling.reason and "too short" in filling.reason
    assert "the load is 150% of capacity" in flow_of(1.5, slots=2000).reason


def twins(nodes, **more):
    flows = [
        {"name": name, "route": [name, "b"], "arrivals": {"rate": 1.4}, "target_delay": 3}
        for name in "ac"
    ]
    return line(rate=4, slots=5000, **more) | {"nodes": [{"id": n} for n in nodes], "flows": flows}


@pytest.mark.parametrize(("nodes", "late", "early"), [("abc", "c", "a"), ("cba", "a", "c")])
def test_a_miss_that_the_files_order_caused_says_so(nodes, late, early):
    summary = qwdr.run(twins(nodes), engine="fast")
    assert (summary.flow(early).verdict, summary.flow(late).verdict) == ("met", "missed")
    assert "policy.order=rotate" in summary.flow(late).reason
    assert not summary.targets_met
    rotated = qwdr.run(twins(nodes, policy={"order": "rotate"}), engine="fast")
    assert not any(flow.cause for flow in rotated.flows)


@pytest.mark.parametrize("phase", [0, "random"])
def test_sources_in_phase_are_noted(phase):
    scenario = twins("abc", policy="greedy")
    for flow in scenario["flows"]:
        flow |= {"arrivals": {"process": "constant", "rate": 0.02, "phase": phase}}
        flow["target_delay"] = 1.2
    summary = qwdr.run(scenario, engine="fast")
    assert summary.targets_met == bool(phase)
    assert ["a, c are in phase" in note for note in summary.notes] == [True] * (not phase)
    assert any("phase: random" in (flow.reason or "") for flow in summary.flows) == (not phase)


@pytest.mark.parametrize(
    ("changes", "shown"),
    [
        ({"link": {"loss": 0.9}}, ["delivery", "ratio", "missed", "were dropped"]),
        ({"events": down(560, link=["a", "b"])}, ["offered", "queued", "404", "stranded"]),
    ],
)
def test_the_table_and_the_status_show_packets_that_did_not_get_through(changes, shown, tmp_path):
    scenario = voice(flow={"name": "voice"}, **changes)
    (tmp_path / "s.json").write_text(json.dumps(scenario))
    done = command("run", tmp_path / "s.json", "--engine=memory", "--require-targets", status=3)
    assert [text for text in shown if text not in done.stdout] == []


def test_sums_past_64_bits_stay_right(tmp_path):
    """A backlog of 10¹⁵ to start from stands for a million packets a slot, for many slots."""
    held, rate, slots = 10**15, 10**9, 200_000
    scenario = qwdr.load(
        line(nodes="ab", rate=rate, arrivals=0, slots=slots, warmup=0), policy="greedy"
    )
    simulation = qwdr.Simulation(scenario, engine="fast")
    with simulation.recorder as recorder:
        recorder.start = Checkpoint(0, 0, (QueueState(((0, held),)),))
        recorder.store_in(tmp_path, overwrite=False)
        flow, left = simulation.run().flows[0], held - rate * slots
    assert flow.mean_delay == pytest.approx((slots - 1) / 2)
    waited = rate * slots * (slots - 1) // 2 + left * slots
    assert flow.mean_delay_with_queued == pytest.approx(waited / held)
    (element,) = csv.DictReader((tmp_path / "elements.csv").read_text().splitlines())
    assert float(element["mean_backlog"]) == pytest.approx(held - rate * (slots + 1) / 2)


def retargeted(first, slot, then, rate=0.3, **more):
    """One link, whose mean delay is 1.21 at a load of 0.3, and 3 at 0.8."""
    events = [{"slot": slot, "flow": "f", "target_delay": then, "rate": rate}]
    flow = {"target_delay": first}
    return line(nodes="ab", slots=20_000, policy="delay-aware", flow=flow, events=events, **more)


@pytest.mark.parametrize(
    ("scenario", "verdict", "words"),
    [
        (retargeted(1, 19_900, 50), "missed", "a target of 1 slots"),
        (retargeted(50, 10_000, 1), "missed", "a target of 1 slots"),
        (retargeted(None, 10_000, 1), "missed", "a target of 1 slots"),
        (retargeted(20, 19_000, 2.5, rate=0.8), "undecided", "changes at slot 19,000"),
        (retargeted(None, 19_000, 2.5, rate=0.8), "undecided", "changes at slot 19,000"),
        (retargeted(10, 10_000, 20), "met", None),
        (retargeted(1, 1000, 2), "met", None),
        (retargeted(1, 10_000, 2, warmup=10_000), "met", None),
    ],
)
def test_each_target_counts_for_the_slots_in_which_it_holds(scenario, verdict, words):
    (pooled,) = qwdr.sweep(scenario, seeds=3, processes=1).cells[0].flows
    for flow in (judged(scenario), pooled):
        assert flow.verdict == verdict
        assert words in flow.reason if words else flow.reason is None


def test_a_changing_target_adds_no_column_to_the_table():
    plain, changing = (qwdr.run(retargeted(10, slot, 20), engine="fast") for slot in (1, 10_000))
    assert changing.flows[0].target_bounds and list(changing.rows[0]) == list(plain.rows[0])


def test_queues_that_are_still_filling_meet_no_target():
    """In the long run, all three of these flows miss their targets by half or more."""
    runs = (
        qwdr.run("paper-row2", engine="fast", slots=slots, seed=seed)
        for slots in (2000, 4700)
        for seed in range(1, 11)
    )
    verdicts = [flow.verdict for run in runs for flow in run.flows if flow.target_delay]
    assert verdicts.count("met") <= 0.05 * len(verdicts)
