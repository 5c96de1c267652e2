"""Drawing the network that a report is about, and its routes."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from qwdr.analysis.capacity import Capacity, capacity
from qwdr.analysis.causes import QUICK_ELEMENTS
from qwdr.analysis.planning.table import as_played
from qwdr.views.node_positions import positions
from qwdr.views.reports.figures import FAINT, INK, SERIES, SOFT, Figure, Spec, figure, label, values
from qwdr_node.policies import traits_of
from qwdr_scenarios.arrays import Floats
from qwdr_scenarios.errors import some
from qwdr_scenarios.format.schema import Scenario
from qwdr_scenarios.network.graph import Element, Network

Route = list[tuple[Element, float]]
"""A flow's links, each with the share of its packets that crossed it."""
_MOST_LABELLED = 40
_MOST_ROUTES = 100
_MOMENTS = 101
_WIDTHS = 8  # A trace has one width, and traces are slow to draw.


class DrawnNetwork:
    """Where a network is drawn, in what colours, and what limits it."""

    def __init__(self, scenario: Scenario, worst_first: Sequence[int]) -> None:
        played = as_played(scenario)
        traits = traits_of(played.policy.name, minislot=played.control_minislot)
        self.scenario, self.network = scenario, Network(played, traits)
        self.ranked = list(worst_first) if len(worst_first) > len(SERIES) else sorted(worst_first)
        """The flows: in scenario order while each can have a colour, and else the worst first."""
        self.featured = dict(zip(self.ranked, SERIES, strict=False))
        """The flows that have a colour, with that colour."""

    def colour(self, flow: int) -> str:
        return self.featured.get(flow, FAINT)

    def route(self, flow: int) -> Route:
        """For a dynamic flow this is only its shortest route, since a run decides the rest."""
        return [(element, 1.0) for element in self.network.fixed.carriers[flow]]

    @cached_property
    def links(self) -> list[tuple[int, int]]:
        index = self.network.index
        return [(index[link.start], index[link.end]) for link in self.scenario.links]

    @cached_property
    def spots(self) -> Floats:
        """Where the nodes are, when they are most spread out. Flights start in one spot."""
        nodes = self.scenario.nodes
        given = [(n.path[0][1], n.path[0][2]) if n.path else (n.x, n.y) for n in nodes]
        if self.scenario.moves and all(node.position for node in nodes):
            slots = np.linspace(0, self.scenario.slots, _MOMENTS)
            places = np.array(
                [track.at(slots)[0][:, :2] for track in self.scenario.geometry.tracks]
            )
            given = [(x, y) for x, y in places[:, spread(places).argmax()].tolist()]
        return np.array(positions(given, self.links))

    @cached_property
    def capacity(self) -> Capacity | None:
        """None if the network is large or moves, or nothing limits it."""
        is_known = len(self.network.elements) <= QUICK_ELEMENTS and not self.scenario.moves
        found = capacity(self.scenario) if is_known else None
        return found if found and found.bottlenecks else None

    def tightest(self, found: Capacity) -> str:
        limit = found.bottlenecks[0]
        before = ", before any event" if self.scenario.events else ""
        place = limit.description[0].upper() + limit.description[1:]
        return f"{place}, carrying {some(limit.flows, 4)}{before}."


def spread(places: Floats) -> Floats:
    """From [node, moment, axis]: the nodes' mean square distance from their middle, by moment."""
    return np.asarray(places.var(axis=0).sum(axis=1))


def map_height(drawing: DrawnNetwork) -> int:
    return int(np.clip(140 + 420 * drawing.spots[:, 1].max(), 260, 560))


def map_layout(drawing: DrawnNetwork) -> Spec:
    (width, height), pad = drawing.spots.max(axis=0).tolist(), 0.07
    return {
        "xaxis": {"visible": False, "range": [-pad, width + pad]},
        "yaxis": {"visible": False, "range": [-pad, height + pad], "scaleanchor": "x"},
        "legend": {"y": 0, "yanchor": "top", "maxheight": 70, "tracegroupgap": 0},
        "margin": {"l": 0, "r": 0, "t": 0, "b": 72, "autoexpand": False},
    }


