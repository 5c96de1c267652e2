"""Moving packets, written from the pages model.md, faults.md and scenario.md of the manual.

It shares no code with the data plane. A queue is a list of single packets, everything goes by
name, and each slot is played in full. The random draws and the schedule are inputs.

Each rule of the model is one method, so that a new rule changes one place. A schedule names the
receiver with each transmission, so the model itself assumes no fixed routes.
"""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import networkx
from scipy.stats import binom


class Element(NamedTuple):
    transmitter: str
    receiver: str
    flow: str

    @property
    def queue(self):
        return self.transmitter, self.flow

    @property
    def link(self):
        return self.transmitter, self.receiver


@dataclass
class Packet:
    flow: str
    born: int
    tries: int = 0
    copy: bool = False
    joined: int = 0


def hops_to_go(scenario, flow):
    """By node: along the flow's routes, or else over any links that can deliver."""
    edges = [pair for route, _ in flow.branches for pair in pairwise(route)]
    links = [link for link in scenario.links if scenario.loss_of(link) < 1]
    usable = [pair for link in links for pair in link.directions]
    back = networkx.DiGraph(edges or usable).reverse()
    return networkx.multi_source_dijkstra_path_length(back, {*flow.ends} & {*back})


def longest_delay(flow):
    """A program's packet has already waited for the end of its first slot."""
    return (flow.deadline or math.inf) - bool(flow.live)


def _losses(sent, chance, draw):
    """One draw gives the binomial number of losses, which are spaced evenly over the slot."""
    if not (chance and sent):
        return [False] * sent
    lost, offset = int(binom.ppf(draw, sent, chance)), int(draw * 2**20 % 1 * sent)
    return [(offset + place * lost) % sent + lost >= sent for place in range(sent)]


