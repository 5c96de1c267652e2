"""When each flow's packets were not getting through in time, by their slots of birth.

Counts by window show whether any packet missed. Only then are the flow's arrivals drawn again, to
find which. An outage is a streak of one source's misses that chance losses would not explain.
"""

from copy import deepcopy
from dataclasses import astuple, dataclass, field
from typing import Any

import numpy as np

from qwdr_coordinator.window import Window
from qwdr_scenarios import limits
from qwdr_scenarios.arrays import Ints
from qwdr_scenarios.network.arrivals import ArrivalProcess
from qwdr_scenarios.network.graph import Network

KEPT_OUTAGES = 100  # the longest, for each flow
_PATIENCE = 10  # mean delays, after which a packet with no deadline is late
_LEAST_MEAN = 10  # slots, for a flow with no target
_STRIDE, _ROUNDS = 8, 3  # that mean is taken from the first windows, and then from one in so many
_LEAST_STREAK, _CHANCE = 3, 0.01
_MOST_ALIKE = 4  # packets of one slot, among which one miss can still be laid to a source
_AT_ONCE, _MOST_WINDOWS = 2**16, 256
_ARRAYS = ("delays", "limit", "closed", "settled", "arrived", "missing", "through", "clean")
Span = tuple[int, int]


@dataclass
class _Streaks:
    """Of one source's misses. The packets that are born in one slot count as one."""

    timely: int = 0
    """Those that got through, in the windows in which any of the flow's did not."""
    ended: int = 0
    longest: list[list[int]] = field(default_factory=list)
    """Each is its misses, its first slot, and the slot after its last."""
    open: list[int] | None = None

    def add(self, slots: Ints, missed: Any) -> None:
        if not len(slots):
            return
        first, after = np.flatnonzero(np.diff(missed, prepend=False, append=False)).reshape(-1, 2).T
        found = np.column_stack((after - first, slots[first], slots[after - 1] + 1))
        if self.open and missed[0]:
            found[0, :2] = found[0, 0] + self.open[0], self.open[1]
        elif self.open:
            found = np.vstack((self.open, found))
        self.open, found = (found[-1].tolist(), found[:-1]) if missed[-1] else (None, found)
        self.ended += len(found)
        self.longest += found[found[:, 0] >= _LEAST_STREAK].tolist()
        self.longest = sorted(self.longest, key=lambda each: (-each[0], each[1]))[:KEPT_OUTAGES]

    def outages(self, clean: int) -> list[Span]:
        """`clean` is about how many got through in the other windows."""
        streaks = self.ended + bool(self.open)
        # How often a miss follows a success is the chance of loss, which no long outage inflates.
        chance = max(0, streaks - 1) / max(self.timely + clean + 1, streaks)
        return [
            (start, end)
            for misses, start, end in (*self.longest, *filter(None, [self.open]))
            if misses >= _LEAST_STREAK and streaks * chance ** (misses - 1) < _CHANCE
        ]


