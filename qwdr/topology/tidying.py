"""From a file's nodes and edges to those that a scenario allows. Every change leaves a note."""

from collections import Counter
from typing import NamedTuple

import networkx

from qwdr.topology import geometry, quality
from qwdr.topology.attributes import Position, medium
from qwdr.topology.model import Edge, Topology
from qwdr.topology.settings import Reading
from scenarios.errors import InputError, some


class RatedLink(NamedTuple):
    a: str
    b: str
    rate: int
    directed: bool = False
    gain: float = 1

    def __str__(self) -> str:
        return f"{self.a} {'->' if self.directed else '-'} {self.b}"


def tidy(topology: Topology, reading: Reading, perfect: int) -> list[RatedLink]:
    """The links to keep. The topology is left with the sites to keep, placed on a plane."""
    _one_coordinate_system(topology)
    if reading.range is not None:
        _link_by_range(topology, reading.range)
    if not topology.edges:
        topology.faults.check()
        placed = any(site.position for site in topology.sites.values())
        mend = "add --range to link nodes that are close" if placed else "check the export"
        raise InputError(f"{topology.origin}: this {topology.kind} lists no links; {mend}")
    _leave_out(topology, reading)
    if reading.range is None:
        rates = quality.rates(topology, reading, perfect)
    else:
        rates = [perfect] * len(topology.edges)
    topology.faults.check()
    links = _merge(topology, rates, reading.directed)
    dead = [link for link in links if not link.rate]
    topology.note("Links too poor to carry a packet, kept with rate 0", dead)
    if len(dead) == len(links):
        raise InputError(
            f"{topology.origin}: no usable link is left between two nodes; "
            "try --keep-wired, --keep-offline, a higher --rate or --metric none"
        )
    links = _parts(topology, links, reading.largest_part)
    place(topology)
    return links


def _one_coordinate_system(topology: Topology) -> None:
    placed = [site for site in topology.sites.values() if site.position]
    if any(site.geographic for site in placed):
        for site in placed:
            site.position = site.position if site.geographic else None


def _link_by_range(topology: Topology, reach: float) -> None:
    topology.faults.check()
    placed = [site for site in topology.sites.values() if site.position]
    if topology.edges:
        raise InputError(f"{topology.origin}: lists its own links; drop --range")
    if len(placed) < 2:
        raise InputError(f"{topology.origin}: --range needs two nodes with positions; add them")
    spots = geometry.points([site.position or () for site in placed], placed[0].geographic)
    unit = " m" if placed[0].geographic else ""
    for a, b in geometry.pairs_in_range(spots, reach):
        topology.edges.append(Edge(placed[a].id, placed[b].id, "--range"))
    if not topology.edges:
        raise InputError(
            f"{topology.origin}: no two nodes are within --range {reach:g}{unit}; "
            f"about {geometry.nearest_gap(spots) * 1.01:.3g} gives every node a neighbour"
        )
    topology.say(f"Nodes at most {reach:g}{unit} apart were linked.")


def _leave_out(topology: Topology, reading: Reading) -> None:
    offline = {node: None for node, site in topology.sites.items() if not site.online}
    if reading.keep_offline:
        topology.note("Offline nodes, kept", offline)
        offline = {}
    topology.note("Offline nodes, left out unless --keep-offline", offline)
    topology.sites = {node: site for node, site in topology.sites.items() if node not in offline}
    kept, media = [], [medium(edge.attributes) for edge in topology.edges]
    # Where nothing is called a radio link, the cables are the network: a backbone, for one.
    unwanted = {"cable", "tunnel"} if "radio" in media else {"tunnel"}
    for edge, kind in zip(topology.edges, media, strict=True):
        if edge.a in offline or edge.b in offline:
            topology.note("Links to offline nodes, left out", [edge])
        elif edge.a == edge.b:
            topology.note("Self-loops, left out", [edge])
        elif kind in ("radio", None):
            kept.append(edge)
        elif reading.keep_wired or kind not in unwanted:
            topology.note("Non-radio links, kept as if they were radio links", [edge])
            kept.append(edge)
        else:
            topology.note("Non-radio links (cable, VPN), left out unless --keep-wired", [edge])
    topology.edges = kept