class PacketModel:
    def __init__(self, scenario, draws):
        self.scenario, self.draws, self.slot = scenario, draws, 0
        self.queues = defaultdict(list)
        self.counters = defaultdict(Counter)
        """Both are by (node, flow)."""
        self.transmissions = []
        """(slot, element) for each that carried a packet."""
        self.deliveries = []
        """(flow, slot, delay) for each packet."""
        self.drops = []
        """(flow, slot, cause) for each packet."""
        self._nodes = {node.id: node for node in scenario.nodes}
        self._links = {ends: link for link in scenario.links for ends in link.directions}
        self._destinations = {flow.name: flow.ends for flow in scenario.flows}
        self._deadlines = {flow.name: longest_delay(flow) for flow in scenario.flows}
        self._hops = {flow.name: hops_to_go(scenario, flow) for flow in scenario.flows}
        self._down = set()
        self._sizes = {flow.name: flow.packet_size for flow in scenario.flows}
        self._begun = defaultdict(dict)
        """By queue and receiver, the part of the first packet that has been sent."""

    def counted(self, queue):
        return [packet for packet in self.queues[queue] if not packet.copy]

    def play_review(self, schedule):
        """`schedule` lists the elements that take each of the review's slots."""
        began = self.slot
        for on_air in schedule:
            self._apply_events()
            clear = self._without_collisions(on_air)
            across = [(element, self._send(element, began)) for element in clear]
            for element, packets in across:
                for packet in packets:
                    self._receive(element.receiver, packet)
            for (node, flow), count in self.draws.arrivals(self.slot).items():
                self.counters[node, flow]["arrived"] += count
                for _ in range(count):
                    self._join(node, Packet(flow, self.slot))
            self._expire()
            for queue in self.queues:
                self.counters[queue]["packet_slots"] += len(self.counted(queue))
            self.slot += 1

    def _apply_events(self):
        for event in self.scenario.events:
            if event.slot == self.slot and event.state:
                change = self._down.add if event.state == "down" else self._down.discard
                change(event.node or frozenset(event.link))
        for (node, flow), packets in self.queues.items():
            while packets and node in self._down:
                self._begun[node, flow].clear()
                self._drop(node, packets.pop(), "outage")

    def _expire(self):
        for (node, flow), packets in self.queues.items():
            if not packets:
                continue
            earliest = self.slot + self._hops[flow].get(node, 0)
            late = [p for p in packets if earliest - p.born > self._deadlines[flow]]
            if late and late[0] is packets[0]:
                self._begun[node, flow].clear()
            packets[:] = [p for p in packets if earliest - p.born <= self._deadlines[flow]]
            for packet in late:
                self._drop(node, packet, "late")

    def _without_collisions(self, on_air):
        clear = []
        for element in on_air:
            if any(self._conflict(element, other) for other in on_air if other != element):
                self.counters[element.queue]["collisions"] += 1
            else:
                clear.append(element)
        return clear

    def _conflict(self, one, other):
        listed = ({*map(frozenset, links)} for links in self.scenario.interference.sets)
        if any({frozenset(one.link), frozenset(other.link)} <= links for links in listed):
            return True
        return any(a == b or self._close(a, b) for a in one.link for b in other.link)

    def _close(self, a, b):
        interference = self.scenario.interference
        if interference.model == "range":
            distance = math.dist(self._nodes[a].position, self._nodes[b].position)
            return distance <= interference.range
        linked = (a, b) in self._links or (b, a) in self._links
        return interference.model == "all" or (interference.model == "two-hop" and linked)

    def _send(self, element, review_began):
        """The packets that reach the receiver."""
        link, node = element.link, element.transmitter
        ends = frozenset(link)
        rate = self.draws.rate(link, review_began) if self._down.isdisjoint({ends, *ends}) else 0
        flows = self._flows_in_slot(element)
        sent = self._finish(link, flows, rate) if rate else []
        own = self._links[link].retries
        limit = self.scenario.retries if own is None else own
        chance, draw, ack_chance, ack_draw = self.draws.losses(link, self.slot)
        lost = _losses(len(sent), chance, draw)
        unheard = iter(_losses(lost.count(False), ack_chance, ack_draw))
        through, kept = [], defaultdict(list)  # by flow, and whether it was lost
        for packet, is_lost in zip(sent, lost, strict=True):
            counters = self.counters[node, packet.flow]
            counters["copies" if packet.copy else "sent"] += 1
            if not is_lost and (not packet.copy or self.scenario.duplicates == "forwarded"):
                through.append(Packet(packet.flow, packet.born, copy=packet.copy))
            if not (is_lost or next(unheard)):
                continue
            if limit == "unlimited" or packet.tries < limit:
                counters["retried"] += is_lost and not packet.copy
                tries, copy = packet.tries + (limit != "unlimited"), packet.copy or not is_lost
                kept[packet.flow, is_lost].append(replace(packet, tries=tries, copy=copy))
            elif is_lost:
                self._drop(node, packet, "link")
        for flow in flows:
            self.queues[node, flow][:0] = kept[flow, True] + kept[flow, False]
            if not self.queues[node, flow]:
                self._begun[node, flow].clear()
        return through

    def _flows_in_slot(self, element):
        """Under `fifo`, a slot is for all the flows on the link. Those must have fixed routes."""
        if self.scenario.policy.name != "fifo":
            return [element.flow]
        return [
            flow.name
            for flow in self.scenario.flows
            if any(element.link in pairwise(route) for route, _ in flow.branches)
        ]

    def _finish(self, link, flows, rate):
        """Spend the slot on packets in the order of their joining, and take those that are done."""
        (node, receiver), time, done, busy = link, 1.0, [], False
        while time > 0 and (waiting := [f for f in flows if self.queues[node, f]]):
            flow = min(waiting, key=lambda f: self.queues[node, f][0].joined)
            if not busy:
                self.counters[node, flow]["busy_slots"] += 1
                self.transmissions.append((self.slot, Element(*link, flow)))
            begun, size, busy = self._begun[node, flow], self._sizes[flow], True
            each = (size / self.scenario.packet_size if size else 1) / rate
            needed = (1 - begun.pop(receiver, 0)) * each
            if needed > time + 1e-9:
                begun[receiver] = 1 - (needed - time) / each
                break
            done.append(self.queues[node, flow].pop(0))
            time -= needed
        return sorted(done, key=lambda packet: flows.index(packet.flow))

    def _receive(self, node, packet):
        if node not in self._destinations[packet.flow]:
            self._join(node, packet)
        elif not packet.copy:
            self.deliveries.append((packet.flow, self.slot, self.slot - packet.born))

    def _join(self, node, packet):
        queue = self.queues[node, packet.flow]
        if node in self._down:
            self._drop(node, packet, "outage")
        elif len(queue) == (self._nodes[node].buffer or self.scenario.buffer):
            self._drop(node, packet, "buffer")
        else:
            queue.append(replace(packet, joined=self.slot))

    def _drop(self, node, packet, cause):
        if packet.copy:
            return
        self.counters[node, packet.flow][
            {"link": "lost", "late": "expired"}.get(cause, "dropped")
        ] += 1
        self.drops.append((packet.flow, self.slot, cause))
