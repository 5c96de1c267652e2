import pytest

from qwdr.engines.running import run
from qwdr.studies.sweeps import sweeping
from qwdr.studies.sweeps.cell_pooling import pool_cell
from qwdr.studies.sweeps.sweep import Place
from tests.studies.sweeps.helpers import InlineWorkers, one_link

PLACE = Place(policy="greedy", load=1, values={})
UNSTABLE = {"verdict": "unstable", "ci95": None}


@pytest.fixture(scope="module")
def summary():
    return run(one_link(target_delay=10), engine="memory", slots=1000)


def delays(*means):
    return [{"mean_delay": mean, "mean_delay_with_queued": mean} for mean in means]


def pooled(summary, *changes):
    flows = [summary.flows[0].model_copy(update=change) for change in changes]
    return pool_cell(PLACE, [summary.model_copy(update={"flows": (flow,)}) for flow in flows])


@pytest.mark.parametrize(
    ("changes", "verdict", "stable"),
    [
        (delays(5, 5.2, 5.4), "met", True),
        (delays(8, 9, 10), "undecided", True),
        (delays(9, 11, 13), "undecided", True),
        (delays(15, 16, 17), "missed", True),
        ([{"mean_delay_with_queued": mean} for mean in (15, 16, 17)], "missed", True),
        ([{"delay_trend": 9}] * 3, "undecided", True),
        ([{"delivery_ratio": ratio} for ratio in (1, 1, 0.98)], "met", True),
        ([{"delivery_ratio": ratio} for ratio in (1, 1, 0.96)], "missed", True),
        ([{}, {}, {"stranded": 100}], "missed", True),
        ([{}, {}, UNSTABLE], "undecided", False),
        ([{}, UNSTABLE], "unstable", False),
        ([{}, {}, {"mean_delay": None, "delivery_ratio": None}], "undecided", True),
        ([{}, {"least_slots": 5000}, {"least_slots": 5000}], "undecided", True),
    ],
)
def test_verdicts_across_seeds(summary, changes, verdict, stable):
    cell = pooled(summary, *changes)
    assert (cell.flows[0].verdict, cell.stable) == (verdict, stable)
    assert cell.passes == (verdict == "met") == (cell.flows[0].reason is None)


def test_one_seed_keeps_its_own_interval(summary):
    (flow,) = pooled(summary, {}).flows
    assert flow.mean_delay.ci95 == summary.flows[0].ci95 is not None
    assert flow.verdict == "met"


@pytest.mark.parametrize(("load", "rising"), [(0.7, False), (1, True)])
def test_the_networks_interval_allows_for_queues_that_are_still_filling(monkeypatch, load, rising):
    monkeypatch.setattr(sweeping, "LocalWorkers", InlineWorkers)
    options = {"policies": ["greedy"], "loads": [load], "seeds": 3, "engine": "fast"}
    short = sweeping.sweep("paper", slots=20_000, **options)
    settled = run(
        "paper", engine="fast", slots=400_000, settings={"load": load, "policy": "greedy"}
    )
    low, high = short.cells[0].mean_delay.ci95
    assert low < settled.mean_delay < high < 1.5 * settled.mean_delay
    assert short.cells[0].rising == rising == any("still rising" in note for note in short.notes)


def test_a_cell_with_no_result_does_not_pass():
    assert not pool_cell(PLACE, []).passes


def test_many_short_runs_do_not_add_up_to_a_long_one():
    """Each starts from empty queues, so they agree closely on a delay that is too low."""
    scenario = one_link(target_delay=5.4) | {"load": 0.9, "slots": 400}  # the truth is 5.5
    cell = pool_cell(PLACE, [run(scenario, engine="fast", seed=seed) for seed in range(100)])
    assert cell.flows[0].mean_delay.mean < 5
    assert cell.flows[0].verdict == "undecided"


def test_the_highest_load_counts_drops(monkeypatch):
    monkeypatch.setattr(sweeping, "LocalWorkers", InlineWorkers)
    scenario = one_link(target_delay=50) | {"buffer": 5}
    found = sweeping.sweep(scenario, max_load=True, seeds=2, slots=50_000)
    (limit,) = found.limits
    passing, failing = (found.cell("greedy", x).flows[0] for x in (limit.max_load, limit.fails_at))
    assert 0.6 < limit.max_load < 0.85
    assert passing.delivery_ratio.ci95[0] >= 0.99 > failing.delivery_ratio.ci95[0]
    assert "max_loss" in failing.reason
