"""What the terminal and the report say about the cases."""

import shlex
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from qwdr.results.numerals import counted, delay, number, percent
from qwdr.studies.failures.cases import UNMET, Case, Failures, State
from qwdr_scenarios.errors import some
from qwdr_scenarios.format.overrides import path_to, written
from qwdr_scenarios.format.schema import Scenario

_MOST_REROUTED = 4  # flows, so that the note can still be read


class Headline(NamedTuple):
    text: str
    tone: Literal["good", "bad", "unsure"]


def headline(found: Failures) -> Headline:
    """No target can hold for a flow whose destination is dead, so its sources are named apart."""
    text, tone = _on_judged_flows(found)
    if not (cases := [case for case in found.cases if case.silenced]):
        return Headline(text, tone)
    losses = some((f"{case.label} silences {some(case.silenced, 4)}" for case in cases), 3)
    if tone == "good":
        return Headline(f"A dead destination is the only harm: {losses}", "unsure")
    return Headline(f"{text}; as a dead destination, {losses}", tone)


def _on_judged_flows(found: Failures) -> Headline:
    cases = [case for case in found.cases if case.outcome != "nothing to judge"]
    total = counted(len(cases), "failure")
    if missing := sum(bool(case.error) for case in (found.baseline, *cases)):
        return Headline(f"Incomplete: no result for {counted(missing, 'case')}", "unsure")
    if not cases:
        return Headline("No failure leaves a flow to judge", "unsure")
    if harmful := sum(bool(case.harmed) for case in cases):
        text = f"{harmful:,} of {total} harm{'s' * (harmful == 1)} a flow"
        doubtful = sum(bool(case.undecided and not case.harmed) for case in cases)
        return Headline(text + f", with {doubtful:,} more undecided" * bool(doubtful), "bad")
    if failing := found.baseline.failing:
        return Headline(f"{counted(len(failing), 'flow')} failing even with nothing down", "bad")
    if doubtful := sum(not case.targets_met for case in cases):
        return Headline(f"No proven harm, but {doubtful:,} of {total} undecided", "unsure")
    if not found.baseline.targets_met:
        return Headline("No proven harm, but undecided with nothing down", "unsure")
    kept = "Every target is met" if found.baseline.named("met") else "No flow is harmed"
    return Headline(f"{kept} after each of the {total}", "good")


def setting(found: Failures) -> str:
    return (
        f"Each part fails at slot {found.failure_slot:,} of {found.slots:,}, and stays down. "
        "Verdicts are for the time after that, and leave out a failed node's own flows."
    )


def baseline(found: Failures) -> str:
    case = found.baseline
    if case.error:
        return "With no failure there is no result, so no harm can be blamed on any failure."
    faults = [f"{s}: {some(case.named(s), 6)}" for s in UNMET if case.named(s)]
    if not faults:
        kept = "every target is met" if case.named("met") else "no flow is cut off or unstable"
        return f"With no failure, {kept}."
    blame = " A failure is blamed only for making a flow's state worse." * bool(case.failing)
    return f"With no failure, these flows are already {'; '.join(faults)}.{blame}"


def tightest(found: Failures, case: Case) -> str:
    """The flow that is nearest to its target or furthest past it, with its figures."""
    if not (flow := case.tightest):
        return ""
    if flow.on_time is not None:
        return f"{flow.name}: {percent(flow.on_time, 0.999)} on time"
    scale, unit = (1000 * found.slot_duration, "ms") if found.slot_duration else (1, "slots")
    return f"{flow.name}: {delay(flow.mean_delay, scale)} {unit}"


def reasons(found: Failures) -> list[tuple[tuple[str, State, str], list[str]]]:
    """The flows that share each failure, state and reason, without the baseline's repeated."""
    before = {flow.name: flow.state for flow in found.baseline.flows}
    grouped: dict[tuple[str, State, str], list[str]] = {}
    for case in (found.baseline, *found.cases):
        for flow in case.flows:
            news = case is found.baseline or flow.state != before.get(flow.name)
            if news and flow.state and flow.reason:
                grouped.setdefault((case.label, flow.state, flow.reason), []).append(flow.name)
    return list(grouped.items())


