"""The maximum-weight schedule in thousands of channel states at once, on a decision diagram.

Links are decided one after another. Partial schedules that block the same later links share a
vertex, so a sparse network needs far fewer vertices than it has schedules.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qwdr_scenarios.arrays import Floats, Ints
from qwdr_scenarios.network.schedules import SetsOf, conflict_masks


class _Layer(NamedTuple):
    link: int
    without: Ints  # for each vertex, the next layer's vertex if the link stays silent
    free: Ints  # the vertices at which it may send
    with_it: Ints  # for each vertex, the next one if it sends


@dataclass(frozen=True)
class Diagram:
    layers: Sequence[_Layer]

    def max_weight(self, weights: Floats) -> Floats:
        """1 where a link is in its state's best schedule. Rows are links; columns, states."""
        states = np.arange(weights.shape[1])
        value, choices = np.zeros((1, len(states))), []
        for link, without, free, with_it in reversed(self.layers):
            sending = value[with_it[free]] + weights[link]
            value = value[without]
            silent, sends = value[free], np.zeros(value.shape, bool)
            sends[free] = sending > silent
            value[free] = np.maximum(sending, silent)
            choices.append(sends)
        chosen, at = np.zeros(weights.shape), np.zeros(len(states), np.int64)
        for layer, sends in zip(self.layers, reversed(choices), strict=True):
            chosen[layer.link] = taken = sends[at, states]
            at = np.where(taken, layer.with_it[at], layer.without[at])
        return chosen


def diagram(sets_of: SetsOf, vertices: int) -> Diagram | None:
    """The diagram of all schedules, or None if it needs more than `vertices`."""
    conflicts = conflict_masks(sets_of)
    left = set(range(len(conflicts)))
    later, touched = (1 << len(conflicts)) - 1, 0
    layers, blocked = [], [0]
    while left:
        # Next is the link that leaves the fewest undecided links beside decided ones.
        _, _, link = min(
            (((touched | conflicts[h]) & later & ~(1 << h)).bit_count(), ~touched >> h & 1, h)
            for h in left
        )
        left.remove(link)
        later, touched = later ^ (1 << link), touched | conflicts[link]
        following: dict[int, int] = {}
        free = [i for i, mask in enumerate(blocked) if not mask >> link & 1]
        without = np.array([following.setdefault(m & later, len(following)) for m in blocked])
        with_it = without.copy()
        for i in free:
            with_it[i] = following.setdefault(
                (blocked[i] | conflicts[link]) & later, len(following)
            )
        layers.append(_Layer(link, without, np.array(free), with_it))
        blocked = list(following)
        vertices -= len(blocked)
        if vertices < 0:
            return None
    return Diagram(layers)
