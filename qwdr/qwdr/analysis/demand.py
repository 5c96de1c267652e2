"""What a scenario's traffic asks of its links over some slots."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from qwdr_node.policies import BUILT_IN
from qwdr_scenarios.network.channels import UNLIMITED, DirectedLink, mean_ack_loss, mean_loss
from qwdr_scenarios.network.graph import Element, Network
from qwdr_scenarios.network.timeline import is_down
from qwdr_scenarios.network.tries import (
    Tries,
    when_busy,
    when_idle,
    with_luckiest_acks,
    without_copies,
)

Use = tuple[int, int]  # (element, flow)
_NO_TRAFFIC = 1e-200  # packets a slot; less would overflow the factor


@dataclass(frozen=True)
class LinkDemand:
    """Amounts are in the packets that links' rates count, whatever the flows' own sizes."""

    network: Network
    span: range
    rates: Mapping[tuple[int, int], float]
    """By (node, flow), what the sources send in a slot."""
    lapsing: Collection[int] = ()
    """The flows whose copies take no air, since a deadline or a full buffer can drop them."""
    spacing: Mapping[int, float] = field(default_factory=dict)
    """By element, the slots from one of its cells to the next, under a fixed frame."""
    hopeful: bool = False
    """Whether senders are taken to know when bursts of loss come."""
    gone: Collection[int] = ()
    """Links that are known to carry nothing in the span, and need not be looked at."""

    def link_of(self, element: Element) -> DirectedLink:
        link = self.network.directed_links[element.link]
        flows = self.network.dynamic if element.shared else [element.flow]
        if link.loses_acks and any(f in self.lapsing for f in flows):
            return without_copies(link)
        return with_luckiest_acks(link) if self.hopeful else link

    def tries(self, element: Element) -> Tries:
        """A link is busy at the limit of its load. At other loads it may pass fewer packets on."""
        link, factor = self.link_of(element), self.network.rate_factors[element.flow]
        found = when_busy(link, factor, self.spacing.get(element.index, 1.0))
        if not self.hopeful:
            return found
        passed = min(found.delivered, when_idle(link, factor).delivered)
        return found._replace(delivered=passed, received=passed)

    @cached_property
    def carried(self) -> dict[int, dict[Use, float]]:
        """By link, the transmissions a slot on fixed routes, with retries and copies."""
        network = self.network
        carried: dict[int, dict[Use, float]] = defaultdict(dict)
        entering = [
            self.rates[e.transmitter, e.flow] if e.traffic else 0.0 for e in network.elements
        ]
        tries = {e.index: self.tries(e) for e in network.routed}
        for e in sorted(network.routed, key=lambda e: e.height):
            if e.downstream is not None:
                passed = tries[e.index].passed_on(network.scenario.duplicates)
                entering[e.downstream] += entering[e.index] * passed
        for e in network.routed:
            if entering[e.index] > _NO_TRAFFIC:
                carried[e.link][e.index, e.flow] = entering[e.index] * tries[e.index].attempts
        return dict(carried)

    @cached_property
    def origins(self) -> dict[tuple[int, int], float]:
        """The `rates` of the dynamic flows."""
        dynamic = set(self.network.dynamic)
        return {at: r for at, r in self.rates.items() if at[1] in dynamic and r > _NO_TRAFFIC}

    @cached_property
    def shared(self) -> list[Element]:
        """The elements over which those may be sent, while their links work."""
        elements = self.network.elements if self.origins else ()
        return [e for e in elements if e.shared and e.link not in self.gone]

    @property
    def links(self) -> list[int]:
        """Those of `shared` come first."""
        return list(dict.fromkeys([*(e.link for e in self.shared), *self.carried]))

    def works(self, link: DirectedLink) -> bool:
        """A packet that is never acknowledged and always sent again blocks its queue for ever."""
        unheard = mean_ack_loss(link) == 1 and not any(
            flow.deadline for flow in self.network.scenario.flows
        )
        blocks = link.retries == UNLIMITED and (mean_loss(link) == 1 or unheard)
        return not blocks and not is_down(link.outages, self.span.start)

    def cut_off(self, working: Sequence[Element]) -> list[list[Use]]:
        """For the origins that these elements do not join to their ends, the links in the way."""
        import networkx as nx  # here, since a run that has room to spare needs only `demand_in`

        graph = nx.DiGraph([(e.transmitter, e.receiver) for e in working])
        graph.add_nodes_from(range(len(self.network.ids)))
        ends = {end for _, f in self.origins for end in self.network.ends[f]}
        reaching = {end: nx.ancestors(graph, end) | {end} for end in ends}
        found: dict[frozenset[int], list[Use]] = defaultdict(list)
        for node, f in self.origins:
            if not any(node in reaching[end] for end in self.network.ends[f]):
                near = frozenset(nx.descendants(graph, node) | {node})
                leaving = [e for e in self.shared if e.transmitter in near]
                found[near] += [(e.index, f) for e in leaving if e.receiver not in near]
        return list(found.values())


def scalable_flows(network: Network) -> tuple[int, ...]:
    """Those that may exceed a link's rate. A plug-in can give weight to a flow with no target."""
    policy = network.scenario.policy
    return tuple(
        f
        for f, demands in enumerate(network.demands if policy.weight_scales_rate else ())
        if policy.name not in BUILT_IN or any(each.target for each in demands)
    )


def demand_in(
    network: Network,
    span: range,
    owed: bool = False,
    shares: Mapping[tuple[int, int], float] | None = None,
    scaled: Collection[int] | None = None,
    lapsing: Collection[int] = (),
) -> LinkDemand:
    """If `owed`, a flow with a deadline sends no copy, and only what its reliability needs.

    `shares` are factors on the sources' rates, by (node, flow). The `scaled` flows have the most
    that `weight_scales_rate` allows, and are by default all that it could apply to.
    """
    network = network.at_full_weight(scalable_flows(network) if scaled is None else scaled)
    rates = {at: each.mean_rate(span.start, span.stop) for at, each in network.traffic.items()}
    if shares:
        rates = {at: rate * shares[at] for at, rate in rates.items()}
    if owed:
        flows = network.scenario.flows
        lapsing = {f for f, flow in enumerate(flows) if flow.deadline}
        totals = np.bincount([f for _, f in rates], list(rates.values()))
        # Any one source may be given the whole of its flow's allowance of late packets.
        late = [(1 - flow.reliability) * bool(flow.deadline) for flow in flows] * totals
        rates = {at: max(0.0, rate - float(late[at[1]])) for at, rate in rates.items()}
    rates = {at: rate / network.rate_factors[at[1]] for at, rate in rates.items()}
    return LinkDemand(network, span, rates, lapsing)
