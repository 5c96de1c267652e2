"""The IP packets that are held while the model carries their count.

A delivery names a flow, a slot of birth and a number of the model's packets, which are called parts
here. That finds a batch of payloads, and they leave it in order, each once all its parts have come.

The model does not say which parts of a batch it lost, so only their number is the model's, and
their places are drawn here. Taking them from the batch's end would spare the start of every burst.
Where the queues show how many are gone, `strike` draws those among the payloads that have left the
source, and the rest keep their order. In a batch with large payloads, parts are passed over at
random, at the flow's measured rate of loss. If more then come than that allowed for, they fill
those holes.
"""

import math
from collections import Counter, deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from random import Random

from qwdr.emulation.datagrams import Packet
from qwdr_coordinator.window import Checkpoint

_OVERHEAD = 300  # bytes that Python needs to hold a payload


@dataclass(slots=True)
class _Payload:
    packet: Packet
    missing: int
    """Its parts that have not come."""


@dataclass(slots=True)
class _Batch:
    waiting: deque[_Payload] = field(default_factory=deque)
    parts: int = 0
    """All that were born in its slot."""
    due: int = 0
    """The parts that the first payload is still to get, before the next has its turn."""
    holes: list[_Payload] = field(default_factory=list)
    """A payload is here once for each part of it that was passed over."""
    is_split: bool = False


class Payloads:
    """Those of one flow."""

    def __init__(self, packet_size: float, buffer: int, random: Random) -> None:
        self._size, self.buffer, self._random = packet_size, buffer, random
        self._batches: dict[int, _Batch] = {}
        self.bytes = 0
        self.loss = 0.0
        """The share of its parts that links have lately lost."""
        self.has_bursts = False
        """Whether a batch has had several payloads, each of one part."""

    def parts_of(self, data: bytes) -> int:
        return math.ceil(len(data) / self._size)

    def hold(self, slot: int, packet: Packet, parts: int) -> None:
        batch = self._batches.get(slot) or self._batches.setdefault(slot, _Batch())
        batch.parts += parts
        if batch.parts <= self.buffer:  # or else the source's queue is sure to drop it
            batch.waiting.append(_Payload(packet, parts))
            batch.is_split |= parts > 1
            self.has_bursts |= len(batch.waiting) > 1 and not batch.is_split
            self.bytes += len(packet.data) + _OVERHEAD

    def release(self, born: int, parts: int) -> list[Packet]:
        if not (batch := self._batches.get(born)):
            return []
        whole, waiting = [], batch.waiting
        while parts and (waiting or batch.holes):
            if not waiting:
                payload, taken = batch.holes.pop(self._random.randrange(len(batch.holes))), 1
            else:
                payload = waiting[0]
                batch.due = batch.due or payload.missing - self._pass_over(batch, payload)
                taken = min(parts, batch.due)
                batch.due -= taken
                if not batch.due:
                    waiting.popleft()
            parts, payload.missing = parts - taken, payload.missing - taken
            if not payload.missing:
                whole.append(payload.packet)
                self.bytes -= len(payload.packet.data) + _OVERHEAD
        if not (waiting or batch.holes):
            del self._batches[born]
        return whole

    def _pass_over(self, batch: _Batch, payload: _Payload) -> int:
        if not (batch.is_split and self.loss):
            return 0
        holes = sum(self._random.random() < self.loss for _ in range(payload.missing))
        batch.holes += [payload] * holes
        return holes

    def strike(self, lost: int, left: Counter[int], unsent: Counter[int], before: int) -> None:
        """Forget the payloads that are gone. Links have just lost this many of them.

        By slot of birth, `left` has the parts that may still come, and `unsent` those of them at
        the source. A full buffer and a deadline take a batch's last, and so do any other losses.
        """
        for born, batch in list(self._batches.items()):  # the oldest, which are the furthest, first
            if born >= before or batch.is_split or (gone := len(batch.waiting) - left[born]) <= 0:
                continue
            drawn = min(gone, lost)
            lost -= drawn
            kept = list(batch.waiting)[: left[born] + drawn]
            for place in sorted(self._random.sample(range(len(kept) - unsent[born]), drawn))[::-1]:
                del kept[place]
            self.bytes -= _size_of(batch.waiting) - _size_of(kept)
            batch.waiting = deque(kept)
            if not kept:
                del self._batches[born]

    def keep_only(self, queued: Counter[int], before: int) -> None:
        """Forget what the model has dropped, given its parts by slot of birth at that slot."""
        self._batches = {b: each for b, each in self._batches.items() if b >= before or queued[b]}
        self.bytes = 0
        for born, batch in self._batches.items():
            while born < before and len(batch.waiting) > queued[born] and not batch.is_split:
                batch.waiting.pop()
            held = {id(each): each for each in (*batch.waiting, *batch.holes)}.values()
            self.bytes += _size_of(held)


def _size_of(payloads: Iterable[_Payload]) -> int:
    return sum(len(each.packet.data) + _OVERHEAD for each in payloads)


def queued_parts(checkpoint: Checkpoint, flow_of: Iterable[int]) -> dict[int, Counter[int]]:
    """By flow, and then by slot of birth. `flow_of` is by queue."""
    found: dict[int, Counter[int]] = {}
    for flow, queue in zip(flow_of, checkpoint.queues, strict=True):
        for born, parts in queue.counted:
            found.setdefault(flow, Counter())[born] += parts
    return found
