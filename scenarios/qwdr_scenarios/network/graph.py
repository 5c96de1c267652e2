"""A loaded scenario as indexed elements and interference sets, the form that engines use."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from qwdr_scenarios.arrays import Floats
from qwdr_scenarios.format.schema import Scenario
from qwdr_scenarios.network.arrivals import Traffic
from qwdr_scenarios.network.cells import Table
from qwdr_scenarios.network.channels import DirectedLink, Links
from qwdr_scenarios.network.conflicts import Members, colouring, interference_sets
from qwdr_scenarios.network.timeline import Timeline
from qwdr_scenarios.network.topology import Topology, on_fixed_routes
from qwdr_scenarios.network.traits import Traits
from qwdr_scenarios.network.tries import apart


@dataclass(slots=True)
class Element:
    """A (transmitter, receiver, flow). Its index also names the transmitter's queue.

    Dynamic flows have one *shared* element on each directed link, which takes the best of them in
    each review. Its `flow` is one past the last, and its own queue stays empty.
    """

    index: int
    transmitter: int
    receiver: int
    flow: int
    link: int  # into `Network.directed_links`
    downstream: int | None = None  # the element that carries its packets on
    upstream: list[int] = field(default_factory=list)
    height: int = 0  # hops from the furthest source
    sets: Members = ()  # the transmitter's, the receiver's, then further sets
    traffic: Traffic | None = None
    hops: int = 0  # to the destination, on a fixed route
    shared: bool = False


class Plan(NamedTuple):
    length: int
    cells: tuple[tuple[int, ...], ...]
    """The slots of each of `Network.directed_links`."""


class Network:
    """Nodes and flows are indexed in scenario order, and elements in the order of their updates.

    The elements' queues come first. Then each node in turn has a queue for every dynamic flow.
    """

    def __init__(self, scenario: Scenario, traits: Traits | None = None) -> None:
        """`traits` are those of the scenario's policy. Only running it needs them."""
        self.scenario, self.traits = scenario, traits or Traits()
        self.stated = scenario
        """The scenario as its user gave it. It differs if `planned` has made this one's table."""
        self.plan: Plan | None = None
        """What a planned policy plays. Whoever starts a run supplies it."""
        self.timeline = Timeline(scenario)
        self.ids = [node.id for node in scenario.nodes]
        self.index = {node: i for i, node in enumerate(self.ids)}
        self.demands = [self.timeline.demands(flow) for flow in scenario.flows]
        triples = {
            (self.index[a], self.index[b], f)
            for f, flow in enumerate(scenario.flows)
            for route, _ in flow.branches
            for a, b in pairwise(route)
        }
        self.dynamic = [f for f, flow in enumerate(scenario.flows) if scenario.is_dynamic(flow)]
        self.destinations = [self.index[flow.end] for flow in scenario.flows]
        """The first of each flow's `ends`."""
        self.ends = [tuple(sorted({self.index[n] for n in flow.ends})) for flow in scenario.flows]
        self.table = Table(scenario) if scenario.plays_table else None
        self.led_on: dict[tuple[int, int], list[int]] = defaultdict(list)
        """Under a table: by link, the dynamic flows that may use it."""
        for f in self.dynamic if self.table else ():
            for a, b in self.table.links_of(scenario.flows[f]) if self.table else ():
                self.led_on[self.index[a], self.index[b]].append(f)
        if self.dynamic:
            shared: Collection[tuple[int, int]] = (
                self.led_on if self.table else self.topology.lengths
            )
            if not shared:  # no pair is ever in range, but an engine needs an element
                shared = {
                    (self.index[scenario.links[0].start], self.index[scenario.links[0].end]): 0
                }
            triples |= {(a, b, len(scenario.flows)) for a, b in shared}
        self._lay_out(sorted(triples))
        if scenario.policy.order == "colour":
            colours = colouring(self.find_interferers())
            self._lay_out(sorted(triples, key=lambda triple: (colours[triple[0]], triple)))
        self._connect()

    def _lay_out(self, triples: Sequence[tuple[int, int, int]]) -> None:
        self._link_of = {ends: i for i, ends in enumerate(dict.fromkeys(t[:2] for t in triples))}
        self.elements = [Element(i, *t, self._link_of[t[:2]]) for i, t in enumerate(triples)]
        # In a table, only cells on one channel conflict by a further set: see `Table.clashes`.
        self.sets = interference_sets(self.scenario, [t[:2] for t in triples], not self.table)
        self.owned: list[list[Element]] = [[] for _ in self.ids]
        for element in self.elements:
            element.sets = (element.transmitter, element.receiver)
            element.shared = element.flow == len(self.scenario.flows)
            self.owned[element.transmitter].append(element)
        for further in range(len(self.ids), len(self.sets)):
            for member in self.sets[further]:
                self.elements[member].sets += (further,)

    def _connect(self) -> None:
        self.routed = [e for e in self.elements if not e.shared]
        queue = {(self.ids[e.transmitter], e.flow): e for e in self.routed}
        self.carriers: dict[int, list[Element]] = defaultdict(list)  # by flow, on fixed routes
        for element in self.routed:
            self.carriers[element.flow].append(element)
            if onward := queue.get((self.ids[element.receiver], element.flow)):
                element.downstream = onward.index
                onward.upstream.append(element.index)
        self.traffic: dict[tuple[int, int], Traffic] = {}  # by (node, flow)
        for f, flow in enumerate(self.scenario.flows):
            for node, arrivals in flow.origins:
                rates = self.timeline.source_rates(flow, arrivals.rate)
                traffic = Traffic(flow=flow.name, node=node, arrivals=arrivals, rates=rates)
                self.traffic[self.index[node], f] = traffic
            for route, _ in flow.branches:
                queue[route[0], f].traffic = self.traffic[self.index[route[0]], f]
                for height, node in enumerate(route[:-1]):
                    queue[node, f].height = max(queue[node, f].height, height)
                    queue[node, f].hops = len(route) - 1 - height

    @cached_property
    def queues(self) -> list[tuple[int, int]]:
        """The (node, flow) of each queue."""
        own = [(e.transmitter, e.flow) for e in self.elements]
        return own + [(node, f) for node in range(len(self.ids)) for f in self.dynamic]

    def queues_at(self, node: int) -> list[int]:
        first = len(self.elements) + node * len(self.dynamic)
        return [*(e.index for e in self.owned[node]), *range(first, first + len(self.dynamic))]

    @cached_property
    def topology(self) -> Topology:
        return Topology(self.scenario, self.timeline)

    @cached_property
    def fixed(self) -> "Network":
        """The same network with every flow on a fixed route. A table's choices stay as they are."""
        free = self.dynamic and not self.table
        return Network(on_fixed_routes(self.scenario), self.traits) if free else self

    @cached_property
    def choices(self) -> dict[int, list[Element]]:
        """Under a table: by dynamic flow, the shared elements that it may use."""
        found: dict[int, list[Element]] = defaultdict(list)
        for e in self.elements:
            for f in self.led_on.get((e.transmitter, e.receiver), ()) if e.shared else ():
                found[f].append(e)
        return found

    def at_full_weight(self, flows: Collection[int]) -> "Network":
        """For analysis: the network in which these flows get all that `weight_scales_rate` allows.

        Their elements have faster links of their own, which fade with the real ones. Dynamic flows
        share their elements, so if one of them has the faster links, all do.
        """
        if not flows:
            return self
        network, factor = Network(self.scenario, self.traits), self.scenario.policy.most_scaling
        shared = any(f in flows for f in self.dynamic)
        numbers: dict[tuple[int, bool], int] = {}
        for e in network.elements:
            faster = shared if e.shared else e.flow in flows
            e.link = numbers.setdefault((e.link, faster), len(numbers))
        network.directed_links = [
            link.model_copy(update={"channel": link.channel.scaled(factor)}) if faster else link
            for link, faster in ((self.directed_links[h], faster) for h, faster in numbers)
        ]
        return network

    @cached_property
    def directed_links(self) -> list[DirectedLink]:
        """The directed links that some element uses."""
        links, pairs = Links(self.scenario), [(self.ids[a], self.ids[b]) for a, b in self._link_of]
        return [links.directed(a, b, self.timeline.link_outages(a, b)) for a, b in pairs]

    @cached_property
    def linked(self) -> list[Members]:
        """For each node, those at the other end of its links. Control messages go both ways."""
        found: list[set[int]] = [set() for _ in self.ids]
        for link in self.scenario.links:
            a, b = self.index[link.start], self.index[link.end]
            found[a].add(b)
            found[b].add(a)
        return [tuple(sorted(nodes)) for nodes in found]

    @cached_property
    def conflicts(self) -> list[Members]:
        """For each element, the others with which it shares a set."""
        return [
            tuple(sorted({member for k in e.sets for member in self.sets[k]} - {e.index}))
            for e in self.elements
        ]

    @cached_property
    def overlapping(self) -> list[Members]:
        """For each set, the sets with which it shares an element, itself included."""
        return [
            tuple(sorted({k for member in members for k in self.elements[member].sets}))
            for members in self.sets
        ]

    @cached_property
    def offered(self) -> Floats:
        """For each element of a fixed route, the mean transmissions a slot that it must make."""
        return self.offered_between(0, self.scenario.slots)

    def offered_between(self, start: int, stop: int) -> Floats:
        """`offered`, in the slots from `start` to `stop` - 1. Retries and copies count."""
        offered = np.zeros(len(self.elements))
        for element in sorted(self.routed, key=lambda element: element.height):
            tries = apart(self.directed_links[element.link])
            if element.traffic:
                offered[element.index] += element.traffic.mean_rate(start, stop)
            if element.downstream is not None:
                passed = tries.passed_on(self.scenario.duplicates)
                offered[element.downstream] += offered[element.index] * passed
            offered[element.index] *= tries.attempts
        return offered

    @cached_property
    def rate_factors(self) -> list[float]:
        """By flow, as `Scenario.rate_factor`. The last is 1, for the shared elements."""
        return [*map(self.scenario.rate_factor, self.scenario.flows), 1.0]

    def by_link(self, transmissions: Floats) -> Floats:
        """Sums over each link's elements, in the packets that its rate counts."""
        factors = [self.rate_factors[e.flow] for e in self.elements]
        return np.asarray(np.bincount([e.link for e in self.elements], transmissions / factors))

    def onward(self, element: Element) -> Iterator[Element]:
        """An element of a fixed route, and those after it up to the destination."""
        yield element
        while element.downstream is not None:
            element = self.elements[element.downstream]
            yield element

    def sets_of(self, node: int) -> list[int]:
        """The sets that hold any of a node's own elements."""
        return sorted({k for element in self.owned[node] for k in element.sets})

    def owners(self, elements: Iterable[int], but: int) -> Members:
        """The other nodes that own these elements, in the order of their updates."""
        found = dict.fromkeys(self.elements[e].transmitter for e in sorted(elements))
        return tuple(node for node in found if node != but)

    def conflicting_nodes(self, node: int) -> Members:
        return self.owners({r for e in self.owned[node] for r in self.conflicts[e.index]}, but=node)

    def find_interferers(self) -> list[Members]:
        """For each node, those whose projections change the sum of one of its sets."""
        found = []
        for node in range(len(self.ids)):
            felt = {m for k in self.sets_of(node) for m in self.overlapping[k]}
            found.append(self.owners({e for m in felt for e in self.sets[m]}, but=node))
        return found

    def buffer(self, node: int) -> int | None:
        return self.scenario.nodes[node].buffer or self.scenario.buffer

    def label(self, element: int) -> str:
        e = self.elements[element]
        flow = "any flow" if e.shared else self.scenario.flows[e.flow].name
        return f"{self.ids[e.transmitter]} → {self.ids[e.receiver]} ({flow})"


def offered_rate(network: Network, flow: int) -> float:
    """The mean packets a slot that a flow is offered over the run, after `load` and events."""
    origins = [network.index[node] for node, _ in network.scenario.flows[flow].origins]
    sources = [e.transmitter for e in network.carriers[flow] if e.traffic] or origins
    return sum(network.traffic[n, flow].mean_rate(0, network.scenario.slots) for n in sources)
