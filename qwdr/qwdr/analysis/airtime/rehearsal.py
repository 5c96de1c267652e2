"""An airtime that suffices on a network of any size, shown by scheduling it greedily."""

import numpy as np

from qwdr.analysis.airtime.workload import Workload, descending
from qwdr_scenarios.arrays import Floats

_WORK = 10_000_000  # links × slots
_MOST_SLOTS = 24_000


def rehearse(work: Workload, needed: float) -> tuple[float, Floats]:
    """An airtime that suffices, and each link's urgency at the end (the log of its price).

    Multiplicative weights: a link's price falls as it is served. Each pass visits every channel
    state once, so the service over any run of passes is one that real schedules give.
    `needed` is a rough airtime, which sets the scale of the steps.
    """
    states = len(work.rates)
    slots = min(_MOST_SLOTS, _WORK // len(work))
    passes = max(4, slots // states)
    step = 0.2 * needed / np.maximum(work.load, 1e-9 * needed) / (passes * states) ** 0.5
    with np.errstate(divide="ignore"):
        merit = np.log(work.rates)
    urgency, served, counted = np.zeros(len(work)), np.zeros(len(work)), 0
    for cycle in range(passes):
        settling = cycle < passes // 4  # prices take long steps first, and that time is not counted
        counted += 0 if settling else states
        for rates, bonus in zip(work.rates, merit, strict=True):
            chosen = np.array(work.greedy(descending(urgency + bonus)))
            urgency[chosen] -= step[chosen] * rates[chosen] * (10 if settling else 1)
            if not settling:
                served[chosen] += rates[chosen]
    return _airtime(work.load, served / counted), urgency


def _airtime(load: Floats, service: Floats) -> float:
    """Give `service` for the best length of time, then let links that are short finish alone."""
    times = np.divide(load, service, out=np.full(len(load), np.inf), where=service > 0)
    order = np.array(descending(times))
    # More time pays while the links that are still short gain more than one slot a slot.
    last = np.searchsorted(np.cumsum(service[order]), 1 - 1e-9)
    time = float(times[order[last]]) if last < len(load) else 0.0
    return time + float(np.maximum(load - time * service, 0).sum())
