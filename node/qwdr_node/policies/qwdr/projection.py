"""The cyclic gradient steps and β_ex projections of policy `qwdr`.

A share is (steps so far)·α·g less the β_ex totals of its sets, so those totals are all the state
there is, and a set's sum follows from the totals of the sets that overlap it.
"""

from collections.abc import MutableSequence, Sequence
from typing import NamedTuple

from qwdr_node.layout import Layout


class Projection(NamedTuple):
    """Working space for one review."""

    order: MutableSequence[int]  # the elements, in the order of their steps
    step: MutableSequence[float]  # α·g, by element
    prefix: MutableSequence[float]  # by membership: the set's steps up to this element's
    total: MutableSequence[float]  # by set: the steps of one whole cycle
    beta: MutableSequence[float]  # by set: its β_ex total
    told: MutableSequence[float]  # by set: that total as the other agents know it
    broken: MutableSequence[int]  # memberships
    changed: MutableSequence[int]  # the sets that the last turn projected on
    change: MutableSequence[float]  # and their net β_ex


def projection_space(layout: Layout) -> Projection:
    elements, sets = len(layout.first) - 1, len(layout.near_first) - 1
    return Projection(
        order=list(range(elements)),
        step=[0.0] * elements,
        prefix=[0.0] * len(layout.set_of),
        total=[0.0] * sets,
        beta=[0.0] * sets,
        told=[0.0] * sets,
        broken=[0] * sets,
        changed=[0] * sets,
        change=[0.0] * sets,
    )


def begin_steps(layout: Layout, space: Projection, gradient: Sequence[float], alpha: float) -> None:
    for k in range(len(space.total)):
        space.total[k] = space.beta[k] = space.told[k] = 0.0
    for e in space.order:
        space.step[e] = alpha * gradient[e]
        for m in range(layout.first[e], layout.first[e + 1]):
            space.total[layout.set_of[m]] += space.step[e]
            space.prefix[m] = space.total[layout.set_of[m]]


def update(
    layout: Layout, space: Projection, cycle: int, start: int, stop: int, repeats: int
) -> int:
    """Step the elements `space.order[start:stop]`. Returns how many sets `space.changed` lists."""
    first, set_of, beta, told = layout.first, layout.set_of, space.beta, space.told
    projected = False
    for place in range(start, stop):
        e = space.order[place]
        broken, one, other = 0, 0.0, 0.0
        for m in range(first[e], first[e + 1]):
            over = excess(layout, space, cycle, m)
            # Rounding residue grows with the steps, and must not break a set.
            if over > 1e-12 and over > 1e-14 * space.total[set_of[m]]:
                space.broken[broken] = m
                broken, one, other = broken + 1, other, over
        if broken == 0:
            continue
        projected = True
        if broken == 1:
            k = set_of[space.broken[0]]
            beta[k] += other / set_size(layout, k)
        elif broken == 2:
            j, k = set_of[space.broken[0]], set_of[space.broken[1]]
            project_on_two(layout, beta, j, k, one, other, repeats)
        else:
            for _ in range(repeats):
                for i in range(broken):
                    m = space.broken[i]
                    beta[set_of[m]] += excess(layout, space, cycle, m) / set_size(layout, set_of[m])
    count = 0
    for place in range(start, stop if projected else start):
        e = space.order[place]
        for m in range(first[e], first[e + 1]):
            k = set_of[m]
            if beta[k] != told[k]:
                space.changed[count], space.change[count] = k, beta[k] - told[k]
                hear_beta(space, k, space.change[count])  # so that it rounds as the hearers do
                count += 1
    return count


def hear_beta(space: Projection, k: int, change: float) -> None:
    space.told[k] += change
    space.beta[k] = space.told[k]


def set_size(layout: Layout, k: int) -> int:
    return layout.member_first[k + 1] - layout.member_first[k]


def excess(layout: Layout, space: Projection, cycle: int, membership: int) -> float:
    """A set's sum less 1, just after this member's step."""
    k = layout.set_of[membership]
    over = cycle * space.total[k] + space.prefix[membership] - 1.0
    for i in range(layout.near_first[k], layout.near_first[k + 1]):
        over -= layout.shared[i] * space.beta[layout.near[i]]
    return over


def project_on_two(
    layout: Layout,
    beta: MutableSequence[float],
    j: int,
    k: int,
    over_j: float,
    over_k: float,
    repeats: int,
) -> None:
    """The commonest case, in which each projection leaves a fixed part of the last one to undo."""
    shared = 0.0
    for i in range(layout.near_first[j], layout.near_first[j + 1]):
        if layout.near[i] == k:
            shared = layout.shared[i]
    size_j, size_k = set_size(layout, j), set_size(layout, k)
    first = over_j / size_j
    last = (over_k - shared * first) / size_k
    ratio = shared * shared / (size_j * size_k)
    earlier = 0.0  # the sum of k's projections before its last
    for _ in range(repeats - 1):
        earlier += last
        last *= ratio
    beta[j] += first - shared * earlier / size_j
    beta[k] += earlier + last


def final_shares(
    layout: Layout, space: Projection, cycles: int, share: MutableSequence[float]
) -> None:
    """Clip negative shares, then scale each by the fullest of its sets."""
    for k in range(len(space.total)):
        space.total[k] = 0.0
    for e in range(len(space.step)):
        value = cycles * space.step[e]
        for m in range(layout.first[e], layout.first[e + 1]):
            value -= space.beta[layout.set_of[m]]
        share[e] = max(value, 0.0)
        for m in range(layout.first[e], layout.first[e + 1]):
            space.total[layout.set_of[m]] += share[e]
    for e in range(len(space.step)):
        fullest = 1.0
        for m in range(layout.first[e], layout.first[e + 1]):
            fullest = max(fullest, space.total[layout.set_of[m]])
        share[e] /= fullest
