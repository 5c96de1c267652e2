"""The maximum-weight schedule: elements of the greatest total weight that use no set twice."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

SetsOf = Sequence[Sequence[int]]

_FEW = 24  # up to here, a search of every schedule takes less time than a call to a solver


def max_weight_schedule(weights: Sequence[float], sets_of: SetsOf) -> list[int]:
    """The sorted indices of a maximum-weight schedule. No weight ≤ 0 is chosen.

    `sets_of[e]` is `Element.sets`: the transmitter's, the receiver's, then further sets.
    Of two schedules of equal weight, the one with the first element in which they differ wins.
    Only among more than 24 connected elements with further sets does HiGHS settle ties.
    """
    wanted = [e for e, weight in enumerate(weights) if weight > 0]
    chosen: list[int] = []
    for part in connected_parts(wanted, sets_of):
        values, sets = [float(weights[e]) for e in part], [sets_of[e] for e in part]
        if len(part) <= _FEW:
            found = _by_search(_untied(values), sets)
        elif is_matching(sets):
            found = _by_matching(_untied(values), sets)
        else:
            found, _ = by_integer_program(values, sets)
        chosen.extend(part[i] for i in found)
    return sorted(chosen)


def needs_integer_program(sets_of: SetsOf) -> bool:
    """Whether `max_weight_schedule` may call HiGHS, for some weights of these elements."""
    parts = connected_parts(range(len(sets_of)), sets_of)
    return any(len(part) > _FEW and not is_matching([sets_of[e] for e in part]) for part in parts)


def max_weight_in_order(
    weights: Sequence[float], sets_of: SetsOf, order: Sequence[int]
) -> list[int]:
    """`max_weight_schedule`, where ties go to the elements that come first in `order`."""
    chosen = max_weight_schedule([weights[e] for e in order], [sets_of[e] for e in order])
    return sorted(order[i] for i in chosen)


def connected_parts(elements: Sequence[int], sets_of: SetsOf) -> Iterator[list[int]]:
    """Sorted groups of these elements, such that no two groups share a set."""
    members = defaultdict(list)
    for e in elements:
        for k in sets_of[e]:
            members[k].append(e)
    left = set(elements)
    for first in elements:
        if first in left:
            left.remove(first)
            part = [first]
            for e in part:
                for k in sets_of[e]:
                    reached = left.intersection(members.pop(k, ()))
                    left -= reached
                    part.extend(reached)
            yield sorted(part)


def is_matching(sets_of: SetsOf) -> bool:
    """Whether the members of each further set meet at one node, so that it forbids nothing."""
    shared: dict[int, set[int]] = {}
    for sets in sets_of:
        for k in sets[2:]:
            shared.setdefault(k, set(sets[:2])).intersection_update(sets[:2])
            if not shared[k]:
                return False
    return True


def conflict_masks(sets_of: SetsOf) -> list[int]:
    """For each element, a bit for itself and for each element with which it shares a set."""
    members: dict[int, int] = defaultdict(int)
    for e, sets in enumerate(sets_of):
        for k in sets:
            members[k] |= 1 << e
    masks = [0] * len(sets_of)
    for e, sets in enumerate(sets_of):
        for k in sets:
            masks[e] |= members[k]
    return masks


def _untied(weights: Sequence[float]) -> list[int]:
    """Whole numbers in exact proportion, each above a low bit of its own, so no two sums tie."""
    ratios = [weight.as_integer_ratio() for weight in weights]
    scale, count = max(below for _, below in ratios), len(weights)  # all are powers of two
    return [
        (above * (scale // below)) << count | 1 << (count - 1 - e)
        for e, (above, below) in enumerate(ratios)
    ]


def _by_search(weights: Sequence[int], sets_of: SetsOf) -> list[int]:
    conflicts, count = conflict_masks(sets_of), len(weights)
    known = {0: 0}

    def best(free: int) -> int:
        if free not in known:
            e = free.bit_length() - 1
            known[free] = max(best(free ^ (1 << e)), weights[e] + best(free & ~conflicts[e]))
        return known[free]

    total = best((1 << count) - 1)  # its low bits are the chosen elements: see `_untied`
    return [e for e in range(count) if total >> (count - 1 - e) & 1]


def _by_matching(weights: Sequence[int], sets_of: SetsOf) -> list[int]:
    import networkx as nx

    graph = nx.Graph()
    for e in sorted(range(len(weights)), key=weights.__getitem__):  # the best parallel edge wins
        graph.add_edge(sets_of[e][0], sets_of[e][1], weight=weights[e], element=e)
    return [graph.edges[pair]["element"] for pair in nx.max_weight_matching(graph)]


def by_integer_program(
    weights: Sequence[float], sets_of: SetsOf, branches: int | None = None
) -> tuple[list[int], float]:
    """A schedule for positive weights, and a weight that no schedule exceeds.

    The schedule has the maximum weight, unless the search needs more than `branches` nodes.
    """
    import numpy as np
    from scipy.optimize import Bounds, LinearConstraint, milp
    from scipy.sparse import csr_array

    rows, columns = np.array([(k, e) for e, sets in enumerate(sets_of) for k in sets]).T
    rows = np.unique(rows, return_inverse=True)[1]
    members = csr_array((np.ones(len(rows)), (rows.astype(np.int32), columns.astype(np.int32))))
    unit = max(weights) * 1e-6  # HiGHS ignores differences below 10⁻⁶
    options: dict[str, Any] = {"mip_rel_gap": 0, "node_limit": branches}
    result = milp(
        -np.array(weights) / unit,
        integrality=1,
        bounds=Bounds(0, 1),
        constraints=LinearConstraint(members, ub=1),
        options=options,
    )
    taken = np.zeros(len(weights)) if result.x is None else result.x.round()
    chosen, busy = [], set[int]()
    # After the solver's choice come any elements that were too light for it to notice.
    for e in sorted(range(len(weights)), key=lambda e: (-taken[e], -weights[e])):
        if busy.isdisjoint(sets_of[e]):
            chosen.append(e)
            busy.update(sets_of[e])
    most = sum(weights) if result.mip_dual_bound is None else -result.mip_dual_bound * unit
    return sorted(chosen), max(most, sum(weights[e] for e in chosen))
