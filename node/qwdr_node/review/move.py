"""Move: packets cross links, join queues, arrive, expire and are delivered."""

from collections.abc import Sequence
from itertools import product, starmap
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from qwdr_broker.configuration import NodeConfig
from qwdr_broker.messages import AgentMessage, Carrier, Counters, Forwarded, Packets, QueueState
from qwdr_node.cells import Cells, cells_in, cells_of, count_collision, open_cell, use_cells
from qwdr_node.indices import NONE, as_arrays, ints, zeros
from qwdr_node.links import probe, scale_rate, transmit
from qwdr_node.planes import restored
from qwdr_node.queues import (
    COUNTERS,
    Plane,
    arrive,
    expire,
    join,
    sample,
    set_room,
    with_room,
)
from qwdr_node.radio import Key, Radio, Steps, keys
from qwdr_node.review.draw_blocks import Draws, loss_rows
from qwdr_node.review.medium import MediumArrays
from qwdr_node.review.observe.choices import Choices
from qwdr_node.review.observe.sensing import Sensors
from qwdr_node.whole_network import Graph, WholeNetwork
from qwdr_scenarios.arrays import Floats, Ints
from qwdr_scenarios.draws import Reader
from qwdr_scenarios.network.arrivals import ArrivalProcess
from qwdr_scenarios.network.channels import UNLIMITED, ChannelProcess
from qwdr_scenarios.network.timeline import is_down

Batch = tuple[int, int, int, int]  # (slot sent, slot of arrival in the network, packets, copy)
Deliveries = tuple[tuple[int, int, int, int], ...]  # (flow, slot, delay, packets)
_LAST, _BUT_LAST = itemgetter(-1), itemgetter(slice(-1))