def backdrop(drawing: DrawnNetwork) -> Spec:
    return segments(drawing.spots[drawing.links], {"color": FAINT, "width": 0.7})


def node_marks(drawing: DrawnNetwork) -> Spec:
    ids = drawing.network.ids
    labelled = len(ids) <= _MOST_LABELLED
    inside = labelled and max(map(len, ids)) <= 3
    return points(
        drawing.spots,
        mode="markers+text" if labelled else "markers",
        text=[label(name, 14) for name in ids],
        textposition="middle center" if inside else "top center",
        textfont={"size": 11, "color": INK},
        hovertext=[f"node {label(name)}" for name in ids],
        marker={
            "size": 21 if inside else float(np.clip(70 / np.sqrt(len(ids)), 3, 10)),
            "color": "white",
            "opacity": 1,
            "line": {"color": SOFT, "width": 1},
        },
    )


def points(spots: Floats, **more: Any) -> Spec:
    x, y = map(values, spots.T)
    return {"x": x, "y": y, "mode": "markers", "hoverinfo": "text", "showlegend": False} | more


def segments(ends: Iterable[Floats], line: Spec) -> Spec:
    path = [spot for a, b in ends for spot in (a, b, (np.nan, np.nan))]
    return points(np.reshape(path, (-1, 2)), mode="lines", line=line, hoverinfo="skip")


def routes_figure(drawing: DrawnNetwork) -> Figure:
    """A line's width shows the share of the flow on that link."""
    spots, small = drawing.spots, len(drawing.spots) <= _MOST_LABELLED
    routes = {f: drawing.route(f) for f in drawing.ranked[:_MOST_ROUTES]}
    lanes = Counter(_pair(element) for f in drawing.featured for element, _ in routes[f])
    taken: Counter[tuple[int, ...]] = Counter()
    traces = [backdrop(drawing)]
    for f, route in routes.items():
        by_width: dict[float, list[tuple[Floats, Floats, float]]] = {}
        for element, share in route:
            pair = _pair(element)
            dx, dy = spots[pair[1]] - spots[pair[0]]
            lane = taken[pair] - (lanes[pair] - 1) / 2 if f in drawing.featured else 0
            taken[pair] += 1
            shift = np.array([-dy, dx]) / (np.hypot(dx, dy) or 1) * lane * (0.006 + 0.006 * small)
            start, end = spots[[element.transmitter, element.receiver]] + shift
            width = 2.5 if small else 2
            if f in drawing.network.dynamic:
                width *= 2 * math.ceil(min(share, 1) * _WIDTHS) / _WIDTHS
            by_width.setdefault(width, []).append((start, end, share))
        for i, (width, hops) in enumerate(by_width.items()):
            trace = _route_trace(drawing, f, hops, width, 12 if small else 8)
            traces.append(trace | {"showlegend": not i})
    traces.append(node_marks(drawing))
    return figure("routes", "Routes", traces, map_height(drawing), **map_layout(drawing))


def _pair(element: Element) -> tuple[int, ...]:
    return tuple(sorted((element.transmitter, element.receiver)))


def _route_trace(
    drawing: DrawnNetwork,
    f: int,
    hops: list[tuple[Floats, Floats, float]],
    width: float,
    arrow: int,
) -> Spec:
    name = label(drawing.scenario.flows[f].name)
    path = [spot for a, b, _ in hops for spot in (a, (a + b) / 2, b, (np.nan, np.nan))]
    told = [text for *_, share in hops for text in ("", f"{name}: {share:.0%}", "", "")]
    sizes = [0, min(arrow + 2, 5 + 3 * width) if f in drawing.network.dynamic else arrow, 0, 0]
    marker = {"symbol": "arrow", "angleref": "previous", "size": sizes * len(hops), "opacity": 1}
    return points(
        np.array(path),
        name=name,
        legendgroup=f"flow {f}",
        hovertext=told if f in drawing.network.dynamic else name,
        mode="lines+markers",
        line={"color": drawing.featured.get(f, INK), "width": width},
        marker=marker | {"line": {"width": 0}},
        visible=f in drawing.featured or "legendonly",
    )
