"""From a file's nodes and edges to those that a scenario allows. Every change leaves a note."""

from collections import Counter, defaultdict
from typing import NamedTuple

import networkx

from qwdr.importing import bursts, geometry, link_rates, sampling
from qwdr.importing.attributes import LINK_STATUS, MEDIUM, as_flag, is_online, medium
from qwdr.importing.bursts import Bursts
from qwdr.importing.raw import Edge, RawTopology
from qwdr.importing.settings import Reading
from qwdr_scenarios.errors import InputError, some
from qwdr_scenarios.files.places import (
    Position,
    look_like_degrees,
    middle_of,
    origin_note,
    points,
    project,
)
from qwdr_scenarios.format.conversions import SLOWEST

_WHOLE = 10**6  # A delivery ratio is rounded as a rate of this many parts.
Rated = tuple[float, float, Bursts | None]  # a rate, a mean loss, and any bursts of that


class RatedLink(NamedTuple):
    a: str
    b: str
    rate: float
    directed: bool = False
    gain: float = 1
    loss: float = 0
    bursts: Bursts | None = None

    def __str__(self) -> str:
        return f"{self.a} {'->' if self.directed else '-'} {self.b}"


def tidy(
    topology: RawTopology, reading: Reading, perfect: int, slot: str | None = None
) -> list[RatedLink]:
    """The links to keep. The topology is left with the sites to keep, placed on a plane."""
    _one_coordinate_system(topology)
    if reading.range is not None:
        _link_by_range(topology, reading.range)
    if not topology.edges:
        topology.faults.check()
        placed = any(site.position for site in topology.sites.values())
        fix = "add --range to link nodes that are close" if placed else "check the export"
        raise InputError(f"{topology.origin}: this {topology.kind} lists no links; {fix}")
    _leave_out(topology, reading)
    _note_lookalike_ids(topology)
    links = _merge(topology, _rates(topology, reading, perfect, slot), reading.directed)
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


def _rates(topology: RawTopology, reading: Reading, perfect: int, slot: str | None) -> list[Rated]:
    """The rate and loss of each edge, once the samples of a link have become one edge."""
    listed = topology.edges
    stated = link_rates.speeds(topology, reading, link_rates.asked_column(topology, reading))
    best = _WHOLE if reading.keep_loss or stated else perfect
    exact: list[float | None] = [best] * len(listed)
    if reading.range is None:
        exact = link_rates.rates(topology, reading, best)
    topology.faults.check()
    shares = [
        0 if _is_down(e, reading) else r and r / best for e, r in zip(listed, exact, strict=True)
    ]
    full: list[float | None] = [*(stated or [1.0] * len(listed))]
    exact = [
        0 if _is_down(edge, reading) else rate and rate * (speed or 0)
        for edge, rate, speed in zip(listed, exact, full, strict=True)
    ]
    exact, full = sampling.average(topology, reading.repeats, shares, exact, full)
    _note_unused(topology, listed)
    exact = [rate and rate / (speed or 1) for rate, speed in zip(exact, full, strict=True)]
    unstated = (edge for edge, rate in zip(topology.edges, exact, strict=True) if rate is None)
    topology.note("Links with no stated quality, given the full rate", unstated)
    rates = [best if rate is None else rate for rate in exact]
    if not (reading.keep_loss or stated):
        return [(_written(rate), 0, None) for rate in rates]
    speeds = [speed or 0 for speed in full] if stated else [perfect] * len(rates)
    pairs = list(zip(speeds, map(round, rates), strict=True))
    if not reading.keep_loss:
        return [(speed * part / best, 0, None) for speed, part in pairs]
    fits = bursts.fit_links(topology, slot) if reading.fit_bursts else [None] * len(pairs)
    if topology.samples and not reading.fit_bursts:
        topology.say("Losses are independent. --fit-bursts looks for bursts in the samples.")
    return [
        (speed, (best - part) / best, fit) if part else (0, 0, None)
        for (speed, part), fit in zip(pairs, fits, strict=True)
    ]


def _written(rate: float) -> float:
    """Enough figures for any measurement. A scenario allows no rate just above 0."""
    rate = round(rate, 4) if round(rate, 9) >= SLOWEST else 0
    return rate if rate % 1 else int(rate)


def _is_down(edge: Edge, reading: Reading) -> bool:
    return not reading.keep_offline and not is_online(edge.attributes, LINK_STATUS)


def _note_unused(topology: RawTopology, edges: list[Edge]) -> None:
    names: dict[str, None] = {}
    used = topology.used | link_rates.STRUCTURE
    for edge in edges:
        for name, value in edge.attributes.items():
            names[name] = None
            if (name in MEDIUM and medium({name: value})) or (
                name in (*LINK_STATUS, "vpn") and as_flag(value) is not None
            ):
                used.add(name)
    topology.note("Columns or attributes of links, not used", (n for n in names if n not in used))
    topology.note("Columns or attributes of nodes, not used", topology.unused)


def _note_lookalike_ids(topology: RawTopology) -> None:
    spellings = defaultdict(list)
    for node in topology.sites:
        spellings["".join(node.casefold().split()).lstrip("0")].append(node)
    topology.note(
        "Ids that differ only in case, spaces or leading zeros, kept as different nodes",
        (" and ".join(nodes) for nodes in spellings.values() if len(nodes) > 1),
    )