class Mover:
    """The agent's steps: one node's plane, joined to its neighbours' by messages."""

    def __init__(self, config: NodeConfig, radio: Radio, states: Sequence[QueueState]) -> None:
        self._config, self._radio = config, radio
        outgoing, seed = config.outgoing, config.seed
        flows = config.routing.flows if config.routing else ()
        self.plane = restored([config], states)
        self._cells = cells_of([config], 0)
        self._room: int | None = None
        channels = [ChannelProcess(out.hop, seed) for out in outgoing]
        self._rates = [Reader(channel.rates) for channel in channels]
        scales = config.policy.weight_scales_rate
        self._unrounded = [Reader(channel.unrounded) for channel in channels if scales]
        self._losses = [
            [Reader(each) if callable(each) else each for each in channel.losses]
            for channel in channels
        ]
        self._steady = [None if any(map(callable, c.losses)) else c.losses for c in channels]
        self._flows = [flow.flow for flow in flows]
        self._flow_of = [out.flow for out in outgoing] + self._flows  # by queue
        # Some elements move their packets slot by slot, and the others a whole review at a time.
        self._stepping = [e for e, out in enumerate(outgoing) if out.shared or config.first_come]
        self._stepped = range(0 if config.first_come else len(outgoing), len(self._flow_of))
        self._queue_of: dict[int, int | None] = {self._flow_of[q]: q for q in self._stepped}
        traffic = {e: out.traffic for e, out in enumerate(outgoing) if out.traffic}
        if routing := config.routing:
            first = len(outgoing)
            traffic |= {first + self._flows.index(f): each for f, each in routing.traffic.items()}
            self._queue_of |= {f.flow: None for f in flows if routing.distances[f.destination] == 0}
        self._arrivals = {q: Reader(ArrivalProcess(t, seed).counts) for q, t in traffic.items()}
        self._source_of = {self._flow_of[q]: source for q, source in self._arrivals.items()}
        routed = [source for source in config.incoming if not (source.shared or config.first_come)]
        self._inflow_keys: dict[int | None, list[Key]] = {None: []}
        for source in routed:
            key = ("packets", source.element, source.transmitter)
            self._inflow_keys.setdefault(source.joins, []).append(key)
        self._delivered_flows = [source.flow for source in routed if source.joins is None]
        # Every agent serves the queues nearest their sources first, so none waits in a circle.
        self._serving_order = sorted(
            (item for item in enumerate(outgoing) if item[0] not in self._stepping),
            key=lambda item: item[1].height,
        )
        self._receivers = tuple(dict.fromkeys(outgoing[e].receiver for e in self._stepping))
        stepping = (each for each in config.incoming if each.shared or config.first_come)
        self._senders = list(dict.fromkeys(source.transmitter for source in stepping))

    def begin(self) -> None:
        """Read the links' rates, and apply the node's outages, at the start of a review."""
        plane, config, slot = self.plane, self._config, self._radio.review.slot
        room = _room_at(config, slot)
        if self._room is None:
            plane.sampled[:] = [slot] * len(plane.sampled)
        for q in range(len(plane.room) if room != self._room else 0):
            set_room(plane, q, slot, room)
        self._room = room
        plane.rate[:] = [float(rates.read(slot, 1)[0]) for rates in self._rates]
        for flow, sent, packets in self._radio.review.arrivals:
            if source := self._source_of.get(flow):
                source.put(range(slot, self._radio.review.end), sent, packets)

    def scale_rates(self, weights: Sequence[float]) -> None:
        """It does nothing without `weight_scales_rate`."""
        for e, rates in enumerate(self._unrounded):
            rate = rates.read(self._radio.review.slot, 1)[0]
            scale_rate(self.plane, e, weights[e], self._config.policy.most_scaling, rate)

    def probe(self, elements: Sequence[int]) -> None:
        for e in elements:
            probe(self.plane, e, *self._losses_in(e, self._radio.review.slot))

    def move_packets(self, slots: Sequence[int]) -> Steps[Deliveries]:
        for e, out in self._serving_order:
            inflow = []
            if awaited := self._inflow_keys.get(out.element):
                inflow = [batch for message in (yield awaited) for batch in _batches_in(message)]
                inflow.sort(key=itemgetter(0))
            self._tell(Packets, (out.receiver,), out.element, self._serve(e, slots[e], inflow))
        messages = yield self._inflow_keys[None]
        deliveries = tuple(
            (flow, slot, slot - born, count)
            for flow, message in zip(self._delivered_flows, messages, strict=True)
            for slot, born, count, copy in _batches_in(message)
            if not copy
        )
        if self._stepped or self._senders:
            deliveries += yield from self._forward(slots)
        return deliveries

    def take_counters(self) -> tuple[tuple[Counters, ...], tuple[tuple[int, int, Counters], ...]]:
        """Those of each queue, and those of each flow that a shared element has carried."""
        plane, queues = self.plane, len(self.plane.backlog)
        for q in range(queues):
            sample(plane, q, self._radio.review.end)
        values, plane.counters[:] = plane.counters[:], [0] * len(plane.counters)
        rows = [values[i : i + COUNTERS] for i in range(0, len(values), COUNTERS)]
        cells = product((out.element for out in self._config.outgoing), self._flows)
        return tuple(starmap(Counters, rows[:queues])), tuple(
            (*cell, Counters(*row))
            for cell, row in zip(cells, rows[queues:], strict=True)
            if any(row)
        )

    def _tell(
        self, kind: type[AgentMessage], to: tuple[int, ...], step: int, batches: Sequence[Any]
    ) -> None:
        """The last number of each batch says whether it is a copy."""
        if not batches:
            self._radio.send(kind, to, step, ())
        elif any(map(_LAST, batches)):
            copies = tuple([i for i, batch in enumerate(batches) if batch[-1]])
            self._radio.send(kind, to, step, map(_BUT_LAST, batches), copies=copies)
        else:
            self._radio.send(kind, to, step, map(_BUT_LAST, batches))

    def _losses_in(self, e: int, slot: int) -> Sequence[Any]:
        return self._steady[e] or [
            n if isinstance(n, float) else n.read(slot, 1)[0] for n in self._losses[e]
        ]

    def _send(self, e: int, slot: int, collided: bool = False) -> int:
        """Returns how many batches get through, which the plane's `out_…` then list."""
        loss, draw, ack_loss, ack_draw = self._losses_in(e, slot)
        plane = self.plane  # with lost acknowledgements, any batch may leave a copy behind
        plane = self._with_room(2 + (len(plane.next) - plane.free[1] if ack_loss else 0))
        return transmit(plane, e, slot, 1.0 if collided else loss, draw, ack_loss, ack_draw)

    def _got_through(self, i: int) -> tuple[int, int, int, int]:
        """(flow, slot of arrival in the network, packets, copy)"""
        plane = self.plane
        flow = self._flow_of[plane.out_queue[i]]
        return flow, plane.out_born[i], plane.out_packets[i], plane.out_copy[i]

    def _with_room(self, batches: int) -> Plane:
        if self.plane.free[1] < batches:
            self.plane = with_room(self.plane, batches)
        return self.plane

    def _serve(self, e: int, slots: int, inflow: Sequence[Batch]) -> list[Batch]:
        """Play the review at the queue of a fixed route, given what comes in.

        Returns what it sends on.
        """
        review = self._radio.review
        start, length, slots = review.slot, review.idle + review.length, slots << review.idle
        arrivals = (source := self._arrivals.get(e)) and source.read(start, length)
        expires, taken = self.plane.slack[e] != UNLIMITED, 0
        outflow: list[Batch] = []
        for offset in range(length):
            slot = start + offset
            if slots >> offset & 1 and self.plane.backlog[e]:
                batches, plane = self._send(e, slot), self.plane
                born, packets, copy = plane.out_born, plane.out_packets, plane.out_copy
                for i in range(batches):
                    outflow.append((slot, born[i], packets[i], copy[i]))
            while taken < len(inflow) and inflow[taken][0] == slot:
                join(self._with_room(1), e, *inflow[taken])
                taken += 1
            if arrivals and arrivals[offset]:
                arrive(self._with_room(1), e, slot, arrivals[offset])
            if expires:
                expire(self.plane, e, slot)
        return outflow

    def _forward(self, slots: Sequence[int]) -> Steps[Deliveries]:
        """Play the review at the queues that depend on each other.

        Dynamic flows' packets may go round in circles, and under `first_come` a link's flows share
        its slots. So neighbours move together from slot to slot.
        """
        review, config, deliveries = self._radio.review, self._config, []
        for offset in range(-review.idle, review.length):
            slot, inflow = review.slot + review.idle + offset, []
            if offset >= 0:
                sending = [(e, False) for e in self._stepping if slots[e] >> offset & 1]
                if sending and config.frame:
                    sending = yield from self._use_cell(slot, offset)
                outflow = [
                    (config.outgoing[e].receiver, *self._got_through(i))
                    for e, collided in sending
                    for i in range(self._send(e, slot, collided))
                ]
                self._tell(Forwarded, self._receivers, offset, outflow)
                messages = yield keys("forwarded", offset, self._senders)
                inflow = [
                    batch
                    for message in messages
                    if message.entries
                    for batch in _batches_in(message)
                    if batch[0] == config.node
                ]
            plane = self._with_room(len(inflow) + len(self._arrivals))
            for _, flow, born, count, copy in inflow:
                if (onward := self._queue_of.get(flow)) is not None:
                    join(plane, onward, slot, born, count, copy)
                elif not copy:
                    deliveries.append((flow, slot, slot - born, count))
            for q, source in self._arrivals.items():
                if q in self._stepped and (count := source.read(slot, 1)[0]):
                    arrive(plane, q, slot, count)
            for q in self._stepped:
                if plane.backlog[q]:
                    expire(plane, q, slot)
        return tuple(deliveries)

    def _use_cell(self, slot: int, offset: int) -> Steps[list[tuple[int, bool]]]:
        """The element that sends in the node's cell, if any does, and whether it collides."""
        cells, plane = self._cells, self.plane
        (c,) = cells_in(cells, slot)
        e, lane = cells.element[c], open_cell(cells, plane, c)
        others = tuple(cells.clash[cells.clash_first[c] : cells.clash_first[c + 1]])
        on_air = [(self._config.outgoing[e].element, 1 << offset)] * (lane != NONE)
        self._radio.send(Carrier, others, offset, on_air)
        heard = yield keys("carrier", offset, others)
        if lane == NONE:
            return []
        plane.rate[e] = float(self._rates[e].read(slot, 1)[0])
        if collided := any(message.entries for message in heard):
            count_collision(plane, lane)
        return [(e, collided)]


