"""The running totals of a run. Their size does not depend on its length, while it is stable."""

from bisect import bisect_right
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer

from qwdr_broker.messages import CONTROL_KINDS, RELEASED_COUNTERS, Counters
from qwdr_coordinator.digest import Digester, Hashes, by_review
from qwdr_coordinator.disk import Record
from qwdr_coordinator.outages import Outages
from qwdr_coordinator.window import IDLE, Checkpoint, Window
from qwdr_scenarios import limits
from qwdr_scenarios.arrays import Ints
from qwdr_scenarios.network.graph import Network
from qwdr_scenarios.network.schedules import max_weight_schedule

MEASURED = "measured.json"


def _trimmed(rows: list[list[int]], keys: int) -> list[list[int]]:
    """Later counters are stored only if they were used, so that releases can read the rows."""
    end = keys + RELEASED_COUNTERS
    return rows if any(any(row[end:]) for row in rows) else [row[:end] for row in rows]


class Measured(Record):
    start: int
    """The first slot that is counted. It is 0 if release 0.1.0 ran the warm-up."""
    end: int
    counters: Annotated[list[list[int]], PlainSerializer(lambda rows: _trimmed(rows, 0))]
    """[queue, field of Counters], with 0 for `packet_slots`, which may not fit in 64 bits."""
    packet_slots: list[float]
    carried: Annotated[list[list[int]], PlainSerializer(lambda rows: _trimmed(rows, 2))]
    """As `Window.carried`."""
    queued: list[int]
    """By queue, at the end."""

    def model_post_init(self, context: Any) -> None:
        _pad(self.counters, 0)
        _pad(self.carried, 2)


def _pad(rows: list[list[int]], keys: int) -> None:
    """An earlier release's rows lack the newer counters, which follow that many keys."""
    for row in rows:
        row += [0] * (keys + len(Counters._fields) - len(row))


