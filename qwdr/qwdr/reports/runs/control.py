"""What the agents' own messages cost."""

from xml.etree.ElementTree import Element

from qwdr.numerals import number
from qwdr.reports.figures import SERIES, axis, figure, named_axis
from qwdr.reports.markup import beside, note, section, table
from qwdr.reports.runs.results import Results


def control_section(results: Results) -> Element | None:
    summary = results.summary
    control, reviews = summary.control, summary.reviews
    if not reviews:
        return None
    sentences = [f"A review lasted {number(summary.slots / reviews)} slots on average."]
    if not control.messages:
        sentences.append("The agents sent no control messages.")
    elif delivered := sum(flow.delivered for flow in summary.flows):
        sentences.append(
            f"On a radio, control would cost {number(control.bytes / delivered)} bytes for each "
            "packet delivered. Here it takes no airtime."
        )
    if summary.collisions:
        sentences.append(f"{summary.collisions:,} transmissions collided.")
    if summary.optimality is not None:
        sentences.append(f"Schedules reached {summary.optimality:.1%} of the best weight.")
    costs = _costs(results) if control.messages else None
    return section("control", "Control cost", note(" ".join(sentences)), costs)


def _costs(results: Results) -> Element:
    control, reviews = results.summary.control, results.summary.reviews
    kinds = {k.replace("beta", "β"): cost for k, cost in control.by_kind.items() if cost.messages}
    bars = {
        "type": "bar",
        "orientation": "h",
        "x": [cost.messages / reviews for cost in kinds.values()],
        "marker": {"color": SERIES[0]},
        "hovertemplate": "%{x:,.4~r} messages<extra></extra>",
    }
    counts = [(name, cost.messages, cost.bytes) for name, cost in kinds.items()]
    rows = [
        [name, number(messages / reviews), number(size / reviews), f"{messages:,}"]
        for name, messages, size in (*counts, ("all", control.messages, control.bytes))
    ]
    return beside(
        figure(
            "control",
            "Messages by kind",
            [bars],
            190,
            xaxis=axis("messages a review"),
            yaxis=named_axis(list(kinds), autorange="reversed"),
            showlegend=False,
        ),
        table(["kind", "messages a review", "bytes a review", "messages in all"], rows),
    )
