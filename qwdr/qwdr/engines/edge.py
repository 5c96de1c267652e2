"""What an engine needs from the real programs whose packets it carries."""

from collections.abc import Iterable, Sequence
from typing import Protocol

Arrival = tuple[int, int, int]  # (flow, slot, packets)
Delivery = Sequence[int]  # (flow, slot, delay, packets)


class Edge(Protocol):
    def arrivals(self, slot: int) -> Sequence[Arrival]:
        """Waits for the end of this slot, and gives the live flows' packets in it."""

    def deliver(self, deliveries: Iterable[Delivery], slots: range) -> None:
        """These slots for data have just been played."""
