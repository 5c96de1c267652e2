"""Elements and their interference sets as flat index lists."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import accumulate, chain
from typing import NamedTuple


class Layout(NamedTuple):
    """A membership is one (element, set) pair. Element e has those from first[e] to first[e+1]."""

    first: Sequence[int]
    set_of: Sequence[int]  # by membership
    member_first: Sequence[int]  # by set, into `member`
    member: Sequence[int]
    near_first: Sequence[int]  # by set, into `near` and `shared`
    near: Sequence[int]  # a set that overlaps it
    shared: Sequence[float]  # how many elements the two have in common


def flatten(rows: Iterable[Iterable[int]]) -> tuple[list[int], list[int]]:
    """Where each row starts, with the end of the last, and the rows joined."""
    listed = [list(row) for row in rows]
    return [0, *accumulate(map(len, listed))], list(chain.from_iterable(listed))


def lay_out(sets_of: Sequence[Sequence[int]], sets: int) -> Layout:
    members: list[list[int]] = [[] for _ in range(sets)]
    for element, holding in enumerate(sets_of):
        for k in holding:
            members[k].append(element)
    overlaps = [sorted(Counter(k for e in row for k in sets_of[e]).items()) for row in members]
    return Layout(
        *flatten(sets_of),
        *flatten(members),
        *flatten([k for k, _ in row] for row in overlaps),
        [float(count) for row in overlaps for _, count in row],
    )
