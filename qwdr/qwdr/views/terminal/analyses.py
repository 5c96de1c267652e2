"""What `qwdr check` and `qwdr schedule` found, in the terminal."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from qwdr.analysis.capacity import Capacity
from qwdr.analysis.check import Check
from qwdr.analysis.export.slotframe import Schedule
from qwdr.analysis.moments import Moments
from qwdr.results.numerals import counted, percent
from qwdr.results.summary import FlowSummary
from qwdr.views.terminal import console
from qwdr.views.terminal.printing import print_notes
from qwdr_node.policies import BUILT_IN
from qwdr_scenarios.errors import number, some
from qwdr_scenarios.files.units import rate

_MOST_LISTED, _MOST_SPANS = 20, 4
_NOTABLE_LOSS = 0.001
_CLOSE = 1.01


def print_check(found: Check, allowed: Collection[str], agreed: int | None) -> None:
    """`agreed` counts the reviews of a trial of the policy, if there was one."""
    counts = {"node": found.nodes, "link": found.links, "flow": len(found.flows)}
    sizes = ", ".join(counted(count, noun) for noun, count in counts.items())
    console.out.print(f"{found.scenario} is valid: {sizes}, policy {found.policy}.", soft_wrap=True)
    names = [flow.name for flow in found.flows]
    print_notes([warning.message for warning in found.warnings], names, "warning")
    for line in _report(found):
        console.out.print(line, soft_wrap=True)
    print_notes(found.notes, names)
    if agreed is not None:
        line = f"Policy {found.policy} compiles, and agrees with its agents for "
        console.out.print(f"{line}{counted(agreed, 'review')}.", soft_wrap=True)
    elif found.policy not in (*BUILT_IN, *allowed):
        line = "The plug-in was not imported. To check it and its options, add --allow-policy"
        console.out.print(f"{line} {found.policy}", soft_wrap=True)


def _report(found: Check) -> Iterator[str]:
    if found.ranges:
        yield "The radio's range, at its mean power:"
        yield from (
            f"  {number(each.metres)} m at {rate(each.rate, each)}" for each in found.ranges
        )
    yield from _gaps(found)
    capacity = found.capacity
    before = " before events" if found.phases else ""
    if found.moments:
        yield from _moments(found.moments, capacity)
    elif found.gaps and capacity.max_load_factor is None:
        yield "No traffic has a path, so there is no load factor."
    elif fixed := capacity.fixed_routes:
        yield f"Largest load factor{before}, with free routing: {_factor(capacity)}"
        yield f"Largest load factor{before}, on fixed routes: {_factor(fixed)}"
    else:
        cells = " in the schedule's cells" * capacity.of_schedule
        yield f"Largest load factor{cells}{before}: {_factor(capacity)}"
    if capacity.max_load_factor and not found.moments:
        held = capacity.longest_review > 1
        most = "" if capacity.method == "exact" or held else "at most "
        most = "about " if most and capacity.of_schedule else most
        opening = "With reviews of one slot, the" if held else "The"
        yield f"{opening} load is {most}{100 / capacity.max_load_factor:.4g}% of capacity."
    if capacity.blind_bound:
        yield (
            "That is for senders that cannot tell when losses come in a burst. One that could would"
            f" reach a factor of at most {capacity.upper_bound:#.4g}."
        )
    if found.unscaled:
        yield (
            "That counts on all the extra rate of `policy.weight_scales_rate`, which a flow gets"
            f" only while it is late. Without it the factor is {_factor(found.unscaled)}."
        )
    if (capacity.lost_share or 0) >= _NOTABLE_LOSS:
        yield (
            f"At that factor links lose {capacity.lost_share:.1%} of the freely routed packets,"
            " which then need no more airtime. With more `retries` the factor may be lower."
        )
    if found.owed:
        asked = "For only the packets that each `reliability` asks for, and no copies"
        yield f"{asked}: {_factor(found.owed)}"
    if cost := found.control:
        yield (
            f"Control takes about {cost.airtime:.1%} of the slots, which the factor leaves out:"
            f" {cost.rounds:.3g} mini-slots for a review of {counted(cost.review_length, 'slot')}."
        )
    if any(flow.rate_unit for flow in found.flows):
        yield from _rates(found)
    if bursty := [flow for flow in found.flows if flow.delivery is not None]:
        yield "Delivered through bursts of loss, at a light load and with prompt retries:"
        yield from _listed([f"{flow.name}: {percent(flow.delivery)}" for flow in bursty])
    if capacity.bottlenecks:
        yield f"Bottlenecks{' then' * bool(found.moments)}, with the factor that each allows:"
    for limit in capacity.bottlenecks:
        yield f"  {limit.max_load_factor:#.4g}  {limit.description}; flows {some(limit.flows, 8)}"
    if found.phases:
        yield "With events:"
    phases = [
        f"slots {p.start} to {p.end - 1}: {_factor(p.capacity)}"
        + (f"; on fixed routes {_factor(fixed)}" if (fixed := p.capacity.fixed_routes) else "")
        for p in found.phases
    ]
    yield from _listed(phases)
    if found.phases_left_out:
        yield f"  {counted(found.phases_left_out, 'further phase')} not checked"


def _gaps(found: Check) -> Iterator[str]:
    headings = {
        "no path": "No path at all, whatever the policy (packets may wait for one):",
        "route down": "The fixed route is down, though another path exists:",
    }
    for cause, heading in headings.items():
        lines = []
        for gaps in (each for each in found.gaps if each.cause == cause):
            spans = ", ".join(map(str, gaps.spans[:_MOST_SPANS]))
            spans += f" and {gaps.count - _MOST_SPANS:,} more" * (gaps.count > _MOST_SPANS)
            who = gaps.flow + f" from {gaps.source}" * (gaps.source != gaps.flow)
            lines.append(f"{who}: {spans} ({percent(gaps.share)} of the run)")
        yield from [heading, *_listed(lines)] if lines else ()
    if found.gaps_left_out:
        yield f"Links change too often to find the gaps of {some(found.gaps_left_out, 4)}."
    elif found.moments and not found.gaps:
        yield "Every flow has a path whenever it sends."


def _moments(moments: Moments, tightest: Capacity) -> Iterator[str]:
    looked = f"in each of {counted(moments.count, 'period')} between changes of rate"
    if moments.sampled:
        looked = f"at {moments.count} evenly spaced moments, so a shorter overload may be missed"
    yield f"Nodes move, so capacity changes. It was checked {looked}."
    if moments.steadied:
        yield "Fading links count at their mean rates. A policy that follows fades can carry more."
    if not moments.tightest:
        yield "No traffic has a path then, so there is no load factor."
        return
    yield (
        f"Largest load factor at the tightest time found, {moments.tightest}, for the flows that"
        f" then have a path: {_factor(tightest)}"
    )
    if moments.unsettled:
        yield f"In {moments.unsettled} of them, it is not settled whether the load fits."
    elif not moments.overloads:
        yield "The load is within capacity in them all."


def _rates(found: Check) -> Iterator[str]:
    factor = found.capacity.max_load_factor
    yield "Offered rates:"
    named: dict[str, list[str]] = {}
    for flow in found.flows:
        most = f", or {rate(flow.rate * factor, flow)} at that factor" if factor else ""
        named.setdefault(rate(flow.rate, flow) + most, []).append(flow.name)
    yield from _listed([f"{some(names, 4)}: {text}" for text, names in named.items()])


def _factor(capacity: Capacity) -> str:
    if capacity.max_load_factor is None:
        return "no limit, since nothing arrives"
    text, method = f"{capacity.max_load_factor:#.4g}", "exact"
    if capacity.longest_review > 1:
        if capacity.bottlenecks[0].max_load_factor > _CLOSE * capacity.max_load_factor:
            text = f"at least {text}"
        method = (
            f"with reviews of one slot; {capacity.lower_bound:#.4g} to {capacity.upper_bound:#.4g}"
            " if longer reviews hold their first slot's link rates"
        )
    elif capacity.method == "bounds" and capacity.of_schedule:
        text = f"about {text}"
        method = (
            f"{capacity.lower_bound:#.4g} to {capacity.upper_bound:#.4g}, by which cells the"
            " packets happen to take"
        )
    elif capacity.method == "bounds":
        text = f"at least {text} and at most {capacity.blind_bound or capacity.upper_bound:#.4g}"
        method = "bounds: too large to solve exactly"
    if capacity.sampling_error:
        states = f"{capacity.channel_states} sampled channel states"
        return f"{text} ± {capacity.sampling_error:g} ({method}, over {states})"
    return f"{text} ({method})"


def _listed(lines: list[str]) -> list[str]:
    more = [f"and {len(lines) - _MOST_LISTED} more; --json lists them all"]
    return [f"  {line}" for line in lines[:_MOST_LISTED] + more * (len(lines) > _MOST_LISTED)]


def tell_of_schedule(found: Schedule, form: str, written: Sequence[Path]) -> None:
    size = f"a frame of {counted(found.frame, 'slot')} with {counted(len(found.cells), 'cell')}"
    place = f", written to {' and '.join(map(str, written))}" if written else ""
    notes = list(found.notes)
    if form == "tsch-sim" and not written:
        notes.append("TSCH-Sim needs a script beside the configuration; --out writes both.")
    lines = [*_verdicts(found), f"The table is {size}{place}."]
    if lives := [(node.battery_days, node.id) for node in found.nodes if node.battery_days]:
        lines.append("The shortest battery life is {:,.0f} days, at {}.".format(*min(lives)))
    for line in (*lines, *(f"note: {note}" for note in notes)):
        console.tell(line)


def _verdicts(found: Schedule) -> Iterator[str]:
    judged = sorted((f for f in found.flows if f.verdict), key=lambda f: f.verdict == "met")
    counts = Counter(flow.verdict for flow in judged)
    tally = ", ".join(f"{n:,} {verdict}" for verdict, n in counts.items())
    yield (
        f"{found.scenario}: {tally or 'no flow has a target_delay or a deadline'}, in a run of "
        f"{found.slots:,} slots on {counted(found.channels, 'channel')}."
    )
    met = [flow for flow in judged if flow.verdict == "met"]
    short = list(filter(_only_wants_slots, judged))
    others = [flow for flow in judged if flow.verdict != "met" and not _only_wants_slots(flow)]
    yield from _listed([f"{_like([flow])}: {flow.reason}" for flow in others])
    if short:
        slots = max(flow.slots_needed or 0 for flow in short)
        yield f"  {_like(short)}. The run is too short to tell; try --slots {slots}."
    if met:
        yield f"  {_like(met)}."


def _only_wants_slots(flow: FlowSummary) -> bool:
    """Whether its reason says nothing that a longer run would not settle."""
    return bool(flow.slots_needed) and not (
        flow.cut_off or flow.stranded or flow.obstacle or flow.cause
    )


def _like(flows: Sequence[FlowSummary]) -> str:
    """Flows with one verdict, and the least share on time among them."""
    text = f"{some((flow.name for flow in flows), 4)}: {flows[0].verdict}"
    timed = [flow for flow in flows if flow.on_time is not None]
    if not timed:
        return text
    worst = min(timed, key=lambda flow: flow.on_time or 0)
    text += f", {percent(worst.on_time, worst.reliability)} on time"
    return f"{text} at worst ({worst.name})" if len(flows) > 1 and worst.on_time != 1 else text
