"""The answer: which targets were met, and how sure that is."""

from collections.abc import Sequence

from qwdr.results.numerals import (
    airtime,
    cut_off_remarks,
    number,
    percent,
    routing_remarks,
)
from qwdr.results.standing import UNMET, is_failing, worst_first
from qwdr.results.summary import FlowSummary
from qwdr.results.tabular import Table
from qwdr.studies.explanation import diagnosis
from qwdr.studies.explanation.explanation import FlowDiagnosis
from qwdr.views.reports.figures import (
    SOFT,
    TARGET,
    Figure,
    Spec,
    axis,
    figure,
    label,
    named_axis,
    whiskers,
)
from qwdr.views.reports.run_data import RunData
from qwdr.views.run_tables import flow_table, reason_table
from qwdr_scenarios.errors import some
from qwdr_scenarios.network.timeline import depends_on_length

_MOST_PLOTTED = 20
_MOST_TOLD, _MOST_OUT, _MOST_NOTES = 2, 3, 10


def findings(run: RunData) -> dict[str, list[str]]:
    found = {
        "When it was out": _outages(run),
        "Targets": _targets(run),
        "Where it waits": _waits(run),
        "How sure": _certainty(run),
    }
    if run.summary.finished and any(map(is_failing, run.flows)):
        told = found["Where it waits"] or found["When it was out"]
        told.append("qwdr explain, given this run's folder, searches for a fix.")
    if share := run.summary.control.airtime:
        found["Where it waits"].append(
            f"Control took {airtime(share)} of the airtime, a lower bound."
        )
    if routing := list(routing_remarks(run.summary)):
        found["Routing"] = routing
    return {title: sentences for title, sentences in found.items() if sentences}


def waiting(run: RunData) -> FlowDiagnosis | None:
    """The worst flow whose waits matter. Those of one with no path would suggest congestion."""
    return next((f for f in run.diagnoses if not diagnosis.lacks_a_path(f, run.summary)), None)


def tables(run: RunData, most: int) -> tuple[Table, Table | None]:
    """Of the worst flows, and of their reasons if the findings do not tell them all."""
    colours = {run.flows[f].name: run.colour(f) for f in run.ranked[:most]}
    flows = [run.flows[f] for f in run.ranked[:most]]
    reasons = reason_table((flow.name, flow) for flow in flows)
    untold = reasons if reasons.rows[_MOST_TOLD:] else None
    return flow_table(run.summary, flows, "page", colours), untold


def _with(flows: Sequence[FlowSummary], verdict: str) -> list[FlowSummary]:
    return [flow for flow in flows if flow.verdict == verdict]


def _names(flows: Sequence[FlowSummary]) -> str:
    return some((flow.name for flow in flows), 4)


def _targets(run: RunData) -> list[str]:
    flows, sentences = (
        [run.flows[f] for f in run.ranked],
        [*cut_off_remarks(run.summary)],
    )
    failing = [run.flows[f] for f in worst_first(run.summary)]
    failing = [flow for flow in failing if flow.verdict in UNMET]
    sentences += [f"{flow.name} ({flow.verdict}): {flow.reason}" for flow in failing[:_MOST_TOLD]]
    if rest := failing[_MOST_TOLD:]:
        sentences.append(f"The reasons for {_names(rest)} are below.")
    if met := _with(flows, "met"):
        sentences.append(f"Met: {_names(met)}.")
    if not any(flow.has_target for flow in flows):
        sentences.append("No flow has a target_delay or a deadline.")
    if dropped := sum(flow.dropped for flow in flows):
        share = number(100 * dropped / sum(flow.arrived for flow in flows))
        sentences.append(f"{share}% of packets were dropped.")
    return [*sentences, *run.summary.notes[:_MOST_NOTES]]


def _outages(run: RunData) -> list[str]:
    out = [flow for flow in run.diagnoses if flow.outage_causes]
    told = [diagnosis.when_and_why(flow, run.summary) for flow in out[:_MOST_OUT]]
    if rest := [flow.name for flow in out[_MOST_OUT:]]:
        told.append(f"The outages of {some(rest, 4)} are below.")
    return told


def _waits(run: RunData) -> list[str]:
    if not (flow := waiting(run)):
        return []
    told = [*diagnosis.wait_sentences(flow, run.summary)]
    if run.measured.start < run.summary.warmup:
        told.append("These counts and shares include the warm-up.")
    return told


