"""Slots on the wall clock, and how late they are finished."""

from collections.abc import Callable
from time import monotonic

_AWAY = 1.5  # slots between two looks for packets, of which there is at least one in each slot
_CATCHING_UP = 0.1  # of the time away, for reading the packets that came meanwhile


class WallClock:
    def __init__(self, slot_duration: float, now: Callable[[], float] = monotonic) -> None:
        """Slot 0 begins now."""
        self._duration, self._now, self._start = slot_duration, now, now()
        self.late_slots, self.max_lag = 0, 0.0
        self._looked = self._left = self._caught_up = 0.0

    @property
    def seconds(self) -> float:
        return self._now() - self._start

    @property
    def time(self) -> float:
        """In slots."""
        return self.seconds / self._duration

    @property
    def present(self) -> int:
        """The slot in progress."""
        return int(self.time)

    def left_of(self, slot: int) -> float:
        """The seconds until that slot ends, which are below 0 once it has."""
        return (slot + 1) * self._duration - self.seconds

    def slot_for(self, awaited: int) -> int:
        """That of a packet which is read now, while the model awaits the end of this slot.

        When the model is behind, a packet must not enter it in the past, or it would be handed
        over sooner than the network could carry it.
        """
        present = self.present
        return present if present > awaited + 1 else awaited

    def look(self) -> float:
        """Call it at each look for packets. It gives the earliest that those found were sent.

        A packet bears no time, so after a stall it may have waited since the stall began.
        """
        now = self.time
        if (away := now - self._looked) > _AWAY:
            if self._looked >= self._caught_up:
                self._left = self._looked
            self._caught_up = max(self._caught_up, now + _CATCHING_UP * away)
        self._looked = now
        return self._left if now < self._caught_up else now

    def finished(self, slots: range) -> None:
        """These slots' packets have just been handed over."""
        for slot in slots:
            lag = -self.left_of(slot)
            self.late_slots += lag > self._duration
            self.max_lag = max(self.max_lag, lag)
