"""Algorithm 3: projecting the shares on the interference sets that a step has violated.

A set is violated when its members' shares sum to more than 1. Projecting on it takes the same
amount, β_ex = (sum − 1) / members, from every member. When several sets are violated, they are
projected on in turn, `repeats` times over, which converges to the intersection of their planes.

The shares themselves are never stored. A share is the steps that its element has taken so far,
less the β_ex totals of its sets. So those totals are all the state there is, and they are all that
nodes must tell each other. A set's sum then follows from the totals of the sets that overlap it,
each counted once for every element that the two have in common.
"""

from collections.abc import MutableSequence
from typing import NamedTuple

from qwdr_node.indices import SetIndex


class Projection(NamedTuple):
    """Working space for one review."""

    step: MutableSequence[float]  # α·g, by element
    prefix: MutableSequence[float]  # by membership: the set's steps up to this element's
    total: MutableSequence[float]  # by set: the steps of one whole cycle
    beta: MutableSequence[float]  # by set: its β_ex total
    told: MutableSequence[float]  # by set: that total as the other agents know it
    violated: MutableSequence[int]  # memberships
    changed: MutableSequence[int]  # the sets that the last update projected on
    change: MutableSequence[float]  # and their net β_ex


def projection_space(index: SetIndex) -> Projection:
    elements, sets = len(index.first) - 1, len(index.near_first) - 1
    return Projection(
        step=[0.0] * elements,
        prefix=[0.0] * len(index.set_of),
        total=[0.0] * sets,
        beta=[0.0] * sets,
        told=[0.0] * sets,
        violated=[0] * sets,
        changed=[0] * sets,
        change=[0.0] * sets,
    )


def project(index: SetIndex, space: Projection, cycle: int, e: int, repeats: int) -> bool:
    """Algorithm 3, just after element e has taken its step. Returns whether it violated a set."""
    violated, one, other = 0, 0.0, 0.0
    for m in range(index.first[e], index.first[e + 1]):
        over = excess(index, space, cycle, m)
        # Rounding residue grows with the steps, and must not count as a violation.
        if over > 1e-12 and over > 1e-14 * space.total[index.set_of[m]]:
            space.violated[violated] = m
            violated, one, other = violated + 1, other, over
    if violated == 0:
        return False
    set_of, beta = index.set_of, space.beta
    if violated == 1:
        k = set_of[space.violated[0]]
        beta[k] += other / set_size(index, k)
    elif violated == 2:
        j, k = set_of[space.violated[0]], set_of[space.violated[1]]
        project_on_two(index, beta, j, k, one, other, repeats)
    else:
        for _ in range(repeats):
            for i in range(violated):
                m = space.violated[i]
                beta[set_of[m]] += excess(index, space, cycle, m) / set_size(index, set_of[m])
    return True


def hear_beta(space: Projection, k: int, change: float) -> None:
    """Line 5 of Algorithm 3: every member of set k gives up the β_ex that a node announced."""
    told = space.told
    space.beta[k] = told[k] = told[k] + change


def set_size(index: SetIndex, k: int) -> int:
    return index.member_first[k + 1] - index.member_first[k]


def excess(index: SetIndex, space: Projection, cycle: int, membership: int) -> float:
    """β* − β in line 2 of Algorithm 3: a set's sum less 1, just after this member's step."""
    first, near, shared = index.near_first, index.near, index.shared
    k, beta = index.set_of[membership], space.beta
    over = cycle * space.total[k] + space.prefix[membership] - 1.0
    for i in range(first[k], first[k + 1]):
        over -= shared[i] * beta[near[i]]
    return over


def project_on_two(
    index: SetIndex,
    beta: MutableSequence[float],
    j: int,
    k: int,
    over_j: float,
    over_k: float,
    repeats: int,
) -> None:
    """Line 8 of Algorithm 3 for two sets, where the projections form a geometric series."""
    shared = 0.0
    for i in range(index.near_first[j], index.near_first[j + 1]):
        if index.near[i] == k:
            shared = index.shared[i]
    size_j, size_k = set_size(index, j), set_size(index, k)
    first = over_j / size_j
    last = (over_k - shared * first) / size_k
    ratio = shared * shared / (size_j * size_k)
    earlier = 0.0  # the sum of k's projections before its last
    for _ in range(repeats - 1):
        earlier += last
        last *= ratio
    beta[j] += first - shared * earlier / size_j
    beta[k] += earlier + last
