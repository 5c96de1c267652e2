"""How full a table's cells are. Each link has its own cells, and no others.

A flow with a choice of cells takes the first that comes, whatever waits at the other end. So its
split between two parents is not chosen, as under dynamic routing, but follows from the cells.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from graphlib import TopologicalSorter
from typing import NamedTuple

from qwdr.analysis.demand import LinkDemand, Use
from qwdr_scenarios.network.channels import mean_ack_loss, mean_loss
from qwdr_scenarios.network.graph import Element, Network
from qwdr_scenarios.network.tries import apart, has_bursts


class CellLoad(NamedTuple):
    """Some flows on one link, and what they need as a share of the cells that they may use."""

    load: float
    uses: dict[Use, float]
    """Transmissions a slot."""
    exact: bool


def slots_of(network: Network, element: Element, flow: int | None = None) -> tuple[int, ...]:
    """The slots of the frame in which a flow, or else any, may use an element's link."""
    assert network.table
    name = None if flow is None else network.scenario.flows[flow].name
    by_flow = network.table.slots[network.ids[element.transmitter], network.ids[element.receiver]]
    usable = by_flow.values() if flow is None else (by_flow.get(key, ()) for key in (None, name))
    return tuple(sorted(slot for slots in usable for slot in slots))


def ways_out(network: Network, flow: int) -> dict[int, list[Element]]:
    """By node, the elements that a flow with a choice may take. A sender is before its parents."""
    out, order = defaultdict(list), TopologicalSorter[int]()
    for e in network.choices[flow]:
        out[e.transmitter].append(e)
        order.add(e.receiver, e.transmitter)
    return {node: out[node] for node in order.static_order() if node in out}


class CellLoads:
    def __init__(self, demand: LinkDemand) -> None:
        network = self.network = demand.network
        assert network.table
        self._table = table = network.table
        spacing = {
            e.index: table.frame / max(1, len(slots_of(network, e, e.flow))) for e in network.routed
        }
        self.demand = replace(demand, spacing=spacing)
        self.room = [
            link.channel.mean_in(link, demand.span) / table.frame for link in network.directed_links
        ]
        """By link, the transmissions a slot that one cell gives."""
        self.works = [
            bool(room) and demand.works(link)
            for room, link in zip(self.room, network.directed_links, strict=True)
        ]
        self.ways = {f: ways_out(network, f) for f in {f: None for _, f in demand.origins}}

    def loss(self, element: Element) -> float:
        """A cell towards a dead parent spends a try too."""
        return mean_loss(self.demand.link_of(element)) if self.works[element.link] else 1.0

    def cut_off(self) -> Iterator[dict[Use, float]]:
        """For each flow with a choice that has a source with no way through, the dead links."""
        for f, ways in self.ways.items():
            reaching = set(self.network.ends[f])
            for node, out in reversed(ways.items()):
                if any(self.works[e.link] and e.receiver in reaching for e in out):
                    reaching.add(node)
            stuck = ways.keys() - reaching
            if any((node, f) in self.demand.origins for node in stuck):
                dead = (e for node in stuck for e in ways[node] if not self.works[e.link])
                yield {(e.index, f): 1.0 for e in dead}

    def split(self, weights: Mapping[Use, float] | None = None) -> dict[Use, float]:
        """The transmissions a slot of the flows with a choice, if tries are shared by `weights`.

        By default every cell gets as many, as at a node that always has a packet.
        """
        network, demand, sent = self.network, self.demand, {}
        for f, ways in self.ways.items():
            entering: dict[int, float] = defaultdict(float)
            for node, out in ways.items():
                parts = [weights.get((e.index, f), 0.0) for e in out] if weights else []
                if not any(parts):
                    parts = [(self.room[e.link] or 1) * len(slots_of(network, e, f)) for e in out]
                shares = [(e, part / sum(parts)) for e, part in zip(out, parts, strict=True)]
                attempts, passed = self._tries(shares)
                packets = entering[node] + demand.origins.get((node, f), 0.0)
                for e, share in shares if packets else ():
                    sent[e.index, f] = packets * attempts * share
                    entering[e.receiver] += packets * passed * share * (1 - self.loss(e))
        return sent

    def _tries(self, shares: list[tuple[Element, float]]) -> tuple[float, float]:
        """A packet's tries over a node's links, and those that count if they get across."""
        links = [self.demand.link_of(e) for e, _ in shares]
        across = [share * (1 - self.loss(e)) for e, share in shares]
        if not (through := min(1.0, sum(across))):
            return 1.0, 0.0
        unheard = sum(a * mean_ack_loss(link) for a, link in zip(across, links, strict=True))
        mixed = {"loss": 1 - through, "ack_loss": min(1.0, unheard / through), "back": None}
        most = max(links, key=lambda link: link.retries)
        plain = most.channel.without_losses(lambda loss: 1.0) if most.channel.mean_loss else None
        tries = apart(most.model_copy(update=mixed | {"channel": plain or most.channel}))
        # Two parents cannot tell that the other has the packet, so each passes a copy on.
        duplicates = "forwarded" if len(shares) > 1 else self.network.scenario.duplicates
        return tries.attempts, tries.passed_on(duplicates) / through

    def loads(self, split: Mapping[Use, float], clashing: bool = True) -> Iterator[CellLoad]:
        """The fullest cells of each link. Those that clash count only if `clashing`."""
        network, elements = self.network, self.network.elements
        by_link = defaultdict(dict, {h: dict(uses) for h, uses in self.demand.carried.items()})
        for use, sent in split.items():
            if self.works[h := elements[use[0]].link]:
                by_link[h][use] = sent
        plain = [
            not (link.hopping and link.retries) and not (link.retries and has_bursts(link))
            for link in network.directed_links
        ]
        steady = {f: all(plain[e.link] for e in way) for f, way in network.carriers.items() if way}
        for h, uses in by_link.items():
            link, rooms = network.directed_links[h], defaultdict[str | None, float](float)
            for c in self._table.of_link[link.transmitter, link.receiver]:
                usable = self.works[h] and (clashing or not self._table.clashes[c])
                rooms[self._table.cells[c].flow] += self.room[h] * usable
            own = {use: rooms[network.scenario.flows[use[1]].name] for use in uses}
            # Those whose own cells go least far compete for the cells that name no flow.
            order = sorted(uses, key=lambda use: own[use] / (uses[use] or math.inf))
            need, room, worst = 0.0, rooms[None], (0.0, 0)
            for count, use in enumerate(order, 1):
                need, room = need + uses[use], room + own[use]
                if uses[use]:
                    worst = max(worst, (need / room if room else math.inf, count))
            if group := {use: uses[use] for use in order[: worst[1]] if uses[use]}:
                # A frame may be in step with a trace, and retries with bursts or with the hopping.
                exact = not link.channel.is_timed and all(steady.get(f) for _, f in group)
                yield CellLoad(worst[0], group, exact)
