"""One node's part of the data plane, joined to its neighbours' parts by messages."""

from collections.abc import Sequence
from operator import itemgetter

from qwdr_broker.configuration import NodeConfig
from qwdr_broker.messages import Carrier, Counters, Packets, QueueState
from qwdr_node.dataplane.links import transmit
from qwdr_node.dataplane.medium import clear_slots
from qwdr_node.dataplane.plane import COUNTERS, UNLIMITED, restored, with_room
from qwdr_node.dataplane.queues import arrive, join, sample, set_room
from qwdr_node.neighbourhood import Neighbourhood
from qwdr_node.radio import Key, Radio, Steps, keys
from qwdr_scenarios.network.arrivals import ArrivalProcess
from qwdr_scenarios.network.channels import ChannelProcess
from qwdr_scenarios.network.draws import Reader

Batch = tuple[int, int, int]  # (slot sent, slot of arrival in the network, packets)
Deliveries = tuple[tuple[int, int, int, int], ...]  # (flow, slot, delay, packets)


class LocalPlane:
    def __init__(
        self, config: NodeConfig, near: Neighbourhood, radio: Radio, states: Sequence[QueueState]
    ) -> None:
        self._config, self._near, self._radio = config, near, radio
        outgoing, seed = config.outgoing, config.seed
        self.plane = restored(states, 0, [out.hop.loss for out in outgoing])
        self._counting = False
        channels = [ChannelProcess(out.hop, seed) for out in outgoing]
        self._rates = [Reader(channel.rates) for channel in channels]
        self._loss_draws = [Reader(channel.loss_draws) for channel in channels]
        self._arrivals = [
            out.traffic and Reader(ArrivalProcess(out.traffic, seed).counts) for out in outgoing
        ]
        self._inflow_keys: dict[int | None, list[Key]] = {None: []}
        for source in config.incoming:
            key = ("packets", source.element, source.transmitter)
            self._inflow_keys.setdefault(source.joins, []).append(key)
        self._delivered_flows = [source.flow for source in config.incoming if source.joins is None]
        # Every agent serves the queues nearest their sources first, so none waits in a circle.
        self._serving_order = sorted(enumerate(outgoing), key=lambda item: item[1].height)

    def begin(self) -> None:
        """Read the links' rates, and apply the node's outages, at the start of a review."""
        plane, config, slot = self.plane, self._config, self._radio.review.slot
        if not self._counting:
            plane.sampled[:], self._counting = [slot] * len(plane.sampled), True
        down = any(since <= slot < until for since, until in config.outages)
        for q in range(len(plane.room)):
            set_room(plane, q, slot, 0 if down else config.buffer or UNLIMITED)
        plane.rate[:] = [rates.read(slot, 1)[0] for rates in self._rates]

    def without_collisions(self, slots: Sequence[int]) -> Steps[list[int]]:
        near, radio = self._near, self._radio
        taken = [0] * len(near.elements)
        taken[near.own.start : near.own.stop] = slots
        radio.send(Carrier, near.conflicting, 0, [(near.elements[e], taken[e]) for e in near.own])
        for message in (yield keys("carrier", 0, near.conflicting)):
            for element, on_air in message.entries:
                if element in near.place:
                    taken[near.place[element]] = on_air
        return [clear_slots(self.plane, i, near.layout, taken, e) for i, e in enumerate(near.own)]

    def move_packets(self, slots: Sequence[int]) -> Steps[Deliveries]:
        for e, out in self._serving_order:
            inflow = []
            if awaited := self._inflow_keys.get(out.element):
                inflow = [batch for message in (yield awaited) for batch in message.entries]
                inflow.sort(key=itemgetter(0))
            self._radio.send(
                Packets, (out.receiver,), out.element, self._serve(e, slots[e], inflow)
            )
        messages = yield self._inflow_keys[None]
        return tuple(
            (flow, slot, slot - born, count)
            for flow, message in zip(self._delivered_flows, messages, strict=True)
            for slot, born, count in message.entries
        )

    def take_counters(self) -> tuple[Counters, ...]:
        plane, review = self.plane, self._radio.review
        for q in range(len(plane.backlog)):
            sample(plane, q, review.slot + review.length)
        values, plane.counters[:] = plane.counters[:], [0] * len(plane.counters)
        return tuple(Counters(*values[i : i + COUNTERS]) for i in range(0, len(values), COUNTERS))

    def _serve(self, e: int, slots: int, inflow: Sequence[Batch]) -> list[Batch]:
        """Play the review at one element's queue, given what comes in. Returns what it sends on."""
        start, length = self._radio.review.slot, self._radio.review.length
        plane = self.plane = with_room(self.plane, len(inflow) + length)
        q, taken = plane.source[e], 0
        arrivals = (source := self._arrivals[q]) and source.read(start, length)
        outflow: list[Batch] = []
        for offset in range(length):
            slot = start + offset
            if slots >> offset & 1:
                draw = self._loss_draws[e].read(slot, 1)[0] if plane.loss[e] else 0.0
                for i in range(transmit(plane, e, slot, draw)):
                    outflow.append((slot, plane.out_born[i], plane.out_packets[i]))
            while taken < len(inflow) and inflow[taken][0] == slot:
                join(plane, q, *inflow[taken])
                taken += 1
            if arrivals and arrivals[offset]:
                arrive(plane, q, slot, arrivals[offset])
        return outflow