def _one_coordinate_system(topology: RawTopology) -> None:
    placed = [site for site in topology.sites.values() if site.position]
    if any(site.geographic for site in placed):
        for site in placed:
            site.position = site.position if site.geographic else None


def _link_by_range(topology: RawTopology, reach: float) -> None:
    topology.faults.check()
    placed = [site for site in topology.sites.values() if site.position]
    if topology.edges:
        raise InputError(f"{topology.origin}: lists its own links; drop --range")
    if len(placed) < 2:
        raise InputError(f"{topology.origin}: --range needs two nodes with positions; add them")
    spots = points([site.position or () for site in placed], placed[0].geographic)
    if not placed[0].geographic and look_like_degrees(spots, reach):
        topology.say(
            f"The positions look like degrees, but x and y were taken in the unit of --range "
            f"{reach:g}, which links every pair. If they are degrees, name them `latitude` and "
            "`longitude`."
        )
    unit = " m" if placed[0].geographic else ""
    for a, b in geometry.pairs_in_range(spots, reach):
        topology.edges.append(Edge(placed[a].id, placed[b].id, "--range"))
    if not topology.edges:
        raise InputError(
            f"{topology.origin}: no two nodes are within --range {reach:g}{unit}; "
            f"about {geometry.nearest_gap(spots) * 1.01:.3g} gives every node a neighbour"
        )
    topology.say(f"Nodes at most {reach:g}{unit} apart were linked.")


def _leave_out(topology: RawTopology, reading: Reading) -> None:
    offline = {node: None for node, site in topology.sites.items() if not site.online}
    if reading.keep_offline:
        topology.note("Offline nodes, kept", offline)
        offline = {}
    topology.note("Offline nodes, left out unless --keep-offline", offline)
    topology.sites = {node: site for node, site in topology.sites.items() if node not in offline}
    kept, media = [], [medium(edge.attributes) for edge in topology.edges]
    # Where nothing is called a radio link, the cables are the network: a backbone, for one.
    unwanted = {"cable", "tunnel"} if "radio" in media else {"tunnel"}
    # A row that is down beside one that is up stays, with rate 0: it is a direction or a sample.
    live = {frozenset((e.a, e.b)) for e in topology.edges if not _is_down(e, reading)}
    for edge, kind in zip(topology.edges, media, strict=True):
        if edge.a in offline or edge.b in offline:
            topology.note("Links to offline nodes, left out", [edge])
        elif edge.a == edge.b:
            topology.note("Self-loops, left out", [edge])
        elif frozenset((edge.a, edge.b)) not in live:
            topology.note("Links that are down, left out unless --keep-offline", [edge])
        elif kind in ("radio", None):
            kept.append(edge)
        elif reading.keep_wired or kind not in unwanted:
            topology.note("Non-radio links, kept as if they were radio links", [edge])
            kept.append(edge)
        else:
            topology.note("Non-radio links (cable, VPN), left out unless --keep-wired", [edge])
    topology.edges = kept


def _merge(topology: RawTopology, rates: list[Rated], directed: bool) -> list[RatedLink]:
    """One link for each pair of nodes, or one each way where the two differ."""
    written = {(edge.a, edge.b) for edge in topology.edges}
    best: dict[tuple[str, str], Rated] = {}
    halves = 0
    for edge, rate in zip(topology.edges, rates, strict=True):
        half = topology.rows_are_directions and (edge.b, edge.a) in written
        ways = [(edge.a, edge.b), (edge.b, edge.a)][: 1 if edge.directed or directed or half else 2]
        if any(way in best for way in ways):
            topology.note("Parallel links, merged into the best one", [edge])
        elif len(ways) == 1 and (edge.b, edge.a) in best:
            halves += 1
        for way in ways:
            best[way] = max(rate, best.get(way, rate), key=lambda r: (r[0] * (1 - r[1]), r[:2]))
    links, done = [], set()
    for (a, b), rate in best.items():
        back = best.get((b, a))
        if back != rate or (b, a) not in done:
            links.append(RatedLink(a, b, rate[0], back != rate, loss=rate[1], bursts=rate[2]))
        if back is None:
            topology.note("One-way links, kept as directed", links[-1:])
        done.add((a, b))
    if halves:
        topology.say(
            f"Links listed once in each direction ({halves}) became one link, "
            "or two directed ones where the rates differ."
        )
    return links


def _parts(topology: RawTopology, links: list[RatedLink], largest_only: bool) -> list[RatedLink]:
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


def place(topology: RawTopology) -> None:
    """Put the sites on a plane, each at a position of its own."""
    placed = [site for site in topology.sites.values() if site.position]
    if not placed:
        topology.say("No node has a position; links with a fixed rate need none.")
        return
    unplaced = (node for node, site in topology.sites.items() if not site.position)
    topology.note("Nodes with no usable position, kept without one", unplaced)
    positions = [site.position or () for site in placed]
    if placed[0].geographic:
        topology.say(origin_note(middle_of(positions)))
        positions = project(positions)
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
