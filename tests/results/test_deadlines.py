"""The verdict on a deadline, above all where counting packets as independent would mislead."""

import csv

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import qwdr
from qwdr.results import lateness
from qwdr.results.lateness import Lateness
from tests.commands import qwdr as command
from tests.networks import line

SENSOR = {"process": "constant", "rate": 0.1}


def one_link(slots, arrivals=SENSOR, link=None, flow=None, **more):
    flow = {"deadline": 10} | (flow or {})
    data = line(nodes="ab", arrivals=arrivals, slots=slots, flow=flow, **more)
    if link:
        data["links"] = [{"from": "a", "to": "b", **link}]
    return data


def flow_of(data, seed=1):
    return qwdr.run(data, engine="fast", seed=seed).flows[0]


def markov(good, bad):
    return {"channel": {"model": "markov", "good_rate": 1, "mean_good": good, "mean_bad": bad}}


@pytest.mark.parametrize("late", [0, 3, 40])
def test_independent_misses_get_the_exact_poisson_limits(late):
    low, high = Lateness(10_000, late, 0, late, 1).interval
    assert (1 - low) * 10_000 == approx(stats.gamma.ppf(0.975, late + 1), rel=0.01)
    assert (1 - high) * 10_000 == approx(stats.gamma.ppf(0.025, late) if late else 0, rel=0.03)


def test_misses_in_one_burst_prove_less_than_the_same_number_spread_out():
    spread, burst = np.ones(40, np.int64), np.zeros(40, np.int64)
    burst[17] = 40
    lows = [lateness.of_run(200 - late, late, 0, 1).interval[0] for late in (spread, burst)]
    assert lows[1] < 0.99 < lows[0]


def test_seeds_that_disagree_prove_less_than_seeds_that_agree():
    def low(*late):
        return lateness.of_seeds([Lateness(5000, n, 0, n, 1) for n in late], 4.3).interval[0]

    assert low(0, 5, 85) < 0.99 < low(28, 30, 32)


def test_packets_that_are_lost_dropped_or_expire_are_all_late(tmp_path):
    link = {"rate": 1, "loss": 0.3, "retries": 1}
    data = one_link(1000, 0.7, link, {"deadline": 6}, buffer=5, warmup=0)
    flow = qwdr.run(data, engine="fast", out=tmp_path).flows[0]
    (row,) = csv.DictReader((tmp_path / "elements.csv").read_text().splitlines())
    assert int(row["lost"]) and int(row["dropped"]) > flow.expired > 0
    assert flow.on_time == approx(flow.delivered / (flow.arrived - flow.queued))
    assert flow.verdict == "missed"
    assert flow.reason == (
        f"{100 * flow.on_time:.3g}% of its packets arrived within 6 slots, and 99% must; links lost"
        f" {100 * int(row['lost']) / flow.arrived:.3g}% of them, with no `retries` left."
    )


def test_a_deadline_just_beyond_reach_is_seldom_met():
    """A packet is on time with the chance 1 − 0.2³. benchmarks/coverage.py has bursty cases."""
    data = one_link(3000, link={"rate": 1, "loss": 0.2, "retries": 2}, flow={"reliability": 0.9921})
    data["flows"][0]["arrivals"] = {"process": "constant", "rate": 0.3}
    scenario = qwdr.load(data, settings={"flows.f.deadline": 50})
    flows = [flow_of(scenario, seed) for seed in range(200)]
    assert sum(flow.verdict == "met" for flow in flows) <= 10
    assert sum(flow.on_time_ci95[0] <= 0.992 <= flow.on_time_ci95[1] for flow in flows) >= 190
    assert sum(flow.on_time_ci95[0] >= 0.95 for flow in flows) >= 180


def test_no_miss_in_too_few_packets_is_undecided_and_the_stated_length_decides_it():
    short = flow_of(one_link(2000))
    assert (short.on_time, short.verdict) == (1, "undecided")
    assert short.reason.startswith("No packet was late, but there were too few to show 99%")
    assert 4000 < short.slots_needed < 12_000
    assert flow_of(one_link(short.slots_needed)).verdict == "met"


def test_a_run_that_saw_no_long_fade_is_not_met():
    """A fade of over 250 slots makes packets late, and 0.5% of the time lies that deep in one."""
    data = one_link(20_000, link=markov(1500, 100), flow={"deadline": 250, "reliability": 0.997})
    calm = [flow for seed in range(12) if (flow := flow_of(data, seed)).on_time == 1]
    assert calm and {flow.verdict for flow in calm} == {"undecided"}


