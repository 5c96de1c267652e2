"""When each flow of a run was not getting through."""

from qwdr.results.numerals import moment, outage_slots
from qwdr.results.tabular import Table
from qwdr.views.reports.figures import SOFT, Figure, axis, figure, label, named_axis
from qwdr.views.reports.run_data import RunData

_MOST_PLOTTED = 30


def interrupted(run: RunData) -> list[int]:
    """The flows that had outages, with those that were out for longest first."""
    flows = (f for f, flow in enumerate(run.flows) if flow.outages)
    return sorted(flows, key=lambda f: -outage_slots(run.flows[f].outages))


def timeline(run: RunData) -> Figure:
    shown, summary, bars = interrupted(run)[:_MOST_PLOTTED], run.summary, []
    scale = summary.slot_duration or 1
    for row, f in enumerate(shown):
        spans = [(each["from"], each["to"]) for each in run.flows[f].outages or ()]
        name, colour = label(run.flows[f].name), run.featured.get(f, SOFT)
        told = [f"{name}: {moment(a, summary)} to {moment(b, summary)}" for a, b in spans]
        bars.append(
            {"type": "bar", "orientation": "h", "y": [row] * len(spans), "width": 0.55}
            | {"base": [a * scale for a, _ in spans], "x": [(b - a) * scale for a, b in spans]}
            | {"marker": {"color": colour, "line": {"color": colour, "width": 1}}}
            | {"hovertext": told, "hoverinfo": "text"}
        )
    layout = {
        "xaxis": axis(f"time ({_unit(run)})", range=[0, summary.slots * scale]),
        "yaxis": named_axis([run.flows[f].name for f in shown], range=[len(shown) - 0.5, -0.5]),
    }
    height = 70 + 26 * len(shown)
    return figure("outages", "Outages", bars, height, barmode="overlay", showlegend=False, **layout)


def table(run: RunData, most: int) -> Table:
    rows = [
        (run.flows[f].name, *(moment(slots, run.summary) for slots in (start, end, end - start)))
        for f in interrupted(run)[:most]
        for start, end in ((each["from"], each["to"]) for each in run.flows[f].outages or ())
    ]
    return Table(("flow", *(f"{n} ({_unit(run)})" for n in ("from", "to", "lasted"))), rows[:most])


def _unit(run: RunData) -> str:
    return "s" if run.summary.slot_duration else "slots"
