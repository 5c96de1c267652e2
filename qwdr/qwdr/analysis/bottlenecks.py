"""The limits that the capacity LP proves, in the scenario's own names."""

from collections.abc import Mapping, Sequence
from typing import Literal

import networkx as nx

from qwdr.analysis.needs import Use
from qwdr_scenarios.errors import some
from qwdr_scenarios.format.fields import Model
from qwdr_scenarios.network.graph import Element, Network
from qwdr_scenarios.network.schedules import is_matching

Kind = Literal["link", "node", "set", "odd set", "links"]


class Bottleneck(Model):
    """Links that would limit the load even if all others were idle."""

    kind: Kind
    description: str
    max_load_factor: float
    """The factor that these links alone allow."""
    nodes: tuple[str, ...]
    """The one node, for the kind `node`. Otherwise the ends of the links."""
    links: tuple[tuple[str, str], ...]
    """Each as (transmitter, receiver), the costliest first."""
    flows: tuple[str, ...]
    """The flows on those links, the costliest first."""


def bottleneck(network: Network, costs: Mapping[Use, float], factor: float) -> Bottleneck:
    """Name a group of flows on links. `costs` holds each one's part in the limit."""
    elements = [network.elements[e] for e, _ in costs]
    by_link: dict[tuple[str, str], float] = {}
    by_flow: dict[str, float] = {}
    for e, ((_, f), cost) in zip(elements, costs.items(), strict=True):
        link = network.ids[e.transmitter], network.ids[e.receiver]
        flow = network.scenario.flows[f].name
        by_link[link] = by_link.get(link, 0) + cost
        by_flow[flow] = by_flow.get(flow, 0) + cost
    links = sorted(by_link, key=lambda link: -by_link[link])
    kind, nodes = _classify(network, elements)
    names = [network.ids[node] for node in nodes]
    listed = some((f"{a} → {b}" for a, b in links), 6)
    descriptions = {
        "link": f"link {listed}",
        "node": f"node {names[0]}",
        "set": f"the interference set with {listed}",
        "odd set": f"the odd set of nodes {some(names, 9)}",
        "links": f"the links {listed}",
    }
    return Bottleneck(
        kind=kind,
        description=descriptions[kind],
        max_load_factor=factor,
        nodes=tuple(names),
        links=tuple(links),
        flows=tuple(sorted(by_flow, key=lambda flow: -by_flow[flow])),
    )


def _classify(network: Network, elements: Sequence[Element]) -> tuple[Kind, list[int]]:
    graph = nx.Graph([(e.transmitter, e.receiver) for e in elements])
    nodes = sorted(graph)
    shared = set(elements[0].sets).intersection(*(e.sets for e in elements))
    if len(nodes) == 2:
        return "link", nodes
    if shared:
        return ("node", [min(shared)]) if min(shared) < len(network.ids) else ("set", nodes)
    odd = len(nodes) % 2 and nx.is_biconnected(graph) and not nx.is_bipartite(graph)
    return "odd set" if odd and is_matching([e.sets for e in elements]) else "links", nodes
