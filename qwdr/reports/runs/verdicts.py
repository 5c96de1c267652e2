"""The answer: which targets were met, and how sure that is."""

from collections.abc import Sequence
from xml.etree.ElementTree import Element

from coordinator.summary import FlowSummary
from qwdr.numerals import delay, number
from qwdr.reports.figures import SOFT, TARGET, Spec, axis, figure, label, named_axis, whiskers
from qwdr.reports.markup import Content, answer, badge, counted, note, swatched, table
from qwdr.reports.runs.results import Results
from scenarios.errors import some

_MOST_PLOTTED = 20
_MOST_LISTED = 2000


def answer_section(results: Results, bottleneck: list[str]) -> Element:
    flows = results.flows
    findings = {
        "Targets": _targets(results),
        "How sure": _certainty(results),
        "Bottleneck": bottleneck,
    }
    left_out = None
    if len(flows) > _MOST_LISTED:
        left_out = note(f"These are the worst {_MOST_LISTED:,} flows; summary.json has them all.")
    return answer(*_headline(results), findings, _intervals(results), _table(results), left_out)


def _with(flows: Sequence[FlowSummary], verdict: str) -> list[FlowSummary]:
    return [flow for flow in flows if flow.verdict == verdict]


def _names(flows: Sequence[FlowSummary]) -> str:
    return some((flow.name for flow in flows), 4)


def _headline(results: Results) -> tuple[str, str]:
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
    if unstable := _with(flows, "unstable"):
        sentences.append(f"The backlog keeps growing for {_names(unstable)}.")
    missed = _with(flows, "missed")
    for flow in missed[:2]:
        mean, target = (delay(x, results.scale) for x in (flow.mean_delay, flow.target_delay))
        sentences.append(f"{flow.name} missed, with {mean} {results.unit} against {target}.")
    if missed[2:]:
        sentences.append(f"So did {_names(missed[2:])}.")
    for verdict in ("undecided", "met"):
        if these := _with(flows, verdict):
            sentences.append(f"{verdict.capitalize()}: {_names(these)}.")
    if not any(flow.target_delay for flow in flows):
        sentences.append("No flow has a target_delay.")
    if dropped := sum(flow.dropped for flow in flows):
        share = number(100 * dropped / sum(flow.arrived for flow in flows))
        sentences.append(f"{share}% of packets were dropped, and count in no delay.")
    return sentences


def _certainty(results: Results) -> list[str]:
    flows, summary = results.flows, results.summary
    if not summary.finished:
        return ["An unfinished run has no intervals.", "qwdr resume finishes it."]
    sentences = []
    if any(flow.ci95 and flow.target_delay for flow in flows):
        sentences.append("A verdict needs the whole 95% interval on one side of the target.")
    if widths := [(f.ci95[1] / f.mean_delay - 1, f.name) for f in flows if f.ci95 and f.mean_delay]:
        width, name = max(widths)
        sentences.append(
            f"The widest interval is ±{number(float(f'{100 * width:.2g}'))}%, for {name}."
        )
    if close := [flow for flow in _with(flows, "undecided") if flow.ci95]:
        sentences.append(f"The target is inside the interval for {_names(close)}; raise --slots.")
    if short := [f for f in flows if f.arrived and not f.ci95 and f.verdict != "unstable"]:
        sentences.append(f"The run is too short to tell for {_names(short)}; raise --slots.")
    if _with(flows, "unstable"):
        sentences.append("An unstable flow's delay grows with the length of the run.")
    return [*sentences, f"One seed, without its {summary.warmup:,} slots of warm-up."]


def _intervals(results: Results) -> Element | None:
    shown, scale = results.ranked[:_MOST_PLOTTED], results.scale
    flows = [results.flows[f] for f in shown]
    if not any(flow.mean_delay for flow in flows):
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

    means = marks("mean, with 95% interval", [flow.mean_delay for flow in flows])
    means["marker"] = {"size": 11, "color": [results.featured.get(f, SOFT) for f in shown]}
    means["error_x"] = whiskers([(flow.mean_delay, flow.ci95) for flow in flows], scale, SOFT)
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


def _table(results: Results) -> Element:
    def row(f: int) -> list[Content]:
        flow, scale = results.flows[f], results.scale
        return [
            swatched(flow.name, results.colour(f)),
            delay(flow.mean_delay, scale),
            " – ".join(delay(end, scale) for end in flow.ci95) if flow.ci95 else "–",
            *(delay(value, scale) for value in (flow.p95_delay, flow.p99_delay, flow.target_delay)),
            badge(flow.verdict),
            number(flow.throughput),
            *(f"{count:,}" for count in (flow.delivered, flow.queued, flow.dropped)),
        ]

    delays = [f"mean ({results.unit})", "95% interval", "p95", "p99", "target", "verdict"]
    counts = ["packets a slot", "delivered", "queued", "dropped"]
    return table(["flow", *delays, *counts], map(row, results.ranked[:_MOST_LISTED]))
