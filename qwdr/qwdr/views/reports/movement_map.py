"""The map of a network that moves, and the frames through which movement.js steps it."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from qwdr.results.movement import is_up
from qwdr.results.numerals import moment
from qwdr.views.reports.figures import BAD, FAINT, INK, SOFT, Figure, Spec, figure, label, values
from qwdr.views.reports.maps import node_marks, points, spread
from qwdr.views.reports.run_data import RunData
from qwdr_scenarios.arrays import Floats, Ints
from qwdr_scenarios.format.paths import Track
from qwdr_scenarios.network.channels import Links
from qwdr_scenarios.network.topology import distances_to

_MOST_FRAMES, _FEWEST_FRAMES = 201, 11
_MOST_CELLS = 250_000  # of nodes or links, times frames
_MOST_PATHS = 12  # beyond which only those of the coloured flows' sources are drawn
_MOST_POINTS = 20_000  # on all paths, and again on all outages
_GRID = 10_000  # steps across the map, so that a position is a small whole number
_GAP = np.full((1, 2), np.nan)


class MovementMap(NamedTuple):
    figure: Figure
    frames: dict[str, Any]
    notes: list[str]
    opening: int
    """The frame that is shown first."""


def movement_map(run: RunData) -> MovementMap | None:
    scenario, summary = run.scenario, run.summary
    if not (scenario.moves and summary.slots):
        return None
    tracks, notes = scenario.geometry.tracks, []
    links = run.links if len(run.links) * _FEWEST_FRAMES <= _MOST_CELLS else []
    count = max(_FEWEST_FRAMES, min(_MOST_FRAMES, _MOST_CELLS // max(len(tracks), len(links))))
    slots = np.unique(np.linspace(0, summary.slots, count).astype(int).clip(max=summary.slots - 1))
    places = np.array([track.at(slots.astype(float))[0][:, :2] for track in tracks])
    up = _links_up(run, links, slots)
    missed = _missed(run, links, up, slots)
    sources = {run.network.index[n] for f in run.featured for n, _ in scenario.flows[f].origins}
    drawn = range(len(tracks)) if len(tracks) <= _MOST_PATHS else sorted(sources)[:_MOST_PATHS]
    ways = [_way(tracks[n], 0, summary.slots, _MOST_POINTS // len(drawn)) for n in drawn]
    paths = np.vstack([part for way in ways for part in (way, _GAP)])
    everywhere = np.vstack((paths, places.reshape(-1, 2)))
    low, high = np.nanmin(everywhere, axis=0), np.nanmax(everywhere, axis=0)
    size = float((high - low).max()) or 1.0
    dotted = {"color": FAINT, "width": 1.2, "dash": "dot"}
    opening = _opening(places, slots, missed)
    marks: Spec = node_marks(run) | dict(zip("xy", map(values, places[:, opening].T), strict=True))
    if marks["mode"] == "markers":  # too many to name them all
        ends = sources.union(*(run.network.ends[f] for f in run.featured))
        names = [name if n in ends else "" for n, name in enumerate(marks["text"])]
        marks |= {"mode": "markers+text", "text": names}
    ring = {
        "size": marks["marker"]["size"] + 6,
        "symbol": "circle-open",
        "color": BAD,
        "line": {"width": 2.5},
    }
    nothing = np.zeros((0, 2))
    traces = [
        points(paths, mode="lines", line=dotted, hoverinfo="skip", name="paths", showlegend=True),
        *_outage_traces(run, missed),
        # movement.js moves these last three.
        points(nothing, mode="lines", hoverinfo="skip", line={"color": SOFT, "width": 0.9})
        | {"opacity": float(np.clip(60 / max(1, up.sum(axis=0).max()), 0.25, 1))},
        points(nothing, marker=ring, hoverinfo="skip"),
        marks,
    ]
    x, y = (
        {"title": {"text": f"{name} (m)"}, "zeroline": False, "constrain": "domain"}
        | {"range": [least - 0.06 * size, most + 0.06 * size]}
        for name, least, most in zip("xy", low.tolist(), high.tolist(), strict=True)
    )
    height = int(np.clip(200 + 900 * (high - low)[1] / size, 260, 640))
    frames = {
        "slots": slots.tolist(),
        "times": [f"{moment(slot, summary)} s" for slot in slots.tolist()],
        "origin": low.tolist(),
        "step": size / _GRID,
        "places": ((places - low) * (_GRID / size)).round().astype(int).swapaxes(0, 1).tolist(),
        "links": links,
        "changes": [np.flatnonzero(np.diff(row, prepend=False)).tolist() for row in up],
        "outages": [(run.flows[f].name, *each) for f, spans in missed.items() for each in spans],
    }
    if len(links) < len(run.links):
        notes.append("There are too many links to draw.")
    if len(tracks) > _MOST_PATHS:
        notes.append("Only the paths of sources are drawn.")
    if scenario.radio and scenario.radio.fading:
        notes.append("A link is drawn while its best fade would reach.")
    if any(np.ptp(track.points[:, 2]) for track in tracks):
        notes.append("Heights count in the distances, but are not shown.")
    layout = {"xaxis": x, "yaxis": y | {"scaleanchor": "x"}}
    return MovementMap(figure("movement", "Map", traces, height, **layout), frames, notes, opening)


def _opening(places: Floats, slots: Ints, missed: dict[int, list[tuple[int, int, int]]]) -> int:
    """Of the frames with most sources out, the most spread out."""
    out = np.zeros(len(slots), int)
    for _, start, end in (each for spans in missed.values() for each in spans):
        out += (start <= slots) & (slots < end)
    return int(np.lexsort((-spread(places), -out))[0])


def _links_up(run: RunData, links: list[tuple[int, int]], slots: Ints) -> Any:
    """[link, frame]."""
    known, ids, outages = Links(run.scenario), run.network.ids, run.network.timeline.link_outages
    directed = (known.directed(ids[a], ids[b], outages(ids[a], ids[b])) for a, b in links)
    rows = [[is_up(link, slot) for slot in slots.tolist()] for link in directed]
    return np.array(rows, bool).reshape(-1, len(slots))


def _missed(
    run: RunData, links: list[tuple[int, int]], up: Any, slots: Ints
) -> dict[int, list[tuple[int, int, int]]]:
    """By coloured flow: each outage as (source, from, to).

    Of several sources, it is laid to those that had no path in its middle, or else to all.
    """

    @cache
    def into(frame: int) -> list[dict[int, int]]:
        found: list[dict[int, int]] = [{} for _ in run.network.ids]
        for k in np.flatnonzero(up[:, frame]).tolist():
            a, b = links[k]
            found[a][b] = found[b][a] = 1
        return found

    missed: dict[int, list[tuple[int, int, int]]] = {}
    for f in run.featured:
        sources = [run.network.index[node] for node, _ in run.scenario.flows[f].origins]
        for outage in run.flows[f].outages or ():
            start, end, apart = outage["from"], outage["to"], []
            if len(sources) > 1:
                frame = int(np.abs(slots - (start + end) / 2).argmin())
                reaching = distances_to(run.network.ends[f], into(frame))
                apart = [node for node in sources if node not in reaching]
            missed.setdefault(f, []).extend(
                (n, start, end) for n in (apart or sources)[:_MOST_PATHS]
            )
    return missed


def _way(track: Track, start: int, end: int, most: int) -> Floats:
    turns = track.times[(start < track.times) & (track.times < end)]
    times = np.concatenate(([start], turns[:: len(turns) // max(1, most) + 1], [end]))
    return track.at(times)[0][:, :2]


def _outage_traces(run: RunData, missed: dict[int, list[tuple[int, int, int]]]) -> list[Spec]:
    tracks, traces = run.scenario.geometry.tracks, []
    most = _MOST_POINTS // max(1, sum(map(len, missed.values())))
    for f, spans in missed.items():
        name, parts, told, sizes = label(run.flows[f].name), [], [], []
        for source, start, end in spans:
            parts += [way := _way(tracks[source], start, end, most), _GAP]
            times = f"{moment(start, run.summary)} to {moment(end, run.summary)} s"
            told += [f"{name}: {times}", *[""] * (len(way) - 2), f"{name}: {times}", ""]
            # A source that stands still needs a mark that shows around its node.
            sizes += [9 if np.ptp(way, axis=0).any() else 28, *[0] * (len(way) - 2), 9, 0]
        colour = run.featured.get(f, INK)
        trace = points(np.vstack(parts), mode="lines+markers", hovertext=told, opacity=0.7)
        trace |= {
            "name": f"{name} missed",
            "showlegend": True,
            "line": {"color": colour, "width": 5},
        }
        traces.append(trace | {"marker": {"color": colour, "size": sizes, "line": {"width": 0}}})
    return traces
