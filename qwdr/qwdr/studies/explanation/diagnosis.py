"""A flow's diagnosis in sentences, for the terminal and the report alike."""

from collections.abc import Iterator

from qwdr.results.numerals import counted, delay, delay_unit, moment, number
from qwdr.results.standing import is_failing, strained, worst_first
from qwdr.results.summary import FlowSummary, Summary
from qwdr.results.tabular import Table
from qwdr.studies.explanation.explanation import Fades, FlowDiagnosis, Hop
from qwdr_scenarios.errors import some

_MOST_PLACES, _MOST_HOPS = 3, 12
_NOTICEABLE = 0.02
_MAIN = 1 / 3  # of a flow's delay or lateness, for a cause to be called a main one
_CAUSES = {
    "expired": "too late for the deadline",
    "lost": "lost on the link with no retry left",
    "buffer": "at a full buffer",
}
_OUTAGE_CAUSES = {
    "no_path": "out of range, with no path at all, which no policy can mend",
    "route_down": "with its fixed route down, though another path existed",
    "congestion": "in congestion, with the load near or over what the links could then carry",
    "recovery": "just after a path came back, while routing found it and queues cleared",
    "repair": "likely in slow repair: a link had gone, and routing had yet to find the path left",
    "other": "with a path and no clear cause, such as queueing, fades or loss",
}


def blamed_fades(flow: FlowDiagnosis, result: FlowSummary) -> list[tuple[Hop, Fades]]:
    """Those that are a main cause of its delay or its lateness, where that is past its target."""
    past = strained(result) if is_failing(result) else []
    late, wait = 1 - (result.on_time or 0.0), result.mean_delay_with_queued or 0.0
    return [
        (hop, fades)
        for hop in flow.hops
        for fades in hop.fades
        if ("lateness" in past and (fades.late or 0) > _MAIN * late)
        or ("delay" in past and (fades.wait or 0) > _MAIN * wait)
    ]


def lacks_a_path(flow: FlowDiagnosis, summary: Summary) -> bool:
    """Whether time with no path or route explains most of what it misses, so that waits do not."""
    causes, result = flow.outage_causes, summary.flow(flow.name)
    if not (causes and is_failing(result)):
        return False
    cut = causes.no_path + causes.route_down
    if result.on_time is not None:
        return cut / summary.slots > (1 - result.on_time) / 2
    # With no deadline, a packet that is born in an outage waits for half of it on average.
    spans = [each["to"] - each["from"] for each in result.outages or ()]
    wait = sum(span * span for span in spans) / sum(spans) / 2 * cut / summary.slots
    return wait > (result.mean_delay_with_queued or 0.0) / 2


def featured(summary: Summary, most: int) -> list[int]:
    """The flows to tell of: the worst that fail, or the worst of all if none does."""
    ranked = worst_first(summary)
    return ([f for f in ranked if is_failing(summary.flows[f])] or ranked)[:most]


def slowest(flow: FlowDiagnosis) -> Hop | None:
    """Where its packets wait longest, or pile up if none is delivered."""
    return max(flow.hops, key=lambda hop: (hop.mean_wait or 0, hop.queued), default=None)


def share(part: float) -> str:
    if 0.99 < part < 1:
        return "over 99%"
    return f"{part:.0%}" if part >= 0.01 or not part else f"{number(100 * part)}%"


def _holders(hop: Hop, control: float) -> list[str]:
    """Of the air, the largest first."""
    held = [
        (h.share, f"{h.flow} on {h.transmitter} → {h.receiver}") for h in hop.air[:_MOST_PLACES]
    ]
    held += [(control, "control")] * bool(control)
    return [f"{who} ({share(part)})" for part, who in sorted(held, key=lambda each: -each[0])]


