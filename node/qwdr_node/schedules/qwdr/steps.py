"""Algorithm 2: cyclic incremental gradient ascent on the shares, equations (9) and (10)."""

from collections.abc import MutableSequence, Sequence

from qwdr_node.indices import SetIndex
from qwdr_node.schedules.qwdr.projection import Projection, hear_beta, project


def begin_steps(
    index: SetIndex,
    space: Projection,
    order: Sequence[int],
    gradient: Sequence[float],
    alpha: float,
) -> None:
    """Line 1 of Algorithm 2: shares start at 0. Each step of equation (10) will add α·g."""
    for k in range(len(space.total)):
        space.total[k] = space.beta[k] = space.told[k] = 0.0
    for e in order:
        space.step[e] = alpha * gradient[e]
        for m in range(index.first[e], index.first[e + 1]):
            space.total[index.set_of[m]] += space.step[e]
            space.prefix[m] = space.total[index.set_of[m]]


def update(
    index: SetIndex,
    space: Projection,
    order: Sequence[int],
    cycle: int,
    start: int,
    stop: int,
    repeats: int,
) -> int:
    """Lines 3 to 5 of Algorithm 2 for one node, whose elements are `order[start:stop]`.

    Returns how many sets it projected on. `space.changed` and `space.change` list them.
    """
    projected = False
    for place in range(start, stop):
        projected |= project(index, space, cycle, order[place], repeats)
    if not projected:
        return 0
    first, set_of, beta, told, count = index.first, index.set_of, space.beta, space.told, 0
    for place in range(start, stop):
        e = order[place]
        for m in range(first[e], first[e + 1]):
            k = set_of[m]
            if beta[k] != told[k]:
                space.changed[count], space.change[count] = k, beta[k] - told[k]
                hear_beta(space, k, space.change[count])  # so that it rounds as the hearers do
                count += 1
    return count


def final_shares(
    index: SetIndex, space: Projection, cycles: int, share: MutableSequence[float]
) -> None:
    """Lines 8 and 9 of Algorithm 2: clip negative shares, and scale each by its fullest set."""
    first, set_of, step, total, beta = (
        index.first,
        index.set_of,
        space.step,
        space.total,
        space.beta,
    )
    for k in range(len(total)):
        total[k] = 0.0
    for e in range(len(step)):
        value, memberships = cycles * step[e], range(first[e], first[e + 1])
        for m in memberships:
            value -= beta[set_of[m]]
        share[e] = value = max(value, 0.0)
        for m in memberships:
            total[set_of[m]] += value
    for e in range(len(step)):
        fullest = 1.0
        for m in range(first[e], first[e + 1]):
            if total[set_of[m]] > fullest:
                fullest = total[set_of[m]]
        share[e] /= fullest
