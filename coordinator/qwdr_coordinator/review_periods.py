"""How long a review period lasts, and where a run is cut into windows.

A schedule is computed once in a review period and kept until the next. The period grows with the
logarithm of the total backlog, so a congested network reviews less often.

Control takes time on the air. Each review's rounds are added to a debt, and the next review begins
with as many idle slots as the debt holds whole. So nothing waits to learn what a review has cost.
"""

import math
from bisect import bisect_right

from qwdr_scenarios.network.graph import Network
from qwdr_scenarios.network.topology import longest_path

BILLION = 10**9  # parts of a slot in which the debt is kept, so that it is exact


def review_length(k0: float, backlog: int) -> int:
    """Equation (2) of the paper, in whole slots."""
    return math.ceil(max(1.0, math.log(1.0 + k0 * backlog)))


def idle_and_length(wanted: int, least: int, most: int, debt: int, room: int) -> tuple[int, int]:
    """The slots for control and those for data, within the `room` before the next event."""
    idle = min(debt // BILLION, room - 1)
    return idle, min(max(wanted, least), most, room - idle)


class ReviewPeriods:
    """A window is the reviews between two checkpoints."""

    def __init__(self, network: Network) -> None:
        self.slots = network.scenario.slots
        self.cuts = [*network.timeline.slots, self.slots]
        """Slots that no review may span, so that an event takes effect exactly on time."""
        # About a hundred windows make a time series, and the caps bound what one holds.
        # Where nodes move most elements are idle, and short windows would cost more than reviews.
        cells = 2_000_000 if network.scenario.moves else 200_000
        self.window = max(min(self.slots // 100, 1000, cells // len(network.elements)), 10)
        self._warmup = network.scenario.warmup_slots
        self.k0 = 0.0 if network.traits.review_length else network.scenario.policy.k0
        self.least_length = max(
            network.traits.review_length or 1, network.scenario.policy.min_review
        )
        self.most_length = network.scenario.policy.max_review
        self.minislot = round(network.scenario.control_minislot * BILLION)
        self.gathering = 0, 0
        """The transmissions and rounds in which a radio would sum the backlog and spread it."""
        if self.k0 and self.least_length < self.most_length and not network.traits.static:
            across = longest_path(network.linked, network.elements[0].transmitter)
            self.gathering = 2 * (len(network.ids) - 1), across + across % 2

    def split(self, slot: int, backlog: int, debt: int) -> tuple[int, int]:
        room = self.cuts[bisect_right(self.cuts, slot)] - slot
        return idle_and_length(
            review_length(self.k0, backlog), self.least_length, self.most_length, debt, room
        )

    def window_end(self, slot: int) -> int:
        """The window that starts at `slot` closes with the review that reaches this slot."""
        # Drops are counted by the window, so one closes where the warm-up ends.
        limit = self._warmup if slot < self._warmup else self.slots
        return min((slot // self.window + 1) * self.window, limit)
