"""Rates that vary, so that a schedule gains by waiting for a link's good states."""

import heapq
from collections.abc import Callable

import numpy as np

from qwdr.analysis.airtime.diagram import diagram
from qwdr.analysis.airtime.master import best_mix
from qwdr.analysis.airtime.workload import Bracket, Limit, Workload, tightest
from qwdr_scenarios.arrays import Floats
from qwdr_scenarios.network.draws import Stream

_MOST_LINKS = 64
_DIAGRAM_WORK = 6_000_000  # vertices × states
ROUNDS = 250
SMOOTHING = 0.7

Server = Callable[[Floats, int], tuple[Floats, Floats, Floats]]
"""From prices and a round: each link's service, the prices used, and what each state earns."""


def server(work: Workload) -> Server | None:
    """None if the workload is too large for every state's best schedule to be found."""
    if len(work) > _MOST_LINKS:
        return None
    schedules = diagram(work.sets_of, max(2 * len(work), _DIAGRAM_WORK // len(work.rates)))
    if schedules is None:
        return None
    rates, noise = np.ascontiguousarray(work.rates.T), Stream(0, "pricing")

    def serve(prices: Floats, iteration: int) -> tuple[Floats, Floats, Floats]:
        # The noise lets links with no price use what is left, in a new order each time.
        prices = prices + 1e-9 * noise.uniform(iteration * len(work), len(work)) ** 3
        sent = rates * schedules.max_weight(rates * prices[:, None])
        return sent.mean(axis=1), prices, (sent * prices[:, None]).sum(axis=0)

    return serve


def optimal_airtime(work: Workload) -> Bracket | None:
    """Dantzig–Wolfe: a column is the mean service of every state's maximum-weight schedule.

    Returns None if the workload is too large for that.
    """
    if (best := server(work)) is None:
        return None

    def serve(prices: Floats, iteration: int) -> tuple[Floats, Limit]:
        column, *earning = best(prices, iteration)
        return column, work.limit(*earning)

    column, limit = serve(work.load / work.load.max(), 0)
    columns = [column]
    for iteration in range(1, ROUNDS):
        mix = best_mix(columns, work.load)
        if work.settled(limit.airtime, mix.airtime):
            break
        # The master's prices swing widely, so first try some nearer the best so far (Wentges).
        for keep in (SMOOTHING, 0):
            column, proved = serve(keep * limit.prices + (1 - keep) * mix.prices, iteration)
            limit = tightest(limit, proved)
            columns.append(column)
            if column @ mix.prices > 1 + work.tolerance / 2:
                break
    return Bracket(limit, mix.airtime)


def set_limit(work: Workload, k: int) -> Limit:
    """The airtime that one interference set needs by itself, or at least needs if it is huge."""
    part = work.part(work.members[k])
    if part.steady:
        return part.busiest_set()
    found = optimal_airtime(part)
    return found.limit if found else part.limit(np.ones(len(part)), part.rates.max(axis=1))


def local_limit(work: Workload, urgency: Floats) -> Limit:
    """The airtime that the most urgent neighbourhood needs, as large a one as can be solved."""
    first = int(urgency.argmax())
    waiting, seen, near = [(0.0, first)], {first}, list[int]()
    while waiting and len(near) < _MOST_LINKS // 2:
        near.append(heapq.heappop(waiting)[1])
        for h in work.conflicts(near[-1]) - seen:
            seen.add(h)
            heapq.heappush(waiting, (-urgency[h], h))
    while (found := optimal_airtime(work.part(near))) is None:
        near = near[: len(near) * 3 // 4]
    return found.limit