def _batches_in(message: Packets | Forwarded) -> list[Any]:
    """Its entries, each followed by whether it is a copy."""
    if not message.copies:  # the same, but much quicker
        return [(*entry, 0) for entry in message.entries]
    return [(*entry, int(i in message.copies)) for i, entry in enumerate(message.entries)]


def _room_at(config: NodeConfig, slot: int) -> int:
    return 0 if config.outages and is_down(config.outages, slot) else config.buffer or UNLIMITED


def whole_plane(whole: WholeNetwork, queues: Sequence[QueueState], slot: int) -> Any:
    """A `Plane` of arrays."""
    plane: Any = as_arrays(restored(whole.configs, queues))
    plane.sampled[:] = slot
    return plane


class MoveArrays(NamedTuple):
    sources: Ints  # the queues at which packets arrive
    timed: Ints  # the queues with a deadline
    loss_row: Ints  # [element, as in `ChannelProcess.losses`]: a row of Draws.losses, or NONE
    steady: Floats  # and the value where there is no row
    lossy: bool  # whether any of those is not 0
    leaves_copies: bool
    ends: Ints  # by dynamic queue: whether its node is a destination of its flow
    cells: Cells
    senders: Ints  # the elements on the air in this slot
    collided: Ints  # and whether the cell of each collides
    room: Ints  # by queue, until the next event
    delivered: Ints  # one number: the columns of `deliveries` that are used
    deliveries: Ints  # five rows: review, flow, slot, delay and packets


