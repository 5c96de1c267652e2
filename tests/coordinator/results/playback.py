"""A recorded run, played again packet by packet, with none of the product's counting.

The record says who took which slots, and which packets got across each link. With the arrivals,
that fixes the fate of every packet. Links must have fixed rates, and interference must be by node.
"""

import gzip
import json
from collections import Counter, defaultdict, deque
from dataclasses import dataclass, field

from qwdr_scenarios.network.arrivals import ArrivalProcess
from qwdr_scenarios.network.graph import Network


@dataclass
class Packets:
    """Of one flow."""

    arrived: int = 0
    delivered: list = field(default_factory=list)
    """(slot, delay) for each."""
    dropped: list = field(default_factory=list)
    """(slot, "buffer" or "link") for each."""
    waits: list = field(default_factory=list)
    """Of those that are queued at the end."""


class Playback:
    def __init__(self, scenario, folder):
        self.scenario, network = scenario, Network(scenario)
        with gzip.open(folder / "messages.jsonl.gz", "rt", encoding="utf-8") as file:
            self.messages = [json.loads(line) for line in file]
        self.reviews = [m for m in self.messages if m["kind"] == "review"]
        self.flows = {flow.name: Packets() for flow in scenario.flows}
        self.collisions = 0
        self.sent, self.busy, self.held = Counter(), Counter(), Counter()
        """By node: packets sent, slots in which it sent or received, and backlog over all slots."""
        self._elements, self._ids = network.elements, network.ids
        self._queues = [deque() for _ in network.elements]
        self._rates = {frozenset((link.start, link.end)): link.rate for link in scenario.links}
        self._arrivals = {
            e: ArrivalProcess(element.traffic, scenario.seed).counts(0, scenario.slots).tolist()
            for e, element in enumerate(network.elements)
            if element.traffic
        }
        on_air, across = self._transmissions(network.owned)
        for slot in range(scenario.slots):
            self._play(slot, on_air[slot], across)
        for e, queue in enumerate(self._queues):
            self._flow(e).waits += [scenario.slots - born for born in queue]

    def _transmissions(self, owned):
        on_air, across = defaultdict(list), defaultdict(list)
        for message in self.messages:
            if message["kind"] == "report":
                review = self.reviews[message["review"]]
                for element, mask in zip(owned[message["sender"]], message["slots"], strict=True):
                    for offset in range(review["length"]):
                        if mask >> offset & 1:
                            on_air[review["slot"] + offset].append(element.index)
            elif message["kind"] == "packets":
                for slot, born, count in message["entries"]:
                    across[slot, message["step"]] += [born] * count
        return on_air, across

    def _play(self, slot, on_air, across):
        clear = [e for e in on_air if sum(self._meet(e, other) for other in on_air) == 1]
        self.collisions += len(on_air) - len(clear)
        for e in clear:
            self._send(slot, e, across[slot, e])
        for e in clear:
            for born in across[slot, e]:
                if (after := self._elements[e].downstream) is None:
                    self._flow(e).delivered.append((slot, slot - born))
                else:
                    self._join(slot, after, born)
        for e, counts in self._arrivals.items():
            self._flow(e).arrived += counts[slot]
            for _ in range(counts[slot]):
                self._join(slot, e, slot)
        for e, queue in enumerate(self._queues):
            self.held[self._ends(e)[0]] += len(queue)

    def _send(self, slot, e, survivors):
        queue, ends = self._queues[e], self._ends(e)
        sent = [queue.popleft() for _ in range(min(len(queue), self._rates[frozenset(ends)]))]
        assert Counter(survivors) <= Counter(sent), f"the playback went astray in slot {slot}"
        self._flow(e).dropped += [(slot, "link")] * (len(sent) - len(survivors))
        self.sent[ends[0]] += len(sent)
        self.busy.update(ends if sent else ())

    def _join(self, slot, e, born):
        if len(self._queues[e]) == self.scenario.nodes[self._elements[e].transmitter].buffer:
            self._flow(e).dropped.append((slot, "buffer"))
        else:
            self._queues[e].append(born)

    def _flow(self, e):
        return self.flows[self.scenario.flows[self._elements[e].flow].name]

    def _ends(self, e):
        return self._ids[self._elements[e].transmitter], self._ids[self._elements[e].receiver]

    def _meet(self, e, other):
        return not set(self._ends(e)).isdisjoint(self._ends(other))