def hop_table(flow: FlowDiagnosis, summary: Summary) -> Table:
    """The shortest waits of a long list share one row."""
    unit, scale = delay_unit(summary)
    longest = sorted(flow.hops, key=lambda hop: -(hop.mean_wait or 0))
    rows = [
        (
            f"{hop.node} → {some(hop.next, 2) or 'nowhere'}",
            delay(hop.mean_wait, scale),
            share(hop.sending),
            f"{hop.dropped.total:,}",
            next(iter(_holders(hop, summary.control.airtime)), "–"),
        )
        for hop in flow.hops
        if hop in longest[:_MOST_HOPS]
    ]
    if rest := longest[_MOST_HOPS:]:
        wait = sum(hop.mean_wait or 0 for hop in rest)
        dropped = sum(hop.dropped.total for hop in rest)
        rows.append((counted(len(rest), "other hop"), delay(wait, scale), "", f"{dropped:,}", ""))
    return Table(("hop", f"wait ({unit})", "sends in", "dropped", "air held most by"), rows)


def sentences(flow: FlowDiagnosis, summary: Summary) -> Iterator[str]:
    yield from _outage_causes(flow, summary)
    yield from wait_sentences(flow, summary)


def wait_sentences(flow: FlowDiagnosis, summary: Summary) -> Iterator[str]:
    (unit, scale), hop = delay_unit(summary), slowest(flow)
    blamed = blamed_fades(flow, summary.flow(flow.name))
    if flow.congested:
        yield f"For {share(flow.congested)} of the run it is {_OUTAGE_CAUSES['congestion']}."
    for at, fades in blamed[:_MOST_PLACES]:
        what = "bursts of loss on" if fades.loss else "outages of"
        yield (
            f"For {flow.name}, the {what} {at.node} → {fades.next} are a main cause: "
            f"{_idle(fades, summary)}."
        )
    if hop and flow.mean_delay:
        yield (
            f"{flow.name} waits longest at {hop.node}: {delay(hop.mean_wait, scale)} of its "
            f"{delay(flow.mean_delay, scale)} {unit}."
        )
        if not blamed and not hop.cells:
            yield _air(hop, summary.control.airtime)
    else:
        yield f"No packet of {flow.name} was delivered after the warm-up."
    yield from _cells(flow)
    yield from _outages(flow, summary.slots)
    others = [(h, f) for h in flow.hops for f in h.fades if (h, f) not in blamed and not h.outages]
    for at, fades in sorted(others, key=lambda each: -each[1].share)[:_MOST_PLACES]:
        does = "loses packets in bursts" if fades.loss else "fades"
        yield f"The link {at.node} → {fades.next} {does}: {_idle(fades, summary)}."
    if total := sum(hop.copies for hop in flow.hops):
        places = sorted((hop for hop in flow.hops if hop.copies), key=lambda hop: -hop.copies)
        where = some((f"{hop.copies:,} at {hop.node}" for hop in places), _MOST_PLACES)
        yield f"Lost acknowledgements made it send {total:,} of its packets again: {where}."
    yield from _drops(flow)
    fullest = max(flow.hops, key=lambda hop: hop.queued, default=None)
    if fullest and fullest.queued and (fullest.down or flow.verdict == "unstable"):
        held = counted(fullest.queued, "packet")
        yield f"Its longest queue at the end is at {fullest.node}, with {held}."
    if flow.mean_delay and flow.undelivered_share >= _NOTICEABLE:
        yield (
            f"Packets that were dropped or are still queued account for "
            f"{share(flow.undelivered_share)} of the time in its queues, which the waits leave out."
        )


def _outage_causes(flow: FlowDiagnosis, summary: Summary) -> Iterator[str]:
    if not flow.outage_causes:
        return
    slots = flow.outage_causes.model_dump()
    total, duration = sum(slots.values()), summary.slot_duration or 1
    yield f"The outages of {flow.name} last {number(total * duration)} s in all."
    for cause in sorted(filter(slots.get, slots), key=lambda cause: -slots[cause]):
        time = f"{number(slots[cause] * duration)} s ({share(slots[cause] / total)})"
        yield f"It spent {time} of them {_OUTAGE_CAUSES[cause]}."


