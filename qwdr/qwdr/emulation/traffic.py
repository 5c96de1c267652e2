"""Between IP packets and the model's arrivals and deliveries. It has no socket and no clock."""

from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from random import Random

import numpy as np

from qwdr.emulation.datagrams import Datagrams
from qwdr.emulation.packets import MTU, Classifier
from qwdr.emulation.payloads import Payloads, queued_parts
from qwdr.engines.edge import Arrival, Delivery
from qwdr.results.real_time import WHY_DROPPED, Host, LiveTraffic
from qwdr_coordinator.digest import Digester, by_review
from qwdr_coordinator.statistics import FIELD
from qwdr_coordinator.window import Window
from qwdr_scenarios import limits
from qwdr_scenarios.network.graph import Network

MOST_BYTES = 256 * 2**20  # of payloads
_SWEEP_AFTER = 8 * 2**20  # more bytes than were left by the last sweep
_REMEMBERED = 2000  # parts, over which a flow's loss is measured
_LOSSY = 0.001  # of those
_GONE = [FIELD[name] for name in ("lost", "dropped", "expired")]
_ROOM = 100_000  # kept free in the recording, for the slots that it takes to stop


@dataclass(slots=True)
class _Counts:
    sent: int = 0
    received: int = 0
    bytes: int = 0
    received_bytes: int = 0
    split: int = 0
    first: int = limits.SLOTS
    last: int = 0


