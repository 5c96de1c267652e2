"""Regular and random networks. The radio range is 1, so density does not depend on size."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from qwdr.importing import geometry, moving
from qwdr.importing.attributes import as_number
from qwdr.importing.drafting import Draft, draft
from qwdr.importing.raw import RawTopology, Site
from qwdr.importing.settings import Design, GraphShape, InterferenceModel, RoutingChoice, within
from qwdr.importing.tidying import RatedLink
from qwdr_scenarios import limits
from qwdr_scenarios.draws import Stream
from qwdr_scenarios.errors import InputError, suggest
from qwdr_scenarios.files.places import Position
from qwdr_scenarios.format.schema import Scenario

Layout = tuple[Sequence[Position], list[tuple[int, int]]]
_USUAL_SPEED = "1,10"
_DENSER = 1.1  # times --degree, from which the mean degree is mentioned


def generate(
    kind: str,
    nodes: int,
    flows: int | None = None,
    *,
    load: float = 0.5,
    max_hops: int | None = None,
    degree: float = 8,
    branching: int = 2,
    rate: int = 100,
    fading: bool = False,
    two_hop: bool = False,
    slots: int = 10_000,
    seed: int = 1,
    routing: str | None = None,
    deadline: float | None = None,
    reliability: float | None = None,
) -> Scenario:
    """The scenario that `qwdr generate` writes, loaded."""
    if kind not in list(GraphShape):
        raise InputError(f"unknown kind {kind!r}. {suggest(kind, map(str, GraphShape))}")
    if routing not in (None, *RoutingChoice):
        raise InputError(
            f"unknown routing {routing!r}. {suggest(str(routing), map(str, RoutingChoice))}"
        )
    design = Design(
        flows=flows,
        load=load,
        max_hops=max_hops,
        rate=rate,
        fading=fading,
        interference=InterferenceModel.TWO_HOP if two_hop else InterferenceModel.NODE,
        slots=slots,
        seed=seed,
        routing=RoutingChoice(routing) if routing else None,
        deadline=None if deadline is None else str(deadline),
        reliability=None if reliability is None else str(reliability),
    )
    return generate_draft(
        GraphShape(kind), nodes, design, degree=degree, branching=branching
    ).scenario


def generate_draft(
    shape: GraphShape,
    nodes: int,
    design: Design,
    *,
    degree: float = 8,
    branching: int = 2,
    area: str | None = None,
    speed: str | None = None,
    pause: str | None = None,
) -> Draft:
    within("--nodes", nodes, 3 if shape is GraphShape.RING else 2, limits.NODES)
    within("--degree", degree, 4, 1000)  # much below 4, no large part forms
    within("--branching", branching, 1, limits.NODES)
    if shape is GraphShape.WAYPOINT:
        return _waypoint(nodes, design, degree, area, speed, pause)
    if area or speed or pause:
        raise InputError("--area, --speed and --pause are for `generate waypoint`; drop them")
    layouts = {
        GraphShape.LINE: lambda: _grid(nodes, columns=nodes),
        GraphShape.RING: lambda: _ring(nodes),
        GraphShape.GRID: lambda: _grid(nodes, columns=math.isqrt(nodes - 1) + 1),
        GraphShape.TREE: lambda: _tree(nodes, branching),
        GraphShape.RANDOM: lambda: _random(nodes, degree, design.seed),
    }
    positions, pairs = layouts[shape]()
    name = f"{shape}-{nodes}"
    topology = RawTopology(name, str(shape))
    for i, position in enumerate(positions, 1):
        topology.add_site(Site(str(i), position=position))
    if shape is GraphShape.RANDOM and (mean := 2 * len(pairs) / nodes) > _DENSER * degree:
        topology.say(
            f"A node has {mean:.1f} neighbours on average, which is more than --degree {degree:g}. "
            "Nodes are placed again until all are connected, which draws them together; "
            "another --seed may come nearer."
        )
    links = []
    for a, b in pairs:
        # A tree cannot be drawn with short links, so a gain makes up for their length.
        gain = math.dist(positions[a], positions[b]) ** 2 if shape is GraphShape.TREE else 1
        links.append(RatedLink(str(a + 1), str(b + 1), design.rate, gain=round(gain, 4)))
    kind = "random geometric graph" if shape is GraphShape.RANDOM else shape
    title = f"A {kind} of {nodes} nodes and {len(links)} links, from seed {design.seed}."
    return draft(name, title, topology, links, design, reach=1)


def _waypoint(
    nodes: int,
    design: Design,
    degree: float,
    area: str | None,
    speed: str | None,
    pause: str | None,
) -> Draft:
    within("--nodes", nodes, 2, limits.MOVING_NODES)
    name = f"waypoint-{nodes}"
    topology = RawTopology(name, "waypoint")
    for i in range(1, nodes + 1):
        topology.add_site(Site(str(i)))
    design = moving.completed(design, topology)
    if area is None:
        reach = moving.radio_of(design).ranges[-1][0]
        area = f"{reach * math.sqrt(nodes * math.pi / degree):.4g}"
        topology.say(
            f"The square's side is {float(area):g} m (--area), which would give {degree:g} "
            "neighbours (--degree) to evenly spread nodes. Waypoints gather them in the middle."
        )
    if speed is None:
        topology.say(f"Speeds are from {_USUAL_SPEED.replace(',', ' to ')} m/s (--speed).")
    topology.movement = {"model": "waypoint"}
    for key, text in {"area": area, "speed": speed or _USUAL_SPEED, "pause": pause}.items():
        if text:
            parts = [as_number(part) or part.strip() for part in text.split(",")]
            topology.movement[key] = parts if parts[1:] else parts[0]
    title = f"{nodes} nodes on random waypoints, from seed {design.seed}."
    return draft(name, title, topology, moving.ever_linked(topology, design), design)


def _grid(nodes: int, columns: int) -> Layout:
    positions = [(i % columns, i // columns) for i in range(nodes)]
    beside = [(i - 1, i) for i in range(nodes) if i % columns]
    return positions, sorted(beside + [(i - columns, i) for i in range(columns, nodes)])


def _ring(nodes: int) -> Layout:
    radius = 0.5 / math.sin(math.pi / nodes)
    angles = [2 * math.pi * i / nodes for i in range(nodes)]
    positions = [(round(radius * math.cos(a), 4), round(radius * math.sin(a), 4)) for a in angles]
    return positions, [(i, (i + 1) % nodes) for i in range(nodes)]


def _tree(nodes: int, branching: int) -> Layout:
    """Filled level by level from node 1, with each level centred under the root."""
    positions: list[Position] = []
    width, depth = 1, 0
    while count := min(width, nodes - len(positions)):
        positions += [(i - (count - 1) / 2, -depth) for i in range(count)]
        width, depth = width * branching, depth + 1
    return positions, [((i - 1) // branching, i) for i in range(1, nodes)]


def _random(nodes: int, degree: float, seed: int) -> Layout:
    """Uniform in a square. Nodes outside the largest part are placed again until none is."""
    side = math.sqrt(nodes * math.pi / degree)
    stream, drawn = Stream(seed, "positions"), 0
    spots, strays = np.zeros((nodes, 2)), np.ones(nodes, dtype=bool)
    pairs: list[tuple[int, int]] = []
    while count := 2 * int(strays.sum()):
        spots[strays] = (side * stream.uniform(drawn, count)).round(4).reshape(-1, 2)
        drawn += count
        pairs = geometry.pairs_in_range(spots, 1)
        ends = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
        graph = coo_array((np.ones(len(pairs)), tuple(ends)), shape=(nodes, nodes))
        _, part = connected_components(graph, directed=False)
        alone = np.zeros(nodes, dtype=bool)  # rounding can put two nodes at one position
        alone[np.unique(spots, axis=0, return_index=True)[1]] = True
        strays = (part != np.bincount(part).argmax()) | ~alone
    return [tuple(spot) for spot in spots.tolist()], pairs