def _merge(topology: Topology, rates: list[int], directed: bool) -> list[RatedLink]:
    """One link for each pair of nodes, or one each way where the two differ."""
    written = {(edge.a, edge.b) for edge in topology.edges}
    best: dict[tuple[str, str], int] = {}
    halves = 0
    for edge, rate in zip(topology.edges, rates, strict=True):
        half = topology.rows_are_directions and (edge.b, edge.a) in written
        ways = [(edge.a, edge.b), (edge.b, edge.a)][: 1 if edge.directed or directed or half else 2]
        if any(way in best for way in ways):
            topology.note("Parallel links, merged into the best one", [edge])
        elif len(ways) == 1 and (edge.b, edge.a) in best:
            halves += 1
        for way in ways:
            best[way] = max(rate, best.get(way, 0))
    links, done = [], set()
    for (a, b), rate in best.items():
        back = best.get((b, a))
        if back != rate or (b, a) not in done:
            links.append(RatedLink(a, b, rate, directed=back != rate))
        if back is None:
            topology.note("One-way links, kept as directed", links[-1:])
        done.add((a, b))
    if halves:
        topology.say(
            f"Links listed once in each direction ({halves}) became one link, "
            "or two directed ones where the rates differ."
        )
    return links


def _parts(topology: Topology, links: list[RatedLink], largest_only: bool) -> list[RatedLink]:
    graph = networkx.Graph()
    graph.add_nodes_from(topology.sites)
    graph.add_edges_from(link[:2] for link in links if link.rate)
    parts = sorted(networkx.connected_components(graph), key=len, reverse=True)
    if len(parts) == 1:
        return links
    sizes = some([str(len(part)) for part in parts], 6)
    found = f"The network is disconnected: {len(parts)} parts, with {sizes} nodes."
    if not largest_only:
        topology.say(f"{found} All were kept; --largest-part keeps only the first.")
        topology.note("Nodes with no usable link, kept idle", networkx.isolates(graph))
        return links
    topology.say(found)
    others = [node for node in topology.sites if node not in parts[0]]
    topology.note("Nodes outside the largest part, left out with their links", others)
    topology.sites = {node: site for node, site in topology.sites.items() if node in parts[0]}
    return [link for link in links if link.a in parts[0] and link.b in parts[0]]


def place(topology: Topology) -> None:
    """Put the sites on a plane, each at a position of its own."""
    placed = [site for site in topology.sites.values() if site.position]
    if not placed:
        topology.say("No node has a position; links with a fixed rate need none.")
        return
    unplaced = (node for node, site in topology.sites.items() if not site.position)
    topology.note("Nodes with no usable position, kept without one", unplaced)
    positions = [site.position or () for site in placed]
    if placed[0].geographic:
        positions = geometry.project(positions)
        topology.say("Latitude and longitude became metres east (x) and north (y) of the middle.")
    step = 0.01 if placed[0].geographic else max(1e-6, max(abs(p[0]) for p in positions) * 1e-9)
    taken = {_in_space(position) for position in positions}
    sharers: Counter[Position] = Counter()
    for site, (x, *rest) in zip(placed, positions, strict=True):
        spot, site.position = _in_space((x, *rest)), (x, *rest)
        if spot in sharers:
            while _in_space(site.position) in taken:
                site.position = (round(x + step * sharers[spot], 9), *rest)
                sharers[spot] += 1
            taken.add(_in_space(site.position))
            topology.note(
                f"Nodes at zero distance from another, moved by steps of {step:g}", [site.id]
            )
        else:
            sharers[spot] = 1


def _in_space(position: Position) -> Position:
    return (*position, 0.0)[:3]
