"""A run's headline and the columns of its tables, for the terminal and for a report's page."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from math import inf
from typing import Literal

from qwdr.results import numerals
from qwdr.results.numerals import counted, delay, number, percent, whole
from qwdr.results.real_time import LiveTraffic
from qwdr.results.standing import Pooled
from qwdr.results.summary import FlowSummary, NodeSummary, Summary
from qwdr.results.tabular import Column, Entry, Styled, Table
from qwdr_scenarios.files.units import rate, rate_heading


def headline(summary: Summary, planned_slots: int | None = None) -> tuple[str, str]:
    """With its tone."""
    flows, (unit, scale) = summary.flows, numerals.delay_unit(summary)
    targets, count = sum(f.has_target for f in flows), Counter(f.verdict for f in flows)
    if not summary.finished:
        text = f"Unfinished, at slot {summary.slots:,}"
        text += f" of {planned_slots:,}" if planned_slots else ""
    elif targets:
        kinds = {"delay target" for flow in flows if flow.target_delay}
        kinds |= {"deadline" for flow in flows if flow.deadline}
        kind = kinds.pop() if len(kinds) == 1 else "target"
        text = f"{count['met']:,} of {counted(targets, kind)} met"
        text += "".join(f", {count[v]:,} {v}" for v in ("missed", "undecided") if count[v])
    elif summary.mean_delay is None:
        text = "No delay was measured"
    else:
        text = f"Mean delay {delay(summary.mean_delay, scale)} {unit}"
    if count["unstable"]:
        text += f"; {counted(count['unstable'], 'flow')} unstable"
    if cut_off := sum(flow.cut_off for flow in flows):
        text += f"; {counted(cut_off, 'flow')} cut off"
    if count["missed"] or count["unstable"] or cut_off:
        return text, "bad"
    if count["undecided"] or not summary.finished:
        return text, "unsure"
    return text, "good" if count["met"] else "plain"


def verdict(flow: FlowSummary | Pooled) -> Styled:
    return Styled(flow.verdict or "", flow.verdict)


def flow_table(
    summary: Summary,
    flows: Sequence[FlowSummary],
    view: Literal["means", "deadlines", "page"],
    colours: Mapping[str, str] | None = None,
) -> Table:
    """A terminal is narrow, so it has a table for each kind of target. A page has one for both.

    A column that is added to `traffic`, `delays` or `timeliness` appears in all three.
    """
    unit, scale = numerals.delay_unit(summary)
    units = {flow.rate_unit for flow in flows}
    page, means = view == "page", view != "deadlines"
    timed = view != "means" and any(flow.deadline for flow in flows)
    queues = page or (means and any(map(numerals.queue_matters, flows)))

    def judged(flow: FlowSummary) -> Entry:
        if page and flow.cut_off:
            return [verdict(flow), " ", Styled("cut off", "missed")]
        return verdict(flow)

    column = Column[FlowSummary]
    traffic = [
        column(rate_heading("offered\n", units), lambda f: rate(f.offered_rate, f, units)),
        column(rate_heading("delivered\n", units), lambda f: rate(f.throughput, f, units), page),
        column("delivery\nratio", lambda f: percent(f.delivery_ratio), means),
        column("delivered", lambda f: whole(f.delivered), page),
        column("queued", lambda f: whole(f.queued), queues),
        column("dropped", lambda f: whole(f.dropped), page),
        column("of which\nexpired", lambda f: whole(f.expired), page and timed),
        column("copies\nsent", lambda f: whole(f.copies), page and any(f.copies for f in flows)),
    ]
    delays = [
        column(f"mean{'' if page else ' delay'}\n({unit})", lambda f: delay(f.mean_delay, scale)),
        column("95%\ninterval", lambda f: numerals.span(f.ci95, scale), means),
        column("p95", lambda f: numerals.percentile(f, 95, scale), means),
        column("p99", lambda f: numerals.percentile(f, 99, scale)),
        column("jitter", lambda f: delay(f.jitter, scale), page),
    ]
    timeliness = [
        column("on time", lambda f: percent(f.on_time, f.reliability), timed),
        column(
            f"{'its ' * page}95%\ninterval",
            lambda f: numerals.percent_span(f.on_time_ci95, f.reliability),
            timed,
        ),
    ]
    target = {
        "means": column("target", lambda f: delay(f.target_delay, scale)),
        "deadlines": column(f"required\n({unit})", lambda f: numerals.demanded(f, scale)),
        "page": column(f"target ({unit})", lambda f: numerals.targets(f, scale)),
    }[view]
    name = column("flow", lambda f: Styled(f.name, swatch=(colours or {}).get(f.name)))
    outcome = column("verdict", judged)
    if page:  # the answer comes first, since the rest may be scrolled out of sight
        return Table.of([name, outcome, target, *timeliness, *delays, *traffic], flows)
    return Table.of([name, *traffic, *delays, *timeliness, target, outcome], flows)


def control_table(summary: Summary, page: bool = False) -> Table:
    reviews, each = max(1, summary.reviews), " a review" * page
    column = Column[numerals.ControlCost]
    columns = [
        column("kind" if page else "control, per review", lambda cost: cost.kind),
        column(f"messages{each}", lambda cost: number(cost.messages / reviews)),
        column(f"bytes{each}", lambda cost: number(cost.bytes / reviews)),
        column("messages in all", lambda cost: whole(cost.messages), page),
    ]
    return Table.of(columns, numerals.control_costs(summary))


def traffic_table(summary: Summary) -> Table:
    """What real programs sent, and the speed at which it arrived while they were sending."""
    column, seconds = Column[LiveTraffic], summary.slot_duration or 1
    columns = [
        column("IP packets of", lambda each: each.flow),
        column("sent", lambda each: whole(each.sent)),
        column("received", lambda each: whole(each.received)),
        column("over (s)", lambda each: number(each.slots * seconds)),
        column("Mbit/s", lambda each: number(8e-6 * each.received_bytes / each.slots / seconds)),
    ]
    return Table.of(columns, summary.real_time.traffic if summary.real_time else ())


def node_table(summary: Summary, most: int | None = None) -> Table:
    """The shortest lives come first, and then the largest currents."""
    nodes = sorted(summary.nodes, key=lambda n: (n.battery_days or inf, -(n.mean_current_ua or 0)))
    column, drawn = Column[NodeSummary], nodes[0].mean_current_ua is not None

    def counter(name: str) -> Column[NodeSummary]:
        return column(name.replace("_", " "), lambda node: whole(node.counters[name]))

    columns = [
        column("node", lambda node: node.id),
        column(
            "battery life\n(days)", lambda n: "down" if n.down else number(n.battery_days), drawn
        ),
        column("mean current\n(µA)", lambda node: number(node.mean_current_ua), drawn),
        column("transmits\n(% of slots)", lambda n: number(100 * (n.transmit_share or 0)), drawn),
        column("receives", lambda node: number(100 * (node.receive_share or 0)), drawn),
        column("listens\nin vain", lambda node: number(100 * (node.listen_share or 0)), drawn),
        *map(counter, nodes[0].counters),
    ]
    return Table.of(columns, nodes[:most])


def battery_remarks(summary: Summary, most: int) -> Iterator[str]:
    """For under a `node_table` of that many rows."""
    if first := summary.shortest_lived:
        days = number(first.battery_days)
        yield f"The first battery to run out is that of {first.id}, after {days} days."
    if rest := len(summary.nodes[most:]):
        yield f"The results' JSON has the other {counted(rest, 'node')}."


def reason_table(named: Iterable[tuple[str, FlowSummary | Pooled]]) -> Table:
    """Of those flows that have a reason, each under the name that is given."""
    rows = [(name, verdict(flow), flow.reason) for name, flow in named if flow.reason]
    return Table(("flow", "verdict", "reason"), rows)