def notes_on(found: Failures, scenario: Scenario) -> Iterator[str]:
    if cases := [case for case in found.cases if case.outcome == "nothing to judge"]:
        yield (
            f"There is nothing to judge for {_labels(cases)}: every flow starts or ends there, so "
            "that failure stops all traffic."
        )
    if cases := [c for c in found.cases if any(f.harmed and f.no_path for f in c.flows)]:
        outages = any(event.state == "down" for event in scenario.events)
        cure = "a new link" + ", or an end to the scenario's own outages," * outages
        yield f"Some flow has no path at all without {_labels(cases)}; only {cure} can help."
    yield from _on_routing(found, scenario)
    if lives := [case for case in found.cases if case.battery_days]:
        worst, before = min(lives, key=lambda case: case.battery_days or 0), found.baseline
        yield (
            f"The shortest battery life is {number(worst.battery_days)} days, at "
            f"{worst.shortest_lived} without {worst.label}, against "
            f"{number(before.battery_days)} with no failure."
        )
    if cases := [case for case in found.cases if case.undecided]:
        # Only the reason knows whether slots, seeds or neither would decide it.
        flow = next(flow for flow in cases[0].flows if flow.state == "undecided")
        yield (
            f"Some flow is undecided in {counted(len(cases), 'case')}, which is neither a pass nor "
            f"a proven miss. The first is {flow.name}, without {cases[0].label}: {flow.reason}"
        )
    if free := [flow.name for flow in found.baseline.flows if flow.state is None]:
        yield (
            "With no target, a flow fails only if it is cut off or unstable, or loses far more "
            f"packets than with no failure: {some(free, 6)}."
        )
    # The test for growth looks at the last five eighths of a run of 1,000 slots or more.
    if scenario.slots < 1000 or 8 * scenario.warmup_slots > 3 * scenario.slots:
        yield (
            "A growing backlog may go unseen in so little time after the failure; use 1,000 slots "
            "or more, with a `warmup` of a third of them at most."
        )


def _on_routing(found: Failures, scenario: Scenario) -> Iterator[str]:
    has_table = scenario.plays_table or scenario.plans_table
    stuck = {
        flow.name
        for case in found.cases
        for flow in case.flows
        if flow.harmed and flow.state == "cut off" and not flow.no_path
    }
    if stuck and has_table:
        names = some((flow.name for flow in scenario.flows if flow.name in stuck), 4)
        cases = (c for c in found.cases if any(f.harmed and f.name in stuck for f in c.flows))
        ends = {end for flow in scenario.flows for end in flow.ends}
        by_relay = any(case.node and case.node not in ends for case in cases)
        used = {(c.start, c.end) for c in scenario.schedule.cells} if scenario.schedule else set()
        has_choice = len(used) > len({start for start, _ in used})
        fix = " `--policy planned --set policy.parents=2` plans a way round any dead relay."
        yield (
            f"Some failures cut off {names} although working links still lead to the destination, "
            "because the schedule has no cells on those links."
            f"{fix * (by_relay and scenario.policy.plan[0] == 1 and not has_choice)}"
        )
    if has_table:
        return
    fixed = [f for f, flow in enumerate(scenario.flows) if flow.name in stuck and flow.branches]
    if not fixed:
        return
    # A route that `routing` chose cannot be told from one that the file gives beside a `source`.
    routed = [
        f
        for f in fixed
        if scenario.routing == "dynamic"
        or not all(source.source for source in scenario.flows[f].sources or (scenario.flows[f],))
    ]
    words = ["--set", "routing=dynamic", "--policy", "delay-aware"]
    for f in routed[:_MOST_REROUTED]:
        words += [word for setting in _unrouted(scenario, f) for word in ("--set", setting)]
    names = some((scenario.flows[f].name for f in fixed), 4)
    yield (
        f"Fixed routes never change, although another path is left for {names}. "
        f"`{shlex.join(words)}` can route round a failure."
        + " Any other flow that has a `route` needs a `source` and a `destination` in its place."
        * (fixed != routed[:_MOST_REROUTED])
    )


def _unrouted(scenario: Scenario, f: int) -> Iterator[str]:
    """The settings that replace a flow's routes by their ends."""
    flow, document = scenario.flows[f], scenario.document()
    keys: dict[str, str | None] = {} if flow.destinations else {"destination": flow.end}
    for i, (source, _) in enumerate(flow.origins):
        inside = f"sources.{i}." if flow.sources else ""
        keys |= {f"{inside}source": source, f"{inside}route": None}
    return (written(path_to(document, "flows", f, key), value) for key, value in keys.items())


def _labels(cases: Sequence[Case]) -> str:
    return some((case.label for case in cases), 6)
