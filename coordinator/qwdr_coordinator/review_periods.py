"""How long a review period lasts, and where a run is cut into windows.

A schedule is computed once in a review period and kept until the next. The period grows with the
logarithm of the total backlog, so a congested network reviews less often.
"""

import math
from bisect import bisect_right

from qwdr_scenarios.network.graph import Network


def review_length(k0: float, backlog: int) -> int:
    """Equation (2) of the paper, in whole slots."""
    return math.ceil(max(1.0, math.log(1.0 + k0 * backlog)))


class ReviewPeriods:
    """A window is the reviews between two checkpoints."""

    def __init__(self, network: Network, window: int | None = None) -> None:
        self.slots = network.scenario.slots
        self.cuts = [*network.timeline.slots, self.slots]
        """Slots that no review may span, so that an event takes effect exactly on time."""
        # About a hundred windows make a time series, and the caps bound what one holds.
        self.window = window or max(
            min(self.slots // 100, 1000, 200_000 // len(network.elements)), 10
        )
        self._warmup = network.scenario.warmup_slots
        self.k0 = 0.0 if network.traits.review_length else network.scenario.policy.k0
        self.least_length = network.traits.review_length or 1

    def length(self, slot: int, backlog: int) -> int:
        wanted = max(review_length(self.k0, backlog), self.least_length)
        return min(wanted, self.cuts[bisect_right(self.cuts, slot)] - slot)

    def window_end(self, slot: int) -> int:
        """The window that starts at `slot` closes with the review that reaches this slot."""
        # Drops are counted by the window, so one closes where the warm-up ends.
        limit = self._warmup if slot < self._warmup else self.slots
        return min((slot // self.window + 1) * self.window, limit)
