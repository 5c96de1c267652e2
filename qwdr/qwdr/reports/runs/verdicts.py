"""The answer: which targets were met, and how sure that is."""

from collections.abc import Sequence

from qwdr.numerals import counted, delay, number
from qwdr.reports.figures import (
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
from qwdr.reports.runs.bottleneck import find_bottleneck
from qwdr.reports.runs.results import Results
from qwdr_coordinator.results.summary import FlowSummary
from qwdr_scenarios.errors import some

_MOST_PLOTTED = 20
MOST_TOLD, _MOST_NOTES = 2, 10


def findings(results: Results) -> dict[str, list[str]]:
    return {
        "Targets": _targets(results),
        "How sure": _certainty(results),
        "Bottleneck": find_bottleneck(results).sentences,
    }


def _with(flows: Sequence[FlowSummary], verdict: str) -> list[FlowSummary]:
    return [flow for flow in flows if flow.verdict == verdict]


def _names(flows: Sequence[FlowSummary]) -> str:
    return some((flow.name for flow in flows), 4)


def headline(results: Results) -> tuple[str, str]:
    """With its tone."""
    flows, summary = results.flows, results.summary
    targets = sum(flow.target_delay is not None for flow in flows)
    met, missed, undecided, unstable = (
        len(_with(flows, verdict)) for verdict in ("met", "missed", "undecided", "unstable")
    )
    if not summary.finished:
        text = f"Unfinished, at slot {summary.slots:,} of {results.scenario.slots:,}"
    elif targets:
        text = f"{met:,} of {counted(targets, 'delay target')} met"
        text += f", {missed:,} missed" * bool(missed)
        text += f", {undecided:,} undecided" * bool(undecided)
    elif summary.mean_delay is None:
        text = "No delay was measured"
    else:
        text = f"Mean delay {delay(summary.mean_delay, results.scale)} {results.unit}"
    if unstable:
        text += f"; {counted(unstable, 'flow')} unstable"
    if missed or unstable:
        return text, "bad"
    return text, "unsure" if undecided or not summary.finished else "good" if met else "plain"


def _targets(results: Results) -> list[str]:
    flows, sentences = [results.flows[f] for f in results.ranked], []
    failing = [*_with(flows, "unstable"), *_with(flows, "missed"), *_with(flows, "undecided")]
    sentences += [f"{flow.name} ({flow.verdict}): {flow.reason}" for flow in failing[:MOST_TOLD]]
    if rest := failing[MOST_TOLD:]:
        sentences.append(f"The reasons for {_names(rest)} are below.")
    if met := _with(flows, "met"):
        sentences.append(f"Met: {_names(met)}.")
    if not any(flow.target_delay for flow in flows):
        sentences.append("No flow has a target_delay.")
    if dropped := sum(flow.dropped for flow in flows):
        share = number(100 * dropped / sum(flow.arrived for flow in flows))
        sentences.append(f"{share}% of packets were dropped.")
    return [*sentences, *results.summary.notes[:_MOST_NOTES]]


def _certainty(results: Results) -> list[str]:
    flows, summary = results.flows, results.summary
    if not summary.finished:
        return ["An unfinished run has no intervals.", "qwdr resume finishes it."]
    sentences = []
    if any(flow.ci95 and flow.target_delay for flow in flows):
        sentences.append("A verdict needs the whole 95% interval on one side of the target.")
    if widths := [(_reach(flow), flow.name) for flow in flows if flow.ci95]:
        width, name = max(widths)
        share = number(float(f"{100 * width:.2g}"))
        sentences.append(f"The widest interval reaches {share}% above the mean, for {name}.")
    if needed := [flow.slots_needed for flow in flows if flow.slots_needed]:
        sentences.append(f"About {max(needed):,} slots would settle the undecided flows.")
    if short := [f for f in flows if f.arrived and not f.ci95 and f.verdict in (None, "undecided")]:
        sentences.append(f"The run is too short to tell for {_names(short)}; raise --slots.")
    if _with(flows, "unstable"):
        sentences.append("An unstable flow's delay grows with the length of the run.")
    return [*sentences, f"One seed, without its {summary.warmup:,} slots of warm-up."]


def _reach(flow: FlowSummary) -> float:
    mean = flow.mean_delay_with_queued
    return flow.ci95[1] / mean - 1 if flow.ci95 and mean else 0.0


def intervals_figure(results: Results) -> Figure | None:
    shown, scale = results.ranked[:_MOST_PLOTTED], results.scale
    flows = [results.flows[f] for f in shown]
    judged = [flow.mean_delay_with_queued or flow.mean_delay for flow in flows]
    if not any(judged):
        return None

    def marks(name: str, slots: Sequence[float | None], **marker: object) -> Spec:
        return {
            "name": name,
            "x": [value and value * scale for value in slots],
            "y": list(range(len(flows))),
            "text": [label(flow.name) for flow in flows],
            "hovertemplate": f"%{{text}}: %{{x:,.4~r}} {results.unit}",
            "mode": "markers",
            "marker": marker,
        }

    means = marks("mean, with queued packets and 95% interval", judged)
    means["marker"] = {"size": 11, "color": [results.featured.get(f, SOFT) for f in shown]}
    means["error_x"] = whiskers([*zip(judged, (f.ci95 for f in flows), strict=True)], scale, SOFT)
    traces = [means, marks("p95", [f.p95_delay for f in flows], symbol="circle-open", color=SOFT)]
    if any(targets := [flow.target_delay for flow in flows]):
        traces.append(marks("target", targets, **TARGET))
    which = f", for the worst {len(shown)} flows" if len(shown) < len(results.flows) else ""
    return figure(
        "verdicts",
        f"Delay against target{which}",
        traces,
        100 + 26 * max(3, len(flows)),
        xaxis=axis(f"delay ({results.unit})"),
        yaxis=named_axis([f.name for f in flows], range=[len(flows) - 0.5, -0.5], showgrid=True),
    )
