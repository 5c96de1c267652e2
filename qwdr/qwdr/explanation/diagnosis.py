"""A flow's diagnosis in sentences, for the terminal and the report alike."""

from collections.abc import Iterator

from qwdr.explanation.results import FlowDiagnosis, Holder, Hop
from qwdr.numerals import counted, delay, delay_unit, number
from qwdr_coordinator.results.summary import FlowSummary, Summary
from qwdr_scenarios.errors import some

_URGENCY = {"unstable": 0, "missed": 1, "undecided": 2, "met": 3, None: 4}
_MOST_PLACES, _MOST_HOPS = 3, 12
_NOTICEABLE = 0.02
_CAUSES = {
    "expired": "too late for the deadline",
    "lost": "lost on the link with no retry left",
    "buffer": "at a full buffer or while the node was down",
}


def is_failing(flow: FlowSummary) -> bool:
    return flow.verdict not in ("met", None)


def worst_first(summary: Summary) -> list[int]:
    def urgency(f: int) -> tuple[int, float]:
        flow = summary.flows[f]
        excess = (flow.mean_delay or 0) / (flow.target_delay or flow.deadline or 1)
        if flow.reliability and flow.on_time is not None:
            excess = max(excess, (1 - flow.on_time) / max(1 - flow.reliability, 1e-9))
        return min(_URGENCY[flow.verdict], 2 if flow.cut_off else 4), -excess

    return sorted(range(len(summary.flows)), key=urgency)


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


def _holding(holder: Holder) -> str:
    return f"{holder.flow} on {holder.transmitter} → {holder.receiver} ({share(holder.share)})"


def headings(unit: str) -> tuple[str, ...]:
    return "hop", f"wait ({unit})", "sends in", "dropped", "air held most by"


def rows(flow: FlowDiagnosis, scale: float) -> Iterator[tuple[str, ...]]:
    """Under `headings`. The shortest waits of a long list share one row."""
    longest = sorted(flow.hops, key=lambda hop: -(hop.mean_wait or 0))
    for hop in (hop for hop in flow.hops if hop in longest[:_MOST_HOPS]):
        yield (
            f"{hop.node} → {some(hop.next, 2) or 'nowhere'}",
            delay(hop.mean_wait, scale),
            share(hop.sending),
            f"{hop.dropped.total:,}",
            _holding(hop.air[0]) if hop.air else "–",
        )
    if rest := longest[_MOST_HOPS:]:
        wait = sum(hop.mean_wait or 0 for hop in rest)
        dropped = sum(hop.dropped.total for hop in rest)
        yield counted(len(rest), "other hop"), delay(wait, scale), "", f"{dropped:,}", ""


def sentences(flow: FlowDiagnosis, summary: Summary) -> Iterator[str]:
    (unit, scale), hop = delay_unit(summary), slowest(flow)
    if hop and flow.mean_delay:
        yield (
            f"{flow.name} waits longest at {hop.node}: {delay(hop.mean_wait, scale)} of its "
            f"{delay(flow.mean_delay, scale)} {unit}."
        )
        yield _air(hop, summary.control.airtime)
    else:
        yield f"No packet of {flow.name} was delivered after the warm-up."
    yield from _drops(flow)
    fullest = max(flow.hops, key=lambda hop: hop.queued, default=None)
    for each in [hop for hop in flow.hops if hop.down][:_MOST_PLACES]:
        yield f"The link {each.node} → {some(each.next)} is down when the run ends."
    if fullest and fullest.queued and (fullest.down or flow.verdict == "unstable"):
        held = counted(fullest.queued, "packet")
        yield f"Its longest queue at the end is at {fullest.node}, with {held}."
    if flow.mean_delay and flow.undelivered_share >= _NOTICEABLE:
        yield (
            f"Packets that were dropped or are still queued account for "
            f"{share(flow.undelivered_share)} of the time in its queues, which the waits leave out."
        )


def _air(hop: Hop, control: float) -> str:
    text = f"It is sent from there in {share(hop.sending)} of the slots"
    others = [_holding(holder) for holder in hop.air[:_MOST_PLACES]]
    others += [f"control ({share(control)})"] * bool(control)
    if not others:
        return f"{text}, and nothing else competes for the air."
    return f"{text}, and the air is held by {', '.join(others)}."


def _drops(flow: FlowDiagnosis) -> Iterator[str]:
    for cause, why in _CAUSES.items():
        places = sorted(((getattr(h.dropped, cause), h.node) for h in flow.hops), reverse=True)
        if total := sum(count for count, _ in places):
            where = some((f"{n:,} at {node}" for n, node in places if n), _MOST_PLACES)
            yield f"It dropped {counted(total, 'packet')}, {why}: {where}."