def move_arrays(whole: WholeNetwork, channels: Sequence[ChannelProcess]) -> MoveArrays:
    network = whole.network
    queue = {pair: q for q, pair in enumerate(network.queues)}
    timed = {f for f, flow in enumerate(network.scenario.flows) if flow.deadline}
    # Every node has a queue for each dynamic flow, but a table leads a flow through few of them.
    used = {(e.transmitter, f) for f in network.dynamic for e in network.choices[f]}
    used |= {(e.transmitter, e.flow) for e in network.routed}
    rows, steady = loss_rows(channels)
    return MoveArrays(
        sources=ints(queue[pair] for pair in network.traffic),
        timed=ints(
            q for at, q in queue.items() if at[1] in timed and (not network.table or at in used)
        ),
        loss_row=rows[whole.graph.link],
        steady=steady[whole.graph.link],
        lossy=bool(steady.any() or (rows != NONE).any()),
        leaves_copies=any(link.loses_acks for link in network.directed_links),
        ends=ints(node in network.ends[f] for node, f in network.queues[len(network.elements) :]),
        cells=as_arrays(cells_of(whole.configs, len(network.ids))),
        senders=zeros(len(network.elements)),
        collided=zeros(len(network.elements)),
        room=zeros(len(network.queues)),
        delivered=zeros(1),
        deliveries=np.zeros((5, 0), np.int64),
    )


def find_rooms(whole: WholeNetwork, own: MoveArrays, slot: int) -> None:
    """Outages begin and end only at events, so this is called between array loops."""
    rooms = [_room_at(config, slot) for config in whole.configs]
    own.room[:] = [rooms[node] for node, _ in whole.network.queues]


