"""Verdicts under a table, where random phases decide collisions or cannot mend a miss."""

import pytest

import qwdr
from qwdr.analysis.cell_bounds import CellBounds
from qwdr.analysis.clashes import phase_clashes
from qwdr.engines.job import network_for
from qwdr.results.pooling import pooled_summary
from tests.node.policies.test_scheduled import table

DEADLINE = {"deadline": 100, "reliability": 0.995}


def periodic(period, phase="random"):
    return {"process": "constant", "rate": 1 / period, "phase": phase}


def pair(target, cells="0aA 0bB", arrivals=periodic(800 / 3), **more):  # noqa: B008
    """Four nodes: two sensors whose cells share a slot and a channel, each with its own gateway."""
    usual = {"frame": 13, "loss": 0.1, "retries": 5, "channels": 8, "slots": 40_000}
    data = table(cells, "a", "b", arrivals=arrivals, flow=target, **usual | more)
    for flow in data["flows"]:
        flow["destination"] = flow["name"].upper()
    return data | {"interference": {"model": "all"}}


def run(data, seed=3):
    return qwdr.run(data, engine="fast", seed=seed)


def pooled(data, seeds):
    return pooled_summary([run(data, seed) for seed in range(seeds)]).flows[0]


TARGETS = [
    (DEADLINE | {"reliability": 0.95}, {}),
    ({"target_delay": 40}, {}),
    ({"target_delay": 40}, {"loss": 0}),
    ({"target_delay": 12, "max_loss": 1}, {}),
]


@pytest.mark.parametrize(("target", "more"), TARGETS)
def test_a_seed_with_no_collision_is_not_met_and_names_the_clash(target, more):
    more = more | {"slots": 200_000}
    lucky = run(pair(target, **more))
    assert not lucky.collisions
    assert [(f.verdict, f.seeds_needed) for f in lucky.flows] == [("undecided", 5)] * 2
    assert "a → A in slot 0 clashes with b → B" in lucky.flows[0].reason
    assert run(pair(target, "0aA 0bB1", **more)).targets_met


@pytest.mark.parametrize(
    ("target", "verdict"),
    [
        (DEADLINE, "missed"),
        (DEADLINE | {"reliability": 0.7}, "met"),
        ({"target_delay": 40, "max_loss": 0.005}, "missed"),
        ({"target_delay": 40, "max_loss": 0.3}, "met"),
    ],
)
def test_enough_seeds_give_the_true_verdict(target, verdict):
    flow = pooled(pair(target), 100)
    # A packet is lost if the other comes in the same frame, or sometimes in the one before.
    assert flow.delivery_ratio == pytest.approx(0.94, abs=0.04)
    assert flow.verdict == verdict
    assert verdict == "met" or "clashes" in flow.reason


@pytest.mark.parametrize(
    "target", [DEADLINE | {"reliability": 0.7}, {"target_delay": 40, "max_loss": 0.3}]
)
def test_a_seed_that_collides_does_not_miss_what_the_seeds_together_meet(target):
    runs = (run(pair(target), seed) for seed in range(100))
    unlucky = next(each.flows[0] for each in runs if each.flows[0].delivery_ratio < 0.5)
    assert unlucky.verdict == "undecided"


def test_every_command_withholds_met():
    data = pair(DEADLINE | {"reliability": 0.95}, seed=3)
    assert {flow.verdict for flow in qwdr.schedule(data).flows} == {"undecided"}
    [cell] = qwdr.sweep(data, seeds=2, processes=1).cells
    assert {flow.verdict for flow in cell.flows} == {"undecided"}
    assert {f.state for f in qwdr.try_failures(data, processes=1).baseline.flows} == {"undecided"}


@pytest.mark.parametrize(
    ("data", "flows"),
    [
        (pair(DEADLINE), [0, 1]),
        (pair(DEADLINE, arrivals=periodic(100, 7)), []),
        (pair(DEADLINE, arrivals={"rate": 0.01}), []),
        (pair(DEADLINE, "0aA 1bB 1cC"), []),
        (pair(DEADLINE, "0aA0b 1aA 0bB"), []),
        (pair(DEADLINE, "0ar 1rA 1bB"), [0, 1]),
        (pair(DEADLINE, "0aA 1ar 2rA 2bB"), [0, 1]),
        (pair(DEADLINE, events=[{"slot": 0, "node": "b", "state": "down"}]), []),
    ],
)
def test_only_cells_in_use_at_random_phases_count(data, flows):
    assert sorted(phase_clashes(network_for(qwdr.load(data)))) == flows


def lone(cells, period, deadline, **more):
    flow = {"deadline": deadline, "reliability": 0.99}
    usual = {"frame": 9, "retries": 5, "slots": 40_000}
    return table(cells, "a", arrivals=periodic(period), flow=flow, **usual | more)


@pytest.mark.parametrize(
    ("data", "why", "share"),
    [
        (lone("0ag", 100, 6), "too far apart", 6 / 9),
        (lone("0ag", 100, 9, loss=0.1), "too far apart", 0.9),
        (lone("0ar 3rg", 100, 9), "too far apart", 6 / 9),
        (lone("0ag 2ar 3rg", 100, 5), "too far apart", 7 / 9),
        (lone("0ag", 9.7, 60, loss={11: 0.2, 12: 0}, channels=2), "too few", 0.97),
    ],
)
def test_a_miss_that_no_seeds_can_mend_is_missed_with_the_share_that_they_tend_to(data, why, share):
    flow = run(data).flows[0]
    assert flow.verdict == "missed" and "seed" not in flow.reason
    proof = CellBounds(network_for(qwdr.load(data))).obstacle(0).reason
    assert why in proof
    assert float(proof.split("at most ")[1].split("%")[0]) == pytest.approx(100 * share, abs=0.11)
    assert pooled(data, 30).on_time == pytest.approx(share, abs=0.03)


def test_a_miss_that_other_phases_mend_asks_for_seeds():
    data = lone("0ag", 90, 8)  # the period is ten frames, so one phase in nine is always late
    unlucky = next(f for seed in range(50) if not (f := run(data, seed).flows[0]).on_time)
    assert "more seeds" in unlucky.reason and not unlucky.obstacle
