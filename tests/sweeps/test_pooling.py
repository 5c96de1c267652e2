import pytest

from qwdr.running import run
from qwdr.sweeps.pooling import pool_cell
from qwdr.sweeps.results import Place
from tests.sweeps.helpers import one_link

PLACE = Place(policy="greedy", load=1, values={})
UNSTABLE = {"verdict": "unstable", "ci95": None}


@pytest.fixture(scope="module")
def summary():
    return run(one_link(target_delay=10), engine="memory", slots=1000)


def pooled(summary, *changes):
    flows = [summary.flows[0].model_copy(update=change) for change in changes]
    return pool_cell(PLACE, [summary.model_copy(update={"flows": (flow,)}) for flow in flows])


@pytest.mark.parametrize(
    ("changes", "verdict", "stable"),
    [
        ([{"mean_delay": 5}, {"mean_delay": 6}, {"mean_delay": 7}], "met", True),
        ([{"mean_delay": 8}, {"mean_delay": 9}, {"mean_delay": 10}], "undecided", True),
        ([{"mean_delay": 15}, {"mean_delay": 16}, {"mean_delay": 17}], "missed", True),
        ([{}, {}, UNSTABLE], "undecided", False),
        ([{}, UNSTABLE], "unstable", False),
        ([{}, {}, {"mean_delay": None}], "undecided", True),
        ([{"ci95": None}] * 3, "undecided", True),
    ],
)
def test_verdicts_across_seeds(summary, changes, verdict, stable):
    cell = pooled(summary, *changes)
    assert (cell.flows[0].verdict, cell.stable) == (verdict, stable)
    assert cell.passes == (verdict == "met")


def test_one_seed_keeps_its_own_interval(summary):
    (flow,) = pooled(summary, {}).flows
    assert flow.mean_delay.ci95 == summary.flows[0].ci95 is not None
    assert flow.verdict == "met"


def test_a_cell_with_no_result_does_not_pass():
    assert not pool_cell(PLACE, []).passes
