"""Node-link JSON, as networkx, D3, vis.js and Cytoscape write it."""

from collections.abc import Iterator, Sequence
from typing import Any

from qwdr.topology.attributes import Attributes, as_flag, as_number, first
from qwdr.topology.formats.records import records
from qwdr.topology.model import Demand, Topology
from scenarios.errors import InputError, shown


def read(data: dict[str, Any], origin: str) -> Topology:
    topology = Topology(origin, "node-link JSON")
    for holder in ("elements", "graph"):
        if "nodes" not in data and isinstance(data.get(holder), dict) and "nodes" in data[holder]:
            data = data[holder]
    if not data.keys() & {"nodes", "links", "edges"}:
        raise InputError(
            f"{origin}: has no `nodes`, `links` or `edges`; export it as node-link JSON"
        )
    listed = []
    for i, (where, node) in enumerate(records(topology, data, "nodes")):
        given = first(node, "id", "nodeid", "key", "name", "label")
        listed.append(topology.add_node(where, i if given is None else given, node))
    links = list(records(topology, data, "links", "edges"))
    directed = bool(as_flag(data.get("directed")))
    topology.rows_are_directions = not as_flag(data.get("multigraph"))
    for (where, link), ends in zip(links, link_ends(links, listed), strict=True):
        topology.add_link(where, ends, link, directed or bool(as_flag(link.get("directed"))))
    graph = data.get("graph")
    _read_demands(topology, graph if isinstance(graph, dict) and "demands" in graph else data)
    return topology


def link_ends(
    links: Sequence[tuple[str, Attributes]], listed: Sequence[str | None]
) -> list[tuple[Any, Any]]:
    """Each link's ends. Old D3 and networkx give positions in the list of nodes, not ids."""
    pairs = [_ends(link) for _, link in links]
    ends = [end for pair in pairs for end in pair]
    in_list = all(type(end) is int and 0 <= end < len(listed) for end in ends)
    if in_list and not set(map(str, ends)) <= set(listed):
        return [(listed[a], listed[b]) for a, b in pairs]
    return pairs


def _ends(link: Attributes) -> tuple[Any, Any]:
    a, b = first(link, "source", "from", "src"), first(link, "target", "to", "dst", "destination")
    # A running D3 layout replaces each id with the node itself.
    return a.get("id") if isinstance(a, dict) else a, b.get("id") if isinstance(b, dict) else b


def _read_demands(topology: Topology, holder: dict[str, Any]) -> None:
    for where, source, destination, given in _demands(topology, holder):
        a, b = topology.name(where, source, "source"), topology.name(where, destination, "target")
        volume = as_number(given)
        if volume is None or not 0 <= volume <= 1e30:
            topology.faults.add(where, f"a demand should be 0 or more, not {shown(given)}")
        elif a is not None and b is not None:
            topology.demands.append(Demand(a, b, volume, rate_stated=True))


def _demands(topology: Topology, holder: dict[str, Any]) -> Iterator[tuple[str, Any, Any, Any]]:
    matrix = holder.get("demands")
    if isinstance(matrix, dict) and all(
        isinstance(row, dict) and "source" not in row for row in matrix.values()
    ):
        for a, row in matrix.items():
            yield from ((f"demands.{a}.{b}", a, b, volume) for b, volume in row.items())
        return
    for where, demand in records(topology, holder, "demands"):
        volume = first(demand, "rate", "demand", "demandvalue", "value", "volume", "weight")
        yield where, *_ends(demand), 1 if volume is None else volume