class Outages:
    """What it finds does not depend on when `_settle` is called, so any save may call that."""

    def __init__(self, network: Network) -> None:
        self._network, flows = network, network.scenario.flows
        targets = [max(each.target or 0 for each in network.demands[f]) for f in range(len(flows))]
        stated = [f.deadline or _PATIENCE * t for f, t in zip(flows, targets, strict=True)]
        self._stated = np.array(stated, float)
        self._untargeted = not self._stated.all()
        self._delays = np.zeros((2, len(flows)))
        """The sum of the timely packets' delays, and their number."""
        first = np.where(self._stated, self._stated, _PATIENCE * _LEAST_MEAN)
        self._limit = np.minimum(first, limits.SLOTS).astype(np.int64)
        """The longest delay that is in time."""
        self._windows = 0
        self._closed, self._settled = np.zeros((2, len(flows)), np.int64)
        """A packet born before the first can no longer be in time. Streaks reach the second."""
        self._edges = [0]
        self._arrived = np.zeros((0, len(flows)), np.int64)
        self._missing = np.zeros((0, len(flows)), np.int64)
        """[window between those edges, flow]: its arrivals that have not got through in time."""
        self._through = np.zeros((3, 0), np.int64)
        """Rows of flow, birth and packets: those that have, where others of the window have not."""
        self._new: list[
            tuple[Ints, Ints, Ints, Ints]
        ] = []  # arrivals and such rows, by recent window
        self._new_rows = 0
        self._streaks: dict[int, list[_Streaks]] = {}
        self._clean = np.zeros(len(flows), np.int64)
        self._sources: dict[int, list[ArrivalProcess]] = {}

    def add(self, window: Window, arrived: Ints) -> None:
        _, flow, slot, delay, packets = window.deliveries
        start, end, born = int(window.slots[0]), int(window.slots[-1]), slot - delay
        self._windows += 1
        if self._untargeted and (self._windows <= _STRIDE or not self._windows % _STRIDE):
            self._update_limit(flow, born, delay, packets)
        # No packet that is quicker than this can be late, whatever its flow.
        surely = np.minimum(self._limit, np.where(self._closed, start - self._closed, end))
        if len(flow) and delay.max() > surely.min() and (delay > surely.take(flow)).any():
            packets = packets * self._in_time(flow, born, delay)
        self._closed = np.maximum(self._closed, end - self._limit)
        self._edges.append(end)
        self._new.append((arrived, flow.copy(), born, packets.copy()))
        self._new_rows += len(flow)
        if self._new_rows > 4 * _AT_ONCE or len(self._new) > _MOST_WINDOWS:
            self._settle()

    def _in_time(self, flow: Ints, born: Ints, delay: Ints) -> Any:
        return (delay <= self._limit[flow]) & (born >= self._closed[flow])

    def _update_limit(self, flow: Ints, born: Ints, delay: Ints, packets: Ints) -> None:
        """The limit and the mean within it depend on each other, and rise as queues fill."""
        flows, weight = len(self._limit), 1.0 if self._windows <= _STRIDE else float(_STRIDE)
        least = np.full(flows, limits.SLOTS)
        if not self._delays[1].all():  # a flow may always take longer than is first allowed
            np.minimum.at(least, flow, delay)
        for _ in range(_ROUNDS):
            timely = self._in_time(flow, born, delay)
            counted = packets * timely * weight
            sums = [np.bincount(flow, each, flows) for each in (delay * counted, counted)]
            total, count = delays = self._delays + sums
            mean = np.where(count, total / np.maximum(count, 1), least % limits.SLOTS)
            limit = np.where(self._stated, self._limit, _PATIENCE * np.maximum(mean, _LEAST_MEAN))
            self._limit = limit.astype(np.int64)
            if timely.all():
                break
        self._delays = delays

    def found(self) -> list[list[Span]]:
        """By flow, in order of time. Each is its first slot, and the slot after its last."""
        self._settle()
        found: list[list[Span]] = [[] for _ in self._closed]
        edges = np.array(self._edges)
        begun = (edges[:-1, None] < self._closed) & (self._missing > 0)
        for f in {*self._streaks, *np.flatnonzero(begun.any(axis=0)).tolist()}:
            streaks = deepcopy(self._streaks.get(f)) or self._no_streaks(f)
            # A packet that may yet arrive can lengthen an outage, but cannot begin one.
            if begun[:, f].any() or any(each.open for each in streaks):
                self._follow(f, streaks, int(self._settled[f]), self._edges[-1])
            clean = int(self._clean[f]) // len(streaks)
            spans = (span for each in streaks for span in each.outages(clean))
            found[f] = _joined([span for span in spans if span[0] < self._closed[f]])
        return found

    def state(self) -> dict[str, Any]:
        self._settle()
        streaks = [(f, list(map(astuple, each))) for f, each in sorted(self._streaks.items())]
        arrays = {name: getattr(self, f"_{name}").tolist() for name in _ARRAYS}
        return arrays | {"edges": list(self._edges), "streaks": streaks, "windows": self._windows}

    def restore(self, state: dict[str, Any] | None, slot: int) -> None:
        """An earlier release stored no state, so the list then starts at `slot`."""
        if state is None:
            self._edges, self._closed[:], self._settled[:] = [slot], slot, slot
            return
        for name in _ARRAYS:
            setattr(self, f"_{name}", np.array(state[name], getattr(self, f"_{name}").dtype))
        self._missing = self._missing.reshape(-1, len(self._stated))
        self._arrived = self._arrived.reshape(self._missing.shape)
        self._edges, self._windows = list(state["edges"]), state["windows"]
        self._streaks = {f: [_Streaks(*row) for row in rows] for f, rows in state["streaks"]}

    def _settle(self) -> None:
        """Extend the streaks over each window whose packets can no longer be in time."""
        if not self._new:
            return
        new, self._new, self._new_rows = self._new, [], 0
        edges, arrived = np.array(self._edges), [each[0] for each in new]
        self._arrived = np.vstack((self._arrived, *arrived))
        missing = self._missing = np.vstack((self._missing, *arrived))

        def cells(flow: Ints, born: Ints) -> Ints:
            return np.asarray(edges[1:].searchsorted(born, "right") * missing.shape[1] + flow)

        for _, flow, born, packets in new:
            np.subtract.at(missing.reshape(-1), cells(flow, born), packets)
        # Only deliveries from the first window with a missing packet onwards can matter.
        needed = len(missing) - int(missing.any(axis=1).argmax()) if missing.any() else 0
        rows = [each[1:] for each in new[max(0, len(new) - needed) :]]
        through = np.concatenate((self._through, *rows), axis=1)
        kept = (missing.reshape(-1)[cells(*through[:2])] > 0) & (through[2] > 0)
        self._through = through.compress(kept, axis=1)
        due = (self._settled <= edges[:-1, None]) & (edges[1:, None] <= self._closed)
        clean = np.minimum(self._arrived, np.diff(edges)[:, None]) * (due & (missing == 0))
        self._clean += clean.sum(axis=0)
        settled = np.maximum(self._settled, (edges[1:, None] * due).max(axis=0))
        going_on = (f for f, streaks in self._streaks.items() if any(s.open for s in streaks))
        for f in {*going_on, *np.flatnonzero((due & (missing > 0)).any(axis=0)).tolist()}:
            streaks = self._streaks.setdefault(f, self._no_streaks(f))
            self._follow(f, streaks, int(self._settled[f]), int(settled[f]))
        missing[due], self._settled = 0, settled
        self._through = self._through[:, self._through[1] >= settled[self._through[0]]]
        done = int(np.searchsorted(edges, settled.min()))
        self._edges, self._missing = self._edges[done:], missing[done:]
        self._arrived = self._arrived[done:]

    def _no_streaks(self, f: int) -> list[_Streaks]:
        return [_Streaks() for _ in self._network.scenario.flows[f].origins]

    def _follow(self, f: int, streaks: list[_Streaks], start: int, stop: int) -> None:
        network = self._network
        if f not in self._sources:
            nodes = (network.index[node] for node, _ in network.scenario.flows[f].origins)
            seed = network.scenario.seed
            self._sources[f] = [ArrivalProcess(network.traffic[n, f], seed) for n in nodes]
        _, born, packets = self._through[:, self._through[0] == f]
        step = max(256, _AT_ONCE // len(streaks))
        for first in range(start, stop, step):
            slots = np.arange(first, min(first + step, stop))
            by_source = [source.counts(first, len(slots)) for source in self._sources[f]]
            total, inside = np.sum(by_source, axis=0), (first <= born) & (born <= slots[-1])
            some = self._missing[np.searchsorted(self._edges, slots, side="right") - 1, f] > 0
            missed = some * (total - np.bincount(born[inside] - first, packets[inside], len(slots)))
            for own, each in zip(by_source, streaks, strict=True):
                # A delivery does not name its source, and among many alike a few losses are usual.
                told = (own > 0) & ((missed < own) | (_MOST_ALIKE * missed >= total))
                each.add(slots[told], (missed >= own)[told])
                each.timely += int((told & some & (missed < own)).sum())


def _joined(spans: list[Span]) -> list[Span]:
    joined: list[Span] = []
    for start, end in sorted(spans):
        if joined and start <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(end, joined[-1][1])
        else:
            joined.append((start, end))
    return sorted(sorted(joined, key=lambda span: span[0] - span[1])[:KEPT_OUTAGES])