@pytest.mark.parametrize(
    ("down", "up", "verdict"),
    [(9000, 9050, "met"), (9000, 10_000, "missed"), (19_700, None, "missed")],
)
def test_an_outage_in_the_scenario_is_not_taken_for_chance(down, up, verdict):
    changes = ((down, "down"), (up, "up"))
    events = [{"slot": slot, "link": ["a", "b"], "state": state} for slot, state in changes if slot]
    flow = flow_of(one_link(20_000, events=events))
    assert flow.on_time == approx(1 - ((up or 20_000) - down) / 18_000, abs=1e-3)
    assert flow.verdict == verdict
    assert ("cut off" in (flow.reason or "")) == (up is None)


def test_a_flow_that_delivers_nothing_has_missed():
    flow = flow_of(one_link(2000, link={"rate": 1, "loss": 1}))
    assert (flow.on_time, flow.verdict) == (0, "missed")


def test_packets_that_are_starved_but_not_yet_overdue_count_against_it():
    assert Lateness(3000, 0, 40, 0, 1).interval[0] < 0.99 < Lateness(3000, 0, 0, 0, 1).interval[0]


def test_no_run_can_show_that_every_packet_is_on_time():
    flow = flow_of(one_link(20_000, flow={"reliability": 1}))
    assert (flow.verdict, flow.slots_needed) == ("undecided", None)
    lossy = one_link(20_000, link={"rate": 1, "loss": 0.002}, flow={"reliability": 1})
    assert flow_of(lossy).verdict == "missed"


@pytest.mark.parametrize(
    ("flow", "verdict", "words"),
    [
        ({"target_delay": 5, "deadline": 30}, "met", None),
        ({"target_delay": 1.1, "deadline": 30}, "missed", "against a target"),
        ({"target_delay": 5, "deadline": 2, "max_loss": 0.5}, "missed", "within 2 slots"),
        ({"target_delay": 5, "deadline": 30, "reliability": 0.99999}, "undecided", "too few"),
    ],
)
def test_a_flow_with_both_kinds_of_target_must_meet_both(flow, verdict, words):
    found = flow_of(one_link(20_000, 0.5, flow=flow))
    assert found.verdict == verdict
    assert words in found.reason if words else found.reason is None


@pytest.mark.parametrize("flow", [{"deadline": 50}, {"deadline": None, "target_delay": 50}])
@pytest.mark.parametrize("slot", [19_970, 19_999])
def test_a_flow_that_is_cut_off_is_never_met(flow, slot):
    arrivals = SENSOR | {"phase": 5}  # none comes in the last slot
    data = one_link(
        20_000, arrivals, flow=flow, events=[{"slot": slot, "link": ["a", "b"], "state": "down"}]
    )
    found = flow_of(data)
    assert found.cut_off and found.verdict == "undecided" and "cut off" in found.reason
    assert found.stranded == (3 if slot == 19_970 else 0)
    if flow["deadline"]:
        assert found.lateness.late == found.stranded
    pooled = qwdr.compare(data, policies=["qwdr"], seeds=2, processes=1).cells[0].flows[0]
    assert (pooled.verdict, pooled.seeds_cut_off) == ("undecided", 2)


def test_the_terminal_gives_the_verdict_and_names_a_cut_off_flow_with_no_target(tmp_path):
    path = tmp_path / "s.json"
    path.write_text(qwdr.load(one_link(10_000)).model_dump_json(by_alias=True))
    run = ("run", path, "--engine", "fast", "--require-targets")
    assert "100% 99.5–100% 99% in 10 met" in " ".join(command(*run).stdout.split())
    assert "targets not met: f" in command(*run, "--slots", 2000, status=3).stderr
    cut = one_link(
        2000, flow={"deadline": None}, events=[{"slot": 1990, "node": "b", "state": "down"}]
    )
    path.write_text(qwdr.load(cut).model_dump_json(by_alias=True))
    assert "Cut off from the destination when the run ends: f." in command(*run).stdout


def test_seeds_pool_their_packets():
    cell = qwdr.compare(one_link(2000), policies=["qwdr"], seeds=5, processes=1).cells[0]
    flow = cell.flows[0]
    assert (flow.seeds_met, flow.verdict, cell.targets, cell.targets_met) == (0, "met", 1, 1)
    assert flow.on_time.ci95 == approx((1 - stats.gamma.ppf(0.975, 1) * 1.1 / 900, 1), abs=1e-4)


def test_the_highest_load_that_meets_a_deadline():
    data = one_link(10_000, 1, flow={"deadline": 3})
    sweep = qwdr.sweep(data, max_load=True, seeds=2, processes=1)
    (limit,) = sweep.limits
    assert 0.3 < limit.max_load < 0.5 and limit.limited_by == ("f",)
    row = next(row for row in sweep.rows if row["load"] == limit.max_load)
    assert (row["deadline"], row["reliability"], row["verdict"]) == (3, 0.99, "met")
    assert 0.99 <= row["on_time_low"] < row["on_time"] < row["on_time_high"]