def when_and_why(flow: FlowDiagnosis, summary: Summary) -> str:
    """Its longest outages and their main causes, for a flow that has `outage_causes`."""
    assert flow.outage_causes
    outages = summary.flow(flow.name).outages or ()
    longest = sorted(outages, key=lambda each: each["from"] - each["to"])[:_MOST_PLACES]
    when = [
        f"from {moment(each['from'], summary)} to {moment(each['to'], summary)} s"
        for each in outages
        if each in longest
    ]
    if more := len(outages) - len(longest):
        when.append(f"for {counted(more, 'shorter spell')}")
    slots = flow.outage_causes.model_dump()
    parts = sorted(((each / sum(slots.values()), c) for c, each in slots.items()), reverse=True)
    why = (
        f"It spent {share(part)} of that time {_OUTAGE_CAUSES[cause]}."
        for part, cause in parts
        if part >= _NOTICEABLE
    )
    return " ".join((f"{flow.name} was out {' and '.join(when)}.", *why))


def _cells(flow: FlowDiagnosis) -> Iterator[str]:
    """Of the hop where it waits longest, and of that where most of its packets end."""
    lossiest = max(flow.hops, key=lambda hop: hop.dropped.lost, default=None)
    hops = [slowest(flow), lossiest if lossiest and lossiest.dropped.lost else None]
    for hop in {hop.node: hop for hop in hops if hop}.values():
        for cells in hop.cells[:_MOST_PLACES]:
            text = (
                f"The link {hop.node} → {cells.next} has {counted(cells.count, 'cell')} for it in "
                f"{counted(cells.frame, 'slot')}, and is busy in {share(cells.busy)} of its cells"
            )
            if cells.failed:
                text += f"; {share(cells.failed)} of the tries fail"
            yield text + ", and a cell of it clashes with another" * cells.clashing + "."


def _idle(fades: Fades, summary: Summary) -> str:
    unit, scale = delay_unit(summary)
    longest = f"{'up to ' * (fades.count > 1)}{delay(fades.longest, scale)} {unit}"
    did = f"lost {share(fades.loss)} of what it sent" if fades.loss else "carried nothing"
    return (
        f"it {did} in {share(fades.share)} of the slots, in "
        f"{counted(fades.count, 'spell')} of {longest}"
    )


def _air(hop: Hop, control: float) -> str:
    text = f"It is sent from there for {share(hop.sending)} of the time"
    if not (others := _holders(hop, control)):
        return f"{text}, and nothing else competes for the air."
    return f"{text}, and the air is held by {', '.join(others)}."


def _outages(flow: FlowDiagnosis, slots: int) -> Iterator[str]:
    """Those that last to the end come first, and then the longest."""
    found = [(hop.node, outage) for hop in flow.hops for outage in hop.outages]
    found.sort(key=lambda each: (each[1].end < slots, each[1].start - each[1].end))
    for node, outage in found[:_MOST_PLACES]:
        when = f"was down in slots {outage.start:,} to {outage.end - 1:,}"
        if outage.end == slots:
            when = f"is down from slot {outage.start:,} until the run ends"
        yield f"The link {node} → {outage.next} {when}."
    if more := len(found[_MOST_PLACES:]):
        yield f"Its links had {counted(more, 'more outage')}."


def _drops(flow: FlowDiagnosis) -> Iterator[str]:
    for cause, why in _CAUSES.items():
        places = sorted(((getattr(h.dropped, cause), h.node) for h in flow.hops), reverse=True)
        if total := sum(count for count, _ in places):
            if cause == "buffer" and any(
                h.dropped.buffer and (h.outages or not h.next) for h in flow.hops
            ):
                why += " or while the node was down"
            where = some((f"{n:,} at {node}" for n, node in places if n), _MOST_PLACES)
            yield f"It dropped {counted(total, 'packet')}, {why}: {where}."
