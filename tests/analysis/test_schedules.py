import itertools
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qwdr_scenarios.network import schedules
from qwdr_scenarios.network.schedules import by_integer_program, max_weight_schedule


def allowed(chosen, sets_of):
    used = [k for e in chosen for k in sets_of[e]]
    return len(used) == len(set(used))


def brute_force(weights, sets_of):
    """Earlier elements are tried first, and `max` keeps the first of equals."""
    wanted = [e for e, weight in enumerate(weights) if weight > 0]
    picks = itertools.product((1, 0), repeat=len(wanted))
    subsets = (list(itertools.compress(wanted, pick)) for pick in picks)
    return max(
        (s for s in subsets if allowed(s, sets_of)), key=lambda s: sum(weights[e] for e in s)
    )


def elements(further):
    ends = st.lists(st.integers(0, 6), min_size=2, max_size=2, unique=True)
    extra = st.lists(st.integers(7, 10), max_size=further, unique=True)
    weight = st.integers(-2, 8).map(lambda quarters: quarters / 4)
    return st.lists(st.tuples(weight, ends, extra), max_size=9).map(
        lambda rows: ([w for w, _, _ in rows], [(*a, *b) for _, a, b in rows])
    )


@settings(max_examples=80)
@given(elements(further=2))
def test_the_schedule_is_the_heaviest_and_ties_go_to_earlier_elements(case):
    assert max_weight_schedule(*case) == brute_force(*case)


@settings(max_examples=60)
@given(elements(further=0))
def test_the_matching_solver_breaks_ties_by_the_same_rule(case):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(schedules, "_FEW", 0)
        assert max_weight_schedule(*case) == brute_force(*case)


@settings(max_examples=40)
@given(elements(further=2))
def test_the_integer_program_finds_the_same_weight(case):
    weights, sets_of = case
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(schedules, "_FEW", 0)
        chosen = max_weight_schedule(weights, sets_of)
    assert allowed(chosen, sets_of)
    assert sum(weights[e] for e in chosen) == sum(weights[e] for e in brute_force(*case))


def test_a_difference_that_floating_point_sums_lose_still_counts():
    path = [(1, 2), (0, 1), (2, 3)]
    assert max_weight_schedule([1e30, 1e30, 1e-30], path) == [1, 2]


def test_a_long_ring_takes_every_other_or_every_third_link():
    ring = [(i, (i + 1) % 60) for i in range(60)]
    assert max_weight_schedule([1] * 60, ring) == list(range(0, 60, 2))
    two_hop = [(*ends, *(60 + (i - d) % 60 for d in range(3))) for i, ends in enumerate(ring)]
    assert max_weight_schedule([1, 1.5, 1] * 20, two_hop) == list(range(1, 60, 3))


def test_a_search_cut_short_still_brackets_the_best_weight():
    draw = random.Random(1)
    sets_of = [(2 * e, 2 * e + 1, *draw.sample(range(200, 260), 4)) for e in range(70)]
    weights = [draw.uniform(1, 2) for _ in sets_of]
    chosen, most = by_integer_program(weights, sets_of, branches=1)
    best = sum(weights[e] for e in max_weight_schedule(weights, sets_of))
    assert allowed(chosen, sets_of)
    assert sum(weights[e] for e in chosen) <= best <= most + 1e-9
