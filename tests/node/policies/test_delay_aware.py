"""What `delay-aware` claims, in runs short enough for every commit."""

import statistics

import pytest

import qwdr
from benchmarks import routing
from benchmarks.airtime import bursty_mesh
from tests.networks import mesh


def run(scenario, policy="delay-aware", **options):
    return qwdr.run(scenario, engine="fast", policy=policy, **options)


@pytest.mark.parametrize("row", [2, 3, 4, 5])
def test_it_meets_the_papers_targets_and_its_best_cells(row):
    ours, theirs = (
        run(f"paper-row{row}", policy, slots=30_000) for policy in ("delay-aware", "qwdr-adaptive")
    )
    assert ours.targets_met and ours.mean_delay < theirs.mean_delay
    assert ours.flow("F10").mean_delay < 67 and ours.flow("F13").mean_delay < 61


def test_a_target_that_it_would_miss_unasked_is_met():
    assert run("paper").flow("F10").mean_delay > 20
    assert run("paper", settings={"flows.F10.target_delay": 16}).flow("F10").verdict == "met"


@pytest.mark.parametrize("scale", [0.25, 1, 8])
def test_its_lead_over_sp_bp_holds_at_any_scale(scale):
    networks = [routing.network(40, seed, scale) for seed in (3, 4)]
    theirs, ours = (
        statistics.fmean(x for each in networks for x in routing.latencies(each, policy))
        for policy in ("sp-bp", "delay-aware")
    )
    assert ours < 0.9 * theirs


def test_packets_that_are_stuck_at_a_node_do_not_block_a_flow_through_it():
    cut = [{"slot": 0, "link": ["a", "x"], "state": "down"}]
    scenario = mesh(["sa", "ad", "ax"], 0.1, slots=5000, events=cut)
    scenario["flows"].append(
        {"name": "stuck", "source": "a", "destination": "x", "arrivals": {"rate": 5}}
    )
    found = run(scenario)
    assert found.flow("stuck").queued > 20_000 and found.flow("f").mean_delay < 3


@pytest.mark.parametrize("network", ["paper", "bursty"])
def test_it_beats_a_static_plan_when_control_is_charged(network):
    scenario = (
        qwdr.load("paper", settings={"load": 0.8 * 1.045}) if network == "paper" else bursty_mesh()
    )
    options = {"slots": 20_000, "settings": {"control_minislot": 0.02}}
    ours, planned = (run(scenario, policy, **options) for policy in ("delay-aware", "planned"))
    assert ours.control.airtime > 0 == planned.control.airtime
    assert ours.mean_delay < planned.mean_delay
