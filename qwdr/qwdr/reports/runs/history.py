"""Backlog, delay and weights over the course of a run."""

import numpy as np

from qwdr.reports.figures import FAINT, SOFT, Figure, Spec, axis, figure, line
from qwdr.reports.runs.results import Results
from qwdr_scenarios.arrays import Floats

_MOST_POINTS = 400
_MOST_EVENTS = 40


def figures(results: Results) -> list[Figure]:
    """Those three, or none if the run has no window yet."""
    series = results.series
    windows = len(series["slot"])
    if not windows:
        return []
    starts = np.arange(0, windows, -(-windows // _MOST_POINTS))
    slots = np.maximum.reduceat(series["slot"][:, 0], starts).tolist()

    def mean(column: str, by: str) -> Floats:
        sums = np.add.reduceat(np.nan_to_num(series[column]) * series[by], starts)
        counts = np.add.reduceat(series[by], starts)
        return np.asarray(sums / np.where(counts > 0, counts, np.nan))

    def lines(table: Floats, **more: object) -> list[Spec]:
        return [
            line(results.flows[f].name, slots, table[:, f], colour, **more)
            for f, colour in results.featured.items()
        ]

    def chart(name: str, title: str, y: Spec, traces: list[Spec]) -> Figure:
        x = axis("time (slots)", range=[0, slots[-1]])
        layout = {"xaxis": x, "yaxis": y, "shapes": _landmarks(results)}
        return figure(name, title, traces, 320, hovermode="x unified", **layout)

    backlog, others = mean("mean_backlog", "slots"), results.ranked[len(results.featured) :]
    stack = lines(backlog, stackgroup="all")
    if others:
        rest = backlog[:, others].sum(axis=1)
        stack.append(line(f"the other {len(others):,}", slots, rest, FAINT, stackgroup="all"))
    delays = lines(mean("mean_delay", "delivered") * results.scale, connectgaps=True)
    weights = lines(mean("weight", "slots"))
    weights = [trace for trace in weights if set(trace["y"]) != {1}] or weights
    for trace in (*stack, *delays, *weights):
        trace["line"]["width"] = 1.2
    return [
        chart("backlog", "Backlog, stacked by flow", axis("backlog (packets)"), stack),
        chart("delay", "Delay of the packets delivered", axis(f"delay ({results.unit})"), delays),
        chart("weights", "Weights", axis("weight (1 is no favour)", rangemode="normal"), weights),
    ]


def _landmarks(results: Results) -> list[Spec]:
    tall = {"yref": "paper", "y0": 0, "y1": 1}
    shade = {"type": "rect", "fillcolor": SOFT, "opacity": 0.09, "line": {"width": 0}}
    dotted = {"type": "line", "line": {"color": SOFT, "width": 1, "dash": "dot"}}
    events = results.network.timeline.slots[:_MOST_EVENTS]
    return [
        tall | shade | {"x0": 0, "x1": results.summary.warmup},
        *(tall | dotted | {"x0": slot, "x1": slot} for slot in events),
    ]
