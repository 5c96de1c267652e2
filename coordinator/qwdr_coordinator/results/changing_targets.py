"""Judging one mean delay against a target that events change during the measured slots.

Each target is for the packets delivered while it holds. No delay is negative, so the mean in a
phase is at most the run's mean over the phase's share of the packets. That bound can show that
every target is met. It is too loose for a close call, which is then left undecided.
"""

from collections.abc import Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from qwdr_scenarios.arrays import Floats, Ints
from qwdr_scenarios.network.timeline import Demand, demand_at


class TargetBounds(NamedTuple):
    met: float
    """A mean of the run at or below this meets the target of every phase."""
    missed: float
    """The least target that its own phase exceeded, or else the largest target."""
    last_change: int


def target_bounds(
    demands: Sequence[Demand], span: range, delays: Floats, packets: Ints
) -> TargetBounds | None:
    """`delays` and `packets` are sums over equal parts of `span`. None if there is one target."""
    measured = [demand_at(demands, span.start), *(d for d in demands if d.slot > span.start)]
    changes = [next(alike) for _, alike in groupby(measured, lambda demand: demand.target)]
    if len(changes) == 1:
        return None
    edges = span.start + np.arange(len(packets) + 1) * len(span) / len(packets)
    phases = pairwise([span.start, *(each.slot for each in changes[1:]), span.stop])
    targets = [each.target for each in changes if each.target]
    met, missed = min(targets), max(targets)
    for demand, (start, end) in zip(changes, phases, strict=True):
        inside = (start <= edges[:-1]) & (edges[1:] <= end)
        if demand.target and packets[(start < edges[1:]) & (edges[:-1] < end)].any():
            met = min(met, demand.target * float(packets[inside].sum() / packets.sum()))
            if delays[inside].sum() > demand.target * packets[inside].sum():
                missed = min(missed, demand.target)
    return TargetBounds(met, missed, changes[-1].slot)


def pooled_bounds(runs: Sequence[TargetBounds | None]) -> TargetBounds | None:
    """What holds in every seed."""
    if not (known := [each for each in runs if each]):
        return None
    met, missed, last_change = zip(*known, strict=True)
    return TargetBounds(min(met), max(missed), last_change[0])