class Traffic:
    def __init__(self, network: Network, hosts: Sequence[Host]) -> None:
        scenario = self._scenario = network.scenario
        self._classifier, random = Classifier(scenario, hosts), Random(scenario.seed)
        self._payloads = {
            f: Payloads(
                scenario.flows[f].packet_size or scenario.packet_size or MTU,
                network.buffer(node) or limits.ARRIVAL_RATE,
                random,
            )
            for node, f in network.traffic
            if f in self._classifier.receivers
        }
        self._flow_of = np.array([flow for _, flow in network.queues])
        self._sources = {
            f: q for q, (node, f) in enumerate(network.queues) if (node, f) in network.traffic
        }
        self._pending: dict[int, Counter[int]] = defaultdict(Counter)  # by slot, then by flow
        self._log = array("q")  # every arrival, flattened
        self._counts = {f: _Counts() for f in self._payloads}
        self._datagrams = {
            f: Datagrams(scenario.flows[f].deadline, scenario.warmup_slots) for f in self._payloads
        }
        self._outcomes = np.zeros((2, len(scenario.flows) + 1))  # lately lost, and delivered
        self._held = self._swept = 0
        self._digester = Digester(network)
        self.dropped = dict.fromkeys(WHY_DROPPED, 0)
        self.slot = self.digest = 0
        """Of the windows that have closed."""
        self._last: Window | None = None

    def accept(self, sender: int, packet: bytes, slot: int, sent: float) -> None:
        """A host has sent this during that slot, whose `arrivals` have not yet been taken.

        `sent` is the earliest time at which it may have done so, on the wall clock and in slots.
        """
        flow = self._classifier.flow_of(sender, packet)
        if isinstance(flow, str):
            self.dropped[flow] += 1
            return
        payloads, held = self._payloads[flow], self._datagrams[flow].send(packet, slot, sent)
        if (parts := payloads.parts_of(packet)) > payloads.buffer:
            self.dropped["too_large"] += 1
        elif self._held > MOST_BYTES:
            self.dropped["overflow"] += 1
        else:
            self._held -= payloads.bytes
            payloads.hold(slot, held, parts)
            self._held += payloads.bytes
            self._pending[slot][flow] += parts
            counts = self._counts[flow]
            counts.sent += 1
            counts.bytes += len(packet)
            counts.split += parts > 1
            counts.first, counts.last = min(counts.first, slot), max(counts.last, slot)

    def arrivals(self, slot: int) -> list[Arrival]:
        """Take each slot's once, in order."""
        found = [(flow, slot, parts) for flow, parts in self._pending.pop(slot, {}).items()]
        for each in found:
            self._log.extend(each)
        return found

    def release(self, deliveries: Iterable[Delivery], now: float) -> list[tuple[int, bytes]]:
        """The packets that have now arrived, each with the host that gets it."""
        found = []
        in_order = sorted(deliveries, key=lambda each: (each[1], -each[2]))  # the oldest first
        for flow, slot, delay, parts in in_order:
            if payloads := self._payloads.get(flow):
                self._held -= payloads.bytes
                whole = payloads.release(slot - delay, parts)
                self._held += payloads.bytes
                counts = self._counts[flow]
                counts.received += len(whole)
                counts.last = max(counts.last, slot)
                for packet in whole:
                    counts.received_bytes += len(packet.data)
                    self._datagrams[flow].receive(packet, now)
                    found.append((self._classifier.receivers[flow], packet.data))
        return found

    @property
    def loses_from_bursts(self) -> bool:
        """Whether `find_losses` is worth calling after each review."""
        return any(each.has_bursts and each.loss > _LOSSY for each in self._payloads.values())

    def find_losses(self, window: Window, unreleased: Iterable[Delivery]) -> None:
        """Choose the payloads that this window lost, before its last deliveries are released."""
        gone = np.zeros((len(self._scenario.flows) + 1, len(_GONE)), np.int64)
        np.add.at(gone, self._flow_of, window.counters[:, _GONE])
        hit = [f for f, each in self._payloads.items() if each.has_bursts and gone[f].any()]
        if not any(gone[f, 0] or self._payloads[f].loss > _LOSSY for f in hit):
            return
        checkpoint = window.checkpoint()
        left = defaultdict(Counter, queued_parts(checkpoint, self._flow_of.tolist()))
        for flow, slot, delay, parts in unreleased:
            left[flow][slot - delay] += parts
        for f in hit:
            payloads, unsent = self._payloads[f], Counter[int]()
            for born, parts in checkpoint.queues[self._sources[f]].counted:
                unsent[born] += parts
            self._held -= payloads.bytes
            payloads.strike(int(gone[f, 0]), left[f], unsent, int(window.slots[-1]))
            self._held += payloads.bytes

    def close(self, window: Window) -> None:
        """Call it for each window in turn, once its deliveries have been released."""
        self.slot, self._last = int(window.slots[-1]), window
        hashes = by_review(window, self._digester.by_node(window))
        self.digest = (self.digest + int(hashes.sum())) % 2**64
        if any(self._counts[f].split or each.has_bursts for f, each in self._payloads.items()):
            self._measure_losses(window)
        if self._held > min(self._swept + _SWEEP_AFTER, MOST_BYTES):
            queued = queued_parts(window.checkpoint(), self._flow_of.tolist())
            for flow, payloads in self._payloads.items():
                payloads.keep_only(queued.get(flow, Counter()), self.slot)
            self._held = self._swept = sum(each.bytes for each in self._payloads.values())

    def _measure_losses(self, window: Window) -> None:
        outcomes = self._outcomes
        outcomes *= _REMEMBERED / np.maximum(outcomes.sum(axis=0), _REMEMBERED)
        np.add.at(outcomes[0], self._flow_of, window.counters[:, FIELD["lost"]])
        np.add.at(outcomes[1], window.deliveries[1], window.deliveries[4])
        for flow, payloads in self._payloads.items():
            payloads.loss = float(outcomes[0, flow] / max(1, outcomes[:, flow].sum()))

    @property
    def is_under_way(self) -> bool:
        """Whether a program's packet was in a queue when the last window closed."""
        queued = queued_parts(self._last.checkpoint(), self._flow_of.tolist()) if self._last else {}
        return not self._payloads.keys().isdisjoint(queued)

    @property
    def held_bytes(self) -> int:
        return self._held

    @property
    def is_full(self) -> bool:
        """Whether the run must end, since a scenario could hold no longer a recording."""
        return len(self._log) // 3 > limits.RECORDED - _ROOM

    def recorded(self) -> dict[int, list[tuple[int, int]]]:
        """By flow, as `Live.recorded`."""
        found = defaultdict(list)
        for flow, slot, parts in zip(*(self._log[i::3] for i in range(3)), strict=True):
            found[flow].append((slot, parts))
        return found

    def totals(self) -> tuple[LiveTraffic, ...]:
        return tuple(self._total(f) for f, counts in self._counts.items() if counts.sent)

    def _total(self, f: int) -> LiveTraffic:
        counts, datagrams = self._counts[f], self._datagrams[f]
        return LiveTraffic(
            **{name: n for name, n in asdict(counts).items() if name in LiveTraffic.model_fields},
            flow=self._scenario.flows[f].name,
            slots=counts.last - counts.first + 1,
            overdue=datagrams.overdue,
            datagrams=datagrams.sent,
            fragmented=datagrams.fragmented,
            whole=datagrams.whole,
            mean_delay=datagrams.mean_delay,
        )