class Histograms:
    """One flat array, in which each flow has room for the longest delay that it has seen."""

    def __init__(self, flows: int) -> None:
        self._room = np.zeros(flows, np.int64)
        self._starts = np.zeros(flows + 1, np.int64)
        self._counts = np.zeros(0, np.int64)

    def add(self, flow: Ints, delay: Ints, packets: Ints) -> None:
        if (delay >= self._room[flow]).any():
            self._grow(flow, delay)
        np.add.at(self._counts, self._starts[flow] + delay, packets)

    def of(self, flow: int) -> Ints:
        return self._counts[self._starts[flow] : self._starts[flow + 1]]

    def rows(self) -> Ints:
        """Three rows, for the delays that occurred: flow, delay and packets."""
        cells = np.flatnonzero(self._counts)
        flow = np.searchsorted(self._starts, cells, side="right") - 1
        return np.stack((flow, cells - self._starts[flow], self._counts[cells]))

    def _grow(self, flow: Ints, delay: Ints) -> None:
        old_flow, old_delay, old_packets = self.rows()
        short = delay >= self._room[flow]
        np.maximum.at(self._room, flow[short], delay[short] * 3 // 2 + 16)
        self._starts[1:] = np.cumsum(self._room)
        self._counts = np.zeros(self._starts[-1], np.int64)
        self._counts[self._starts[old_flow] + old_delay] = old_packets


LEAST_SHARE = 0.01  # of a flow's packets, below which views leave a link out
KEPT_REPAIRS = 500  # the longest, whenever links that fade have caused twice as many


class RoutingStatistics:
    def __init__(self, network: Network) -> None:
        flows = len(network.scenario.flows)
        self._changes, self._dynamic = network.timeline.changes, np.array(network.dynamic, np.int64)
        shape = len(network.elements), len(network.dynamic), len(Counters._fields)
        self._counters = np.zeros(shape, np.int64)
        self.reordered = np.zeros(flows, np.int64)
        """Packets delivered in a later slot than one that entered after them, as in RFC 4737."""
        self._newest = np.zeros(flows, np.int64)
        self.repairs: dict[int, int] = {}
        """By slot of a failure or a return: the slots until the last distance changed."""
        self._noticed = -1  # the slot of the last that was no event, if any
        self._follows_links = bool(network.dynamic and network.topology.watched)
        self._longest_pause = 2 * len(network.ids)  # reviews, to a destination and back

    def add(self, window: Window) -> None:
        if not self._dynamic.size:
            return
        self._add_carried(window.carried)
        self._count_reordered(window.deliveries)
        noticed, rerouted, slots = set(window.noticed), set(window.rerouted), window.slots
        for review in sorted(noticed | rerouted):
            start, end = slots[review : review + 2].tolist()
            if review in noticed:
                self._noticed = start
            if review in rerouted:
                self._extend_repair(start, end)

    def _extend_repair(self, start: int, end: int) -> None:
        events = bisect_right(self._changes, start)
        change = max(self._changes[events - 1] if events else -1, self._noticed)
        if self._follows_links:
            pause = start - change - self.repairs.get(change, 0)
            if change < 0 or pause > self._longest_pause * (end - start):
                return  # a length has drifted
            if change not in self.repairs and len(self.repairs) >= 2 * KEPT_REPAIRS:
                longest = sorted(self.repairs.items(), key=lambda each: -each[1])[:KEPT_REPAIRS]
                self.repairs = dict(sorted(longest))
        self.repairs[change] = end - change

    @property
    def carried(self) -> Ints:
        """As `Window.carried`, for the run so far."""
        element, k = np.nonzero(self._counters.any(axis=2))
        return np.column_stack((element, self._dynamic[k], self._counters[element, k]))

    def state(self) -> dict[str, Any]:
        return {
            "carried": _trimmed(self.carried.tolist(), 2),
            "reordered": self.reordered.tolist(),
            "newest": self._newest.tolist(),
            "repairs": [*self.repairs.items()],
            **({} if self._noticed < 0 else {"noticed": self._noticed}),
        }

    def restore(self, state: dict[str, Any]) -> None:
        if state["carried"]:
            _pad(state["carried"], 2)
            self._add_carried(np.array(state["carried"], np.int64))
        self.reordered[:], self._newest[:] = state["reordered"], state["newest"]
        self.repairs, self._noticed = dict(state["repairs"]), state.get("noticed", -1)

    def _add_carried(self, rows: Ints) -> None:
        places = rows[:, 0], np.searchsorted(self._dynamic, rows[:, 1])
        np.add.at(self._counters, places, rows[:, 2:])

    def _count_reordered(self, deliveries: Ints) -> None:
        _, flow, slot, delay, packets = deliveries
        # Within a slot the oldest come first, so that only earlier slots can have overtaken them.
        order = np.lexsort((-delay, slot, flow))
        flow, born = flow[order], (slot - delay)[order]
        offset = flow * limits.SLOTS  # so that one running maximum serves all flows
        newest = np.maximum(np.maximum.accumulate(born + offset) - offset, self._newest[flow])
        np.add.at(self.reordered, flow, packets[order] * (born < newest))
        np.maximum.at(self._newest, flow, born)


PARTS = 40  # equal parts of the time after warm-up, and of the whole run
FIELD = {name: i for i, name in enumerate(Counters._fields)}
_SCALARS = ("slot", "reviews", "digest", "optimality")
_ARRAYS = (
    "queues",
    "delivered",
    "control",
    "batch_packets",
    "batch_delay",
    "part_slots",
    "part_backlog",
    "part_arrived",
    "packet_slots",
    "outcomes",
)
_LATER_ARRAYS = ("air", "idle", "batch_outcomes")  # which release 0.1.0 did not store
_HISTOGRAMS = ("histograms", "waits")


class Statistics:
    def __init__(self, network: Network, optimality: bool = False) -> None:
        self.network = network
        flows, queues = len(network.scenario.flows), len(network.queues)
        self.node_of, self.flow_of = np.array(network.queues).T
        """By queue. The empty queue of a shared element has a flow one past the last."""
        self.judged = np.array([not node.excused for node in network.scenario.nodes])[self.node_of]
        """By queue: whether its drops count in a verdict."""
        self._routed = np.array([element.index for element in network.routed], np.int64)
        self.slot = self.reviews = self.digest = 0
        self.optimality = [0.0, 0.0] if optimality else None
        """The sum of the sampled reviews' shares of the best weight, and their number."""
        self.counters = np.zeros((queues, len(FIELD)), np.int64)
        self.packet_slots = np.zeros(queues)
        """The backlog summed over slots. In whole numbers, a long overload would pass 64 bits."""
        self.outcomes = np.zeros((2, flows), np.int64)
        """Packets delivered, and packets dropped, in the reviews that began after warm-up."""
        self.batch_outcomes = np.zeros((2, flows, PARTS), np.int64)
        """The same by part, for a verdict on a deadline. Drops are known only by the window."""
        self.queues = np.zeros(queues, np.int64)
        self.delivered = np.zeros(flows, np.int64)
        self.control = np.zeros((len(CONTROL_KINDS), 2), np.int64)
        self.air = np.zeros(4, np.int64)
        """As `Window.air`."""
        self.idle = np.zeros(2, np.int64)
        """Idle slots, and all slots, in the reviews that began after warm-up."""
        self.transmitted = np.zeros(len(network.ids), np.int64)
        """As `Window.transmitted`, in those reviews."""
        self.routing = RoutingStatistics(network)
        self.outages = Outages(network)
        self.histograms = Histograms(flows)
        self.waits = Histograms(flows)
        """How long the packets that are queued at the end of the run have waited."""
        self.batch_packets = np.zeros((flows, PARTS), np.int64)
        self.batch_delay = np.zeros((flows, PARTS))
        self.part_slots = np.zeros(PARTS, np.int64)
        self.part_backlog = np.zeros((flows, PARTS))
        self.part_arrived = np.zeros((flows, PARTS), np.int64)
        self._warmup: Measured | None = None
        """What happened during the warm-up, once that is over. Release 0.1.0 did not keep it."""
        self._digester = Digester(network)

    def add(self, window: Window) -> Hashes:
        """Add a window to the totals. Returns its digests by review and node."""
        scenario = self.network.scenario
        part = self.slot * PARTS // scenario.slots
        self.part_slots[part] += window.slots[-1] - self.slot
        self.part_backlog[:, part] += self.by_flow(window.counters[:, FIELD["packet_slots"]])
        arrived = self.by_flow(window.counters[:, FIELD["arrived"]])
        self.part_arrived[:, part] += arrived
        self.outages.add(window, arrived)
        self._count_deliveries(window)
        if self.slot >= scenario.warmup_slots:
            self._count_outcomes(window)
            self.idle += window.air[IDLE], window.slots[-1] - self.slot
            self.transmitted += window.transmitted
        self.counters += window.counters
        self.packet_slots += window.counters[:, FIELD["packet_slots"]]
        self.control += window.control
        self.air += window.air
        self.routing.add(window)
        _, queue, backlog = window.held[:, window.held[0] == len(window.queues) - 1]
        self.queues[:] = 0
        self.queues[self._routed], self.queues[queue] = window.queues[-1], backlog
        self.slot, self.reviews = int(window.slots[-1]), self.reviews + len(window.queues)
        if window.slots[0] < scenario.warmup_slots <= self.slot:
            self._warmup = self.measured()
        if self.slot == scenario.slots:
            self.count_waits(window.checkpoint())
        if self.optimality and not self.network.traits.static:
            self._sample_optimality(window, self.optimality)
        by_node = self._digester.by_node(window)
        self.digest = (self.digest + int(by_review(window, by_node).sum())) % 2**64
        return by_node

    def measured(self) -> Measured:
        counters, carried, time = self.counters.copy(), self.routing.carried, self.packet_slots
        counters[:, FIELD["packet_slots"]] = 0
        if before := self._warmup:
            counters, time = counters - before.counters, time - np.array(before.packet_slots)
            rows = {
                (element, flow): row for row, (element, flow, *_) in enumerate(carried.tolist())
            }
            for element, flow, *counts in before.carried:
                carried[rows[element, flow], 2:] -= counts
        return Measured.model_construct(
            start=before.end if before else 0,
            end=self.slot,
            counters=counters.tolist(),
            packet_slots=time.tolist(),
            carried=carried.tolist(),
            queued=self.queues.tolist(),
        )

    def by_flow(self, by_queue: Ints) -> Ints:
        totals = np.zeros(len(self.delivered) + 1, np.int64)
        np.add.at(totals, self.flow_of, by_queue)
        return totals[:-1]

    def dropped(self, counters: Ints) -> Ints:
        """By flow: at full buffers, at nodes that were down, on lossy links, and for lateness."""
        dropped, lost, expired = (counters[:, FIELD[n]] for n in ("dropped", "lost", "expired"))
        return self.by_flow(dropped + lost + expired)

    def count_waits(self, end: Checkpoint) -> None:
        queues = [queue.counted for queue in end.queues]
        flow = np.repeat(self.flow_of, list(map(len, queues)))
        batches = np.array([batch for queue in queues for batch in queue], np.int64)
        born, packets = batches.reshape(-1, 2).T
        self.waits.add(flow, end.slot - born, packets)

    def state(self) -> dict[str, Any]:
        return (
            {name: getattr(self, name) for name in _SCALARS}
            | {name: getattr(self, name).tolist() for name in _ARRAYS}
            | {"tallies": _trimmed(self.counters.tolist(), 0), "routing": self.routing.state()}
            | {"outages": self.outages.state()}
            | {"warmup": self._warmup and self._warmup.model_dump()}
            | {name: getattr(self, name).tolist() for name in _LATER_ARRAYS}
            | ({"transmitted": self.transmitted.tolist()} if self.transmitted.any() else {})
            | {name: getattr(self, name).rows().tolist() for name in _HISTOGRAMS}
        )

    def restore(self, state: dict[str, Any]) -> None:
        for name in _SCALARS:
            setattr(self, name, state[name])
        self._warmup = Measured(**state["warmup"]) if state.get("warmup") else None
        self.outages.restore(state.get("outages"), self.slot)
        _pad(state["tallies"], 0)
        self.counters[:] = state["tallies"]
        self.transmitted[:] = state.get("transmitted", 0)
        if self.network.dynamic:
            self.routing.restore(state["routing"])
        for name in (*_ARRAYS, *filter(state.__contains__, _LATER_ARRAYS)):
            getattr(self, name)[: len(state[name])] = state[name]
        for name in _HISTOGRAMS:
            getattr(self, name).add(*np.array(state[name], np.int64))

    def _count_outcomes(self, window: Window) -> None:
        scenario, outcomes = self.network.scenario, np.zeros_like(self.outcomes)
        np.add.at(outcomes[0], window.deliveries[1], window.deliveries[4])
        outcomes[1] = self.dropped(window.counters * self.judged[:, None])
        self.outcomes += outcomes
        warmup = scenario.warmup_slots
        part = (self.slot - warmup) * PARTS // (scenario.slots - warmup)
        self.batch_outcomes[:, :, part] += outcomes

    def _count_deliveries(self, window: Window) -> None:
        scenario, rows = self.network.scenario, window.deliveries
        warmup = scenario.warmup_slots
        np.add.at(self.delivered, rows[1], rows[4])
        _, flow, slot, delay, packets = rows if self.slot >= warmup else rows[:, rows[2] >= warmup]
        self.histograms.add(flow, delay, packets)
        cell = flow * PARTS + (slot - warmup) * PARTS // max(1, scenario.slots - warmup)
        np.add.at(self.batch_packets.reshape(-1), cell, packets)
        # Sums of whole numbers are exact below 2⁵³, so the order of deliveries cannot change them.
        np.add.at(self.batch_delay.reshape(-1), cell, delay * packets.astype(float))

    def _sample_optimality(self, window: Window, totals: list[float]) -> None:
        gradients = window.gradients
        best = max_weight_schedule(gradients.tolist(), [e.sets for e in self.network.elements])
        if best and self.slot > self.network.scenario.warmup_slots:
            taken = np.bitwise_count(window.schedule) / (window.slots[-1] - window.slots[-2])
            totals[0] += float((gradients * taken).sum() / gradients[best].sum())
            totals[1] += 1
