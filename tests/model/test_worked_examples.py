"""The examples in docs/model.md, on the line a → b → c."""

from pathlib import Path

import pytest

import qwdr
from qwdr_broker.messages import BetaEx, QueueState
from qwdr_coordinator.clock import message_codec
from qwdr_coordinator.review_periods import review_length
from qwdr_coordinator.window import Checkpoint
from qwdr_node.policies.qwdr.gradients import logistic_weight
from qwdr_scenarios.network.graph import Network
from tests.model import sequential
from tests.model.reviews import by_element, listed, play
from tests.networks import line

A, B = 0, 1
SETS = [(0, 1), (1, 2)]


def first_review(queues, alpha, cycles, k0=0.3):
    """With links of rate 1, the gradients are Q_a − Q_b and Q_b."""
    policy = {"alpha": alpha, "cycles": cycles, "k0": k0}
    network = Network(qwdr.load(line(policy=policy, arrivals=0)))
    start = Checkpoint(0, 0, tuple(QueueState(((0, queue),)) for queue in queues))
    return network, *next(play(network, start=start))


def shares(network, reports):
    return [decision.share for decision in by_element(network, reports, "decisions")]


@pytest.mark.parametrize(
    ("cycles", "expected"), [(1, [0.4, 0.3]), (2, [0.6, 0.4]), (3, [0.65, 0.35])]
)
def test_shares_after_each_cycle(cycles, expected):
    network, _, _, reports = first_review((70, 30), 0.01, cycles)
    assert shares(network, reports) == pytest.approx(expected)


def test_beta_ex_values_and_slots():
    network, review, messages, reports = first_review((70, 30), 0.01, 3)
    betas = [entry for m in messages if isinstance(m, BetaEx) for entry in m.entries]
    assert [k for k, _ in betas] == [B] * 4
    assert [beta for _, beta in betas] == pytest.approx([0.05, 0.15, 0.2, 0.15])
    assert review.length == 4
    assert list(map(listed, by_element(network, reports, "slots"))) == [[0, 1, 2], [3]]


def test_a_set_whose_steps_cannot_sum_past_one_may_still_project():
    """So no agent skips a wait. Here b → c makes c's β_ex negative, which lifts c → d by 0.3."""
    steps, d = [1, 1.1, 0.9], 3
    _, projections = sequential.solve(steps, [*SETS, (2, d)], 1, 10)
    assert d in dict(projections)


def test_a_step_that_breaks_two_sets():
    history, projections = sequential.solve([1.5, 0.25], SETS, 2, 10)
    assert history[0] == pytest.approx([0.875, 0.125])
    second_cycle = projections[len(sequential.solve([1.5, 0.25], SETS, 1, 10)[1]) :]
    assert second_cycle[:3] == [(A, 1.375), (B, 0.0625), (A, -0.0625)]
    for cycles in (1, 2):
        network, _, _, reports = first_review((175, 25), 0.01, cycles)
        expected = sequential.clip_and_scale(history[cycles - 1], SETS)
        assert shares(network, reports) == pytest.approx(expected)


@pytest.mark.parametrize(("backlog", "length"), [(0, 1), (171, 1), (172, 2), (638, 2), (639, 3)])
def test_review_length(backlog, length):
    assert review_length(0.01, backlog) == length


def test_the_logistic_weight_does_not_overflow():
    weights = [logistic_weight(backlog, 1e9, 0.2, 2) for backlog in (0, 10**9, 10**18)]
    assert weights == pytest.approx([1, 1.1, 1.2])


def test_transcript_of_one_review(golden):
    _, review, messages, reports = first_review((70, 30), 0.01, 3)
    encode = message_codec().dump_json
    lines = [encode(review), *map(encode, messages)]
    lines += [encode(reports[node], exclude={"sent"}) for node in sorted(reports)]
    golden(Path(__file__).parents[1] / "golden/line.jsonl", b"\n".join([*lines, b""]).decode())
