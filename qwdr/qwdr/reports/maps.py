"""Drawing a network and its routes."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from qwdr.reports.figures import FAINT, INK, SOFT, Figure, Spec, figure, label, values
from qwdr.reports.subject import Subject
from qwdr_scenarios.arrays import Floats

_MOST_LABELLED = 40
_MOST_ROUTES = 100


def map_height(subject: Subject) -> int:
    return int(np.clip(140 + 420 * subject.spots[:, 1].max(), 260, 560))


def map_layout(subject: Subject) -> Spec:
    (width, height), pad = subject.spots.max(axis=0).tolist(), 0.07
    return {
        "xaxis": {"visible": False, "range": [-pad, width + pad]},
        "yaxis": {"visible": False, "range": [-pad, height + pad], "scaleanchor": "x"},
        "legend": {"y": 0, "yanchor": "top", "maxheight": 70},
        "margin": {"l": 0, "r": 0, "t": 0, "b": 72, "autoexpand": False},
    }


def backdrop(subject: Subject) -> Spec:
    return segments(subject.spots[subject.links], {"color": FAINT, "width": 0.7})


def node_marks(subject: Subject) -> Spec:
    ids = subject.network.ids
    labelled = len(ids) <= _MOST_LABELLED
    inside = labelled and max(map(len, ids)) <= 3
    return points(
        subject.spots,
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


def routes_figure(subject: Subject) -> Figure:
    network, spots = subject.network, subject.spots
    shown = subject.ranked[:_MOST_ROUTES]
    small = len(spots) <= _MOST_LABELLED
    pairs = {e.index: tuple(sorted((e.transmitter, e.receiver))) for e in network.elements}
    lanes = Counter(pairs[e.index] for f in subject.featured for e in network.carriers[f])
    taken: Counter[tuple[int, ...]] = Counter()
    traces = [backdrop(subject)]
    for f in shown:
        path = []
        for element in network.carriers[f]:
            pair = pairs[element.index]
            dx, dy = spots[pair[1]] - spots[pair[0]]
            lane = taken[pair] - (lanes[pair] - 1) / 2 if f in subject.featured else 0
            taken[pair] += 1
            shift = np.array([-dy, dx]) / (np.hypot(dx, dy) or 1) * lane * (0.006 + 0.006 * small)
            start, end = spots[[element.transmitter, element.receiver]] + shift
            path += [start, (start + end) / 2, end, (np.nan, np.nan)]
        name, colour = label(subject.scenario.flows[f].name), subject.featured.get(f, INK)
        arrows = [0, 12 if small else 8, 0, 0] * (len(path) // 4)
        marker = {"symbol": "arrow", "angleref": "previous", "size": arrows, "opacity": 1}
        traces.append(
            points(
                np.array(path),
                name=name,
                hovertext=name,
                mode="lines+markers",
                line={"color": colour, "width": 2.5 if small else 2},
                marker=marker | {"line": {"width": 0}},
                showlegend=True,
                visible=f in subject.featured or "legendonly",
            )
        )
    traces.append(node_marks(subject))
    return figure("routes", "Routes", traces, map_height(subject), **map_layout(subject))