def _certainty(run: RunData) -> list[str]:
    flows, summary = run.flows, run.summary
    if not summary.finished:
        return ["An unfinished run has no intervals.", "qwdr resume finishes it."]
    sentences = []
    if any((flow.ci95 and flow.target_delay) or flow.on_time_ci95 for flow in flows):
        sentences.append("A verdict needs the whole 95% interval on one side of the target.")
    if lows := [(flow.on_time_ci95[0], flow.name) for flow in flows if flow.on_time_ci95]:
        low, name = min(lows)
        least = percent(low, summary.flow(name).reliability)
        sentences.append(f"The lowest interval for packets on time reaches {least}, for {name}.")
    if widths := [(_reach(f), f.name) for f in flows if f.ci95 and f.judged_by_mean]:
        width, name = max(widths)
        share = number(float(f"{100 * width:.2g}"))
        sentences.append(f"The widest interval reaches {share}% above the mean, for {name}.")
    needed = [flow.slots_needed for flow in flows if flow.slots_needed]
    if needed and not depends_on_length(run.scenario):
        sentences.append(f"About {max(needed):,} slots would settle the undecided flows.")
    if seeded := [flow for flow in flows if flow.seeds_needed]:
        sentences.append(f"More seeds, which --until-decided adds, would settle {_names(seeded)}.")
    unsure = [f for f in flows if f.verdict in (None, "undecided") and not f.cut_off]
    if short := [f for f in unsure if f.arrived and not (f.ci95 or f.on_time_ci95)]:
        more = "qwdr sweep adds seeds" if depends_on_length(run.scenario) else "raise --slots"
        sentences.append(f"The run is too short to tell for {_names(short)}; {more}.")
    if _with(flows, "unstable"):
        sentences.append("An unstable flow's delay grows with the length of the run.")
    warmup = f"without its {summary.warmup:,} slots of" if summary.warmup else "with no"
    return [*sentences, f"One seed, {warmup} warm-up."]


def _reach(flow: FlowSummary) -> float:
    mean = flow.mean_delay_with_queued
    return flow.ci95[1] / mean - 1 if flow.ci95 and mean else 0.0


def deadlines_figure(run: RunData) -> Figure | None:
    timed = [f for f in run.ranked if run.flows[f].on_time is not None]
    shown = timed[:_MOST_PLOTTED]
    if not (flows := [run.flows[f] for f in shown]):
        return None

    def marks(name: str, shares: Sequence[float | None], marker: Spec) -> Spec:
        return _marks(name, flows, [100 * (share or 0) for share in shares], "%{x:.5~r}%", marker)

    dots = {"size": 11, "color": [run.featured.get(f, SOFT) for f in shown]}
    shares = marks("on time, with 95% interval", [flow.on_time for flow in flows], dots)
    shares["error_x"] = whiskers([(flow.on_time, flow.on_time_ci95) for flow in flows], 100, SOFT)
    traces = [shares, marks("required", [flow.reliability for flow in flows], TARGET)]
    x = axis("packets on time (%)", rangemode="normal")
    return _by_flow("deadlines", "On time against reliability", traces, flows, len(timed), x)


def _marks(
    name: str, flows: Sequence[FlowSummary], x: Sequence[float | None], hover: str, marker: Spec
) -> Spec:
    return {
        "name": name,
        "x": x,
        "y": list(range(len(flows))),
        "text": [label(flow.name) for flow in flows],
        "hovertemplate": f"%{{text}}: {hover}",
        "mode": "markers",
        "marker": marker,
    }


def _by_flow(
    name: str, title: str, traces: list[Spec], flows: Sequence[FlowSummary], total: int, x: Spec
) -> Figure:
    which = f", for the worst {len(flows)} flows" if len(flows) < total else ""
    y = named_axis([f.name for f in flows], range=[len(flows) - 0.5, -0.5], showgrid=True)
    return figure(name, title + which, traces, 100 + 26 * max(3, len(flows)), xaxis=x, yaxis=y)


def intervals_figure(run: RunData) -> Figure | None:
    ranked = [f for f in run.ranked if run.flows[f].judged_by_mean]
    shown, scale = ranked[:_MOST_PLOTTED], run.scale
    flows = [run.flows[f] for f in shown]
    judged = [flow.mean_delay_with_queued or flow.mean_delay for flow in flows]
    if not any(judged):
        return None

    def marks(name: str, slots: Sequence[float | None], **marker: object) -> Spec:
        x = [value and value * scale for value in slots]
        return _marks(name, flows, x, f"%{{x:,.4~r}} {run.unit}", marker)

    means = marks("mean, with queued packets and 95% interval", judged)
    means["marker"] = {"size": 11, "color": [run.featured.get(f, SOFT) for f in shown]}
    means["error_x"] = whiskers([*zip(judged, (f.ci95 for f in flows), strict=True)], scale, SOFT)
    traces = [means, marks("p95", [f.p95_delay for f in flows], symbol="circle-open", color=SOFT)]
    if any(targets := [flow.target_delay for flow in flows]):
        traces.append(marks("target", targets, **TARGET))
    x = axis(f"delay ({run.unit})")
    return _by_flow("verdicts", "Delay against target", traces, flows, len(ranked), x)
