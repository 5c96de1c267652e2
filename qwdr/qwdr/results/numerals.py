"""How figures are written, in the terminal and in reports alike."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from qwdr.results.standing import Estimate, Pooled
from qwdr.results.summary import FlowSummary, Outage, Summary
from qwdr.results.verdicts import percent as percent
from qwdr_coordinator.outages import KEPT_OUTAGES
from qwdr_node.policies import traits_of
from qwdr_scenarios.errors import number as number
from qwdr_scenarios.errors import some

_MOST_OUTAGES, _MOST_INTERRUPTED = 3, 8


def whole(count: int) -> str:
    return f"{count:,}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def policy_title(name: str) -> str:
    return name + " (a centralised oracle)" * traits_of(name).centralised


class ControlCost(NamedTuple):
    kind: str
    messages: int
    bytes: int


def control_costs(summary: Summary) -> list[ControlCost]:
    """For each kind of control message that was sent, and then for all."""
    control = summary.control
    kinds = [(k.replace("beta", "β"), c) for k, c in control.by_kind.items() if c.messages]
    costs = [ControlCost(kind, cost.messages, cost.bytes) for kind, cost in kinds]
    return [*costs, ControlCost("all", control.messages, control.bytes)]


def schedule_remarks(summary: Summary) -> Iterator[str]:
    if summary.collisions:
        yield f"{summary.collisions:,} transmissions collided."
    if summary.optimality is not None:
        yield f"Schedules reached {summary.optimality:.1%} of the best weight."


def air_remarks(summary: Summary) -> Iterator[str]:
    control = summary.control
    if not control.transmissions:
        return
    needs = (
        f"On a radio, a review's control needs {number(control.transmissions / summary.reviews)} "
        f"transmissions in {number(control.rounds)} rounds"
    )
    if control.airtime:
        yield f"{needs}, and it took {airtime(control.airtime)} of the airtime."
    else:
        yield f"{needs}. It took no airtime here; control_minislot sets what a round costs."
    yield "These are lower bounds, since control transmissions never clash."


def cut_off_remarks(summary: Summary) -> Iterator[str]:
    if names := [flow.name for flow in summary.flows if flow.cut_off]:
        yield f"Cut off from the destination when the run ends: {some(names, 8)}."


def moment(slots: float, summary: Summary) -> str:
    """A time in the run, without its unit: seconds if they are known, and else slots."""
    if not (duration := summary.slot_duration):
        return f"{slots:,.0f}"
    places = max(0, -math.floor(math.log10(10 * duration) + 1e-9))
    return f"{slots * duration:,.{places}f}"


def outage_slots(outages: Iterable[Outage] | None) -> int:
    return sum(each["to"] - each["from"] for each in outages or ())


def outage_remarks(summary: Summary) -> Iterator[str]:
    """For the flows that were out for longest, their longest outages."""
    # In steady conditions, a flow that has no target and loses nothing is only slow.
    flows = [f for f in summary.flows if f.has_target or f.dropped or summary.fixed_timeline]
    flows = sorted((f for f in flows if f.outages), key=lambda f: -outage_slots(f.outages))
    unit = "s" if summary.slot_duration else "slots"
    seed = f" in seed {summary.seed}, the first of {summary.seeds:,}" * (summary.seeds > 1)
    for flow in flows[:_MOST_INTERRUPTED]:
        outages = flow.outages or ()
        longest = sorted(outages, key=lambda each: each["from"] - each["to"])[:_MOST_OUTAGES]
        spans = ", ".join(
            f"{moment(each['from'], summary)} to {moment(each['to'], summary)}"
            for each in outages
            if each in longest
        )
        spans = f"{spans} s" if summary.slot_duration else f"slots {spans}"
        least = "at least " * (len(outages) == KEPT_OUTAGES)
        total = f"{moment(outage_slots(outages), summary)} {unit}{' in all' * (len(outages) > 1)}"
        which = "the longest are " * (len(outages) > len(longest))
        count = counted(len(outages), "outage")
        yield f"{flow.name} had {least}{count} of {total}{seed}: {which}{spans}."
    if rest := [flow.name for flow in flows[_MOST_INTERRUPTED:]]:
        yield f"Out for less time: {some(rest, 8)}. `--json` lists the outages."


def routing_remarks(summary: Summary) -> Iterator[str]:
    unit, scale = delay_unit(summary)
    if repair := max(summary.repairs, key=lambda repair: repair.slots, default=None):
        took = f"{delay(repair.slots, scale)} ms" if unit == "ms" else counted(repair.slots, "slot")
        when = f"{moment(repair.slot, summary)} s" if unit == "ms" else f"slot {repair.slot:,}"
        more = len(summary.repairs) - 1
        rest = f" {counted(more, 'other repair')} took no longer." * bool(more)
        yield f"After links failed or returned at {when}, the repair took {took}.{rest}"
    flows = [flow for flow in summary.flows if flow.reordered]
    shares = {flow.name: (flow.reordered or 0) / flow.delivered for flow in flows}
    if shares:
        worst = max(shares, key=shares.__getitem__)
        total = counted(sum(flow.reordered or 0 for flow in flows), "packet")
        yield (
            f"{total} arrived out of order; {worst} had the largest share, "
            f"{number(100 * shares[worst])}%."
        )


def delay_unit(summary: Summary) -> tuple[str, float]:
    """The unit in which delays are shown, and how many of it a slot lasts."""
    return ("ms", summary.slot_duration * 1000) if summary.slot_duration else ("slots", 1.0)


def delay(slots: float | None, scale: float) -> str:
    return number(None if slots is None else slots * scale)


def percentile(flow: FlowSummary, percent: int, scale: float) -> str:
    """Such as `> 20`, where a smaller share than this arrived within a deadline of 20."""
    slots = getattr(flow, f"p{percent}_delay")
    if flow.on_time is not None and (slots is None or flow.on_time < percent / 100):
        return f"> {delay(flow.deadline, scale)}"
    return delay(slots, scale)


def span(ends: tuple[float, float] | None, scale: float) -> str:
    return "–".join(delay(end, scale) for end in ends) if ends else "–"


def margin(estimate: Estimate, scale: float = 1.0) -> str:
    """The longer side of the interval, or nothing if there is no interval."""
    if estimate.ci95 is None or estimate.mean is None:
        return ""
    half = max(abs(end - estimate.mean) for end in estimate.ci95) * scale
    return f"{half:,.0f}" if half >= 9.95 else f"{half:.2g}"


def percent_span(ends: tuple[float, float] | None, reliability: float | None) -> str:
    return "–".join(percent(end, reliability) for end in ends).replace("%", "", 1) if ends else "–"


def airtime(share: float | None) -> str:
    return "–" if share is None else f"{number(100 * share)}%"


def demanded(flow: FlowSummary | Pooled, scale: float) -> str:
    """Its deadline, such as `99% in 500`."""
    wanted = flow.reliability
    return f"{percent(wanted, wanted)} in {delay(flow.deadline, scale)}" if wanted else "–"


def targets(flow: FlowSummary | Pooled, scale: float) -> str:
    """Both kinds, a line for each."""
    both = delay(flow.target_delay, scale), demanded(flow, scale)
    return "\n".join(text for text in both if text != "–") or "–"


def queue_raises(mean: float | None, with_queued: float | None) -> bool:
    """Whether the packets still queued have waited long enough to change a mean delay."""
    return (with_queued or 0) > 1.05 * (mean or 0)


def queue_matters(flow: FlowSummary) -> bool:
    raised = queue_raises(flow.mean_delay, flow.mean_delay_with_queued)
    return raised or bool(flow.stranded) or flow.verdict == "unstable"