def new_batches(own: MoveArrays, plane: Plane) -> int:
    """The most that a slot can add. Any batch may leave a part of itself behind, and a copy."""
    held = len(plane.next) - plane.free[1]
    return (1 + own.leaves_copies) * (held + 2 * len(plane.quota)) + len(own.sources)


def has_room(own: MoveArrays, plane: Plane) -> bool:
    new = new_batches(own, plane)
    return bool(plane.free[1] >= new and own.deliveries.shape[1] >= own.delivered[0] + new)


def scale_rates(draws: Draws, graph: Graph, plane: Plane, views: Any, slot: int) -> None:
    for e in range(len(graph.link) if len(draws.unrounded) else 0):
        rate = draws.unrounded[graph.link[e], slot - draws.start]
        scale_rate(plane, e, views[e]._weight, draws.most_scaling, rate)


def send_probes(own: MoveArrays, sensors: Sensors, draws: Draws, plane: Plane, slot: int) -> None:
    for w, e in enumerate(sensors.element):
        if sensors.probing[w]:
            loss, draw = _drawn(own, draws, e, 0, slot), _drawn(own, draws, e, 1, slot)
            ack_loss, ack_draw = _drawn(own, draws, e, 2, slot), _drawn(own, draws, e, 3, slot)
            probe(plane, e, loss, draw, ack_loss, ack_draw)


def play_slot(
    own: MoveArrays,
    graph: Graph,
    medium: MediumArrays,
    choices: Choices,
    draws: Draws,
    plane: Plane,
    review: int,
    slot: int,
    offset: int,
) -> None:
    """`offset` counts from the review's first slot for data, and is below 0 before that."""
    has_table, senders = len(own.cells.element) > 0, 0
    if has_table:
        senders = use_cells(own.cells, plane, graph.owner, slot, own.senders, own.collided)
    elif offset >= 0:
        for e in medium.active:
            if e == NONE:
                break
            own.senders[senders] = e
            senders += medium.clear[e] >> offset & 1
    # No node sends and receives in one slot, so packets can join their next queue at once.
    for turn in range(senders):
        e = own.senders[turn]
        loss = draw = ack_loss = ack_draw = 0.0
        if own.lossy:
            loss, draw = _drawn(own, draws, e, 0, slot), _drawn(own, draws, e, 1, slot)
            ack_loss, ack_draw = _drawn(own, draws, e, 2, slot), _drawn(own, draws, e, 3, slot)
        if own.collided[turn]:
            loss = 1.0
        if has_table:
            plane.rate[e] = draws.rates[graph.link[e], slot - draws.start]
        for i in range(transmit(plane, e, slot, loss, draw, ack_loss, ack_draw)):
            q, born, count = plane.out_queue[i], plane.out_born[i], plane.out_packets[i]
            if q < len(graph.owner):
                flow, onward = graph.flow[q], graph.downstream[q]
            else:
                k = q - len(graph.owner) - graph.owner[e] * len(choices.flow)
                flow, there = choices.flow[k], graph.receiver[e] * len(choices.flow) + k
                onward = NONE if own.ends[there] else len(graph.owner) + there
            if onward != NONE:
                join(plane, onward, slot, born, count, plane.out_copy[i])
            elif not plane.out_copy[i]:
                row = (review, flow, slot, slot - born, count)
                for j in range(len(row)):
                    own.deliveries[j, own.delivered[0]] = row[j]
                own.delivered[0] += 1
    for i, q in enumerate(own.sources):
        if draws.arrivals[i, slot - draws.start] > 0:
            arrive(plane, q, slot, draws.arrivals[i, slot - draws.start])
    for q in own.timed:
        expire(plane, q, slot)


def _drawn(own: MoveArrays, draws: Draws, e: int, i: int, slot: int) -> Any:
    row = own.loss_row[e, i]
    return own.steady[e, i] if row == NONE else draws.losses[row, slot - draws.start]
