"""Q-CSMA, after Ni, Tan and Srikant (IEEE/ACM Transactions on Networking, 2012)."""

from collections.abc import Sequence
from typing import Self

from qwdr_node.policies.scheduler import Scheduler, option, publishes


class QCsma(Scheduler):
    """A link stays active or idle until it wins a back-off, and then decides by its backlog."""

    window: int = option(48, least=2, most=10**6)
    """The number of back-off values."""
    scale: float = option(0.1, least=0, most=10**6)
    """The odds of becoming active, for each packet in the queue."""

    active: bool = False
    backoff: int = 0
    plotted = ("active",)

    @publishes("backoff", "active")
    def contend(self) -> None:
        self.backoff = int(self.random("backoff") * self.window)

    def decide(self, heard: Sequence[Self]) -> None:
        wins, blocked = True, False
        for other in heard:
            wins = wins and self.backoff < other.backoff
            blocked = blocked or other.active
        if wins:
            odds = self.scale * self.backlog
            self.active = not blocked and self.random("activate") < odds / (1 + odds)
        if self.active:
            self.send()

    rounds = (contend, decide)
