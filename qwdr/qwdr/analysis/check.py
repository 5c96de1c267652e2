"""What can be said of a scenario without running it."""

from collections.abc import Iterator
from typing import Literal

from qwdr.analysis.bursts import burst_warnings, deliveries
from qwdr.analysis.capacity import Capacity, capacity, capacity_for
from qwdr.analysis.demand import demand_in, scalable_flows
from qwdr.analysis.findings import (
    ControlCheck,
    Finding,
    control_check,
    control_warnings,
    deadline_load_warnings,
    load_warnings,
)
from qwdr.analysis.gaps import Gaps, gap_warnings, gaps_in
from qwdr.analysis.moments import Moments, demand_at, over_time, overload_warnings
from qwdr.analysis.periodic import in_phase
from qwdr.analysis.planning.plan import NoPlanError, plan_for
from qwdr.analysis.planning.table import table_for
from qwdr.analysis.reach import Reach, follows_movement
from qwdr.analysis.targets import FlowCheck, flow_check
from qwdr.analysis.targets import out_of_reach as out_of_reach
from qwdr.results.movement import notes_on_movement
from qwdr_scenarios.errors import some
from qwdr_scenarios.format.fields import Model, omitted_at
from qwdr_scenarios.format.schema import Scenario
from qwdr_scenarios.network.graph import Network
from qwdr_scenarios.network.timeline import is_down

_MOST_PHASES = 24
_PHASE_WORK = 400  # elements, summed over the phases that are solved after the first


class Phase(Model):
    """Slots in which events leave other rates or outages than the scenario as written."""

    start: int
    end: int
    """The first slot after the phase."""
    capacity: Capacity
    owed: Capacity | None = omitted_at(None)


class Range(Model):
    """How far the `radio` keeps one of its rates, at the mean power."""

    metres: float
    rate: float
    """Packets a slot."""
    rate_unit: str | None = None
    rate_scale: float = 1.0
    """One packet a slot in `rate_unit`."""


class Check(Model):
    """What `qwdr check` finds: the capacity, its bottlenecks, and any warnings."""

    format: Literal[1] = 1
    scenario: str
    policy: str
    nodes: int
    links: int
    flows: tuple[FlowCheck, ...]
    capacity: Capacity
    """Of the scenario as written, before any event. With `moments`, of the tightest of those."""
    phases: tuple[Phase, ...]
    phases_left_out: int
    """Phases for which the work limit left no room."""
    warnings: tuple[Finding, ...]
    owed: Capacity | None = omitted_at(None)
    """Where that matters, the capacity if flows with a deadline send only what they must."""
    control: ControlCheck | None = omitted_at(None)
    """What control costs, if `control_minislot` charges it."""
    unscaled: Capacity | None = omitted_at(None)
    """If `capacity` counts on the extra rate of `weight_scales_rate`, that without it."""
    ranges: tuple[Range, ...] = omitted_at(())
    gaps: tuple[Gaps, ...] = omitted_at(())
    gaps_left_out: tuple[str, ...] = omitted_at(())
    """Flows whose gaps the work limit left no room for."""
    moments: Moments | None = omitted_at(None)
    """In place of `phases`, if links follow the nodes' movement."""
    notes: tuple[str, ...] = omitted_at(())


def examine(network: Network, rounds: float | None = None) -> Check:
    """`rounds` is what a review's control needs, if that is charged and is known."""
    loaded = network.scenario
    flows = tuple(
        flow_check(network, f).model_copy(update={"delivery": share})
        for f, share in enumerate(deliveries(network))
    )
    moments, written = over_time(network) if follows_movement(network) else (None, _steady(network))
    phases, left_out = ((), 0) if moments or not network.elements else _phases(network)
    control = None if rounds is None else control_check(network, rounds)
    owed = unscaled = None
    if scalable_flows(network) and not moments:
        plain = loaded.policy.model_copy(update={"weight_scales_rate": False})
        unscaled = capacity(loaded.model_copy(update={"policy": plain}))
    sheds = _may_shed(loaded, written) or (control and any(flow.deadline for flow in loaded.flows))
    if sheds and not moments:
        eventless = Network(loaded.model_copy(update={"events": ()}))
        owed = capacity_for(demand_in(eventless, range(loaded.slots), owed=True))
    loads = overload_warnings(moments) if moments else _load_warnings(loaded, written, owed, "")
    reach, idle = Reach(network), (rounds or 0) * loaded.control_minislot
    gaps, gaps_left_out = gaps_in(network, reach)
    warnings = [*loads, *out_of_reach(network), *gap_warnings(network, reach, idle)]
    warnings += [
        *burst_warnings(network, flows),
        *_phase_warnings(network),
        *_plan_warnings(network),
        *_clash_warnings(network),
    ]
    warnings += control_warnings(network, control, owed or written) if control else ()
    for phase in phases:
        when = f"In slots {phase.start} to {phase.end - 1}, "
        warnings += _load_warnings(loaded, phase.capacity, phase.owed, when)
    if not any(each.mean_rate(0, loaded.slots) for each in network.traffic.values()):
        message = "No packets arrive. Give a flow a rate above 0, and keep `load` above 0."
        warnings.append(Finding(kind="no traffic", message=message))
    return Check(
        scenario=loaded.name,
        policy=network.stated.policy.name,
        nodes=len(loaded.nodes),
        links=len(loaded.links),
        flows=flows,
        capacity=written,
        phases=phases,
        phases_left_out=left_out,
        warnings=tuple(warnings),
        owed=owed,
        control=control,
        unscaled=unscaled,
        ranges=tuple(_ranges(loaded)),
        gaps=gaps,
        gaps_left_out=gaps_left_out,
        moments=moments,
        notes=tuple(_notes(loaded)),
    )


def _steady(network: Network) -> Capacity:
    """A source that is always out of range has a warning of its own, and does not count."""
    if network.scenario.moves:
        run, eventless = range(network.scenario.slots), {"events": ()}
        plain = Network(network.scenario.model_copy(update=eventless))
        if (joined := demand_at(plain, run, run)).rates != demand_in(plain, run).rates:
            return capacity_for(joined)
    return capacity(network.scenario)


def _ranges(scenario: Scenario) -> Iterator[Range]:
    """In the unit of the first flow that has one."""
    flow = next((flow for flow in scenario.flows if flow.rate_unit), None)
    unit, scale = flow and flow.rate_unit, 1.0
    if flow:  # whose unit is converted at its own packet size
        scale = scenario.rate_scale(flow) * scenario.rate_factor(flow)
    for metres, rate in scenario.radio.ranges if scenario.radio else ():
        yield Range(metres=metres, rate=rate, rate_unit=unit, rate_scale=scale)


def _notes(scenario: Scenario) -> Iterator[str]:
    yield from notes_on_movement(scenario)
    if scenario.draws_geometry:
        drawn = "paths" if scenario.movement else "shadowing"
        yield f"This is for the {drawn} that seed {scenario.seed} draws. Another seed will differ."
    if scenario.radio and scenario.radio.fading and scenario.moves:
        yield (
            "Under fading, a path counts while the luckiest fade could bridge each link. Packets "
            "will be late well before a flow has none."
        )


def _may_shed(scenario: Scenario, found: Capacity) -> bool:
    """Whether not all the traffic is sure to fit, and deadlines let some of it be dropped."""
    tight = found.upper_bound and (found.lower_bound or 0) - 2 * found.sampling_error <= 1
    return bool(tight) and any(flow.deadline for flow in scenario.flows)


def _load_warnings(
    scenario: Scenario, found: Capacity, owed: Capacity | None, when: str
) -> Iterator[Finding]:
    if not (owed and _may_shed(scenario, found)):
        yield from load_warnings(found, when)
        return
    all_expire = all(flow.deadline for flow in scenario.flows)
    yield from (warnings := list(deadline_load_warnings(owed, when, all_expire)))
    least = min(flow.reliability for flow in scenario.flows if flow.deadline)
    copies = scenario.ack_loss or any(link.ack_loss for link in scenario.links)
    if copies and not warnings and (factor := found.upper_bound) and factor < least:
        message = (
            f"{when}{'with' if when else 'With'} the copies that lost acknowledgements cause, the"
            f" load is {100 / factor:.4g}% of capacity. It fits only if deadlines drop those copies"
            f" before they delay others. The limit is {found.bottlenecks[0].description}."
        )
        yield Finding(kind="near capacity", message=message)


def _phases(network: Network) -> tuple[tuple[Phase, ...], int]:
    """The phases that were solved, and the number of others. Alike phases are solved once."""
    scenario = network.scenario
    changes: dict[int, dict[object, float | None]] = {}  # None: as written
    for f, (flow, demands) in enumerate(zip(scenario.flows, network.demands, strict=True)):
        written = scenario.load * sum(arrivals.rate for _, arrivals in flow.origins)
        for demand in demands:
            same = abs(demand.rate - written) <= 1e-12 * written
            changes.setdefault(demand.slot, {})["flow", f] = None if same else demand.rate
    for h, link in enumerate(network.directed_links):
        for slot in {slot for outage in link.outages for slot in outage if slot < scenario.slots}:
            down = is_down(link.outages, slot)
            changes.setdefault(slot, {})["link", h] = 0 if down else None

    starts: list[tuple[int, frozenset[tuple[object, float]]]] = []
    now: dict[object, float] = {}
    for slot in sorted(changes):
        now = {key: value for key, value in (now | changes[slot]).items() if value is not None}
        if not starts or starts[-1][1] != frozenset(now.items()):
            starts.append((slot, frozenset(now.items())))

    room = min(_MOST_PHASES, 1 + _PHASE_WORK // len(network.elements))
    solved: dict[object, tuple[Capacity, Capacity | None]] = {}
    phases, left_out = [], 0
    ends = [slot for slot, _ in starts[1:]] + [scenario.slots]
    # Each phase reads its own part of a trace, so then none is like another or like the whole run.
    traced = any(state for _, state in starts) and _has_traces(network)
    for (start, state), end in zip(starts, ends, strict=True):
        key = (start, end) if traced else state
        if key and key not in solved and room:
            found, owed = capacity(scenario, slot=start, until=end), None
            if _may_shed(scenario, found):
                owed = capacity_for(demand_in(network, range(start, end), owed=True))
            solved[key] = found, owed
            room -= 1
        if key in solved:
            found, owed = solved[key]
            phases.append(Phase(start=start, end=end, capacity=found, owed=owed))
        elif key:
            left_out += 1
    return tuple(phases), left_out


def _has_traces(network: Network) -> bool:
    arrivals = [each.arrivals for each in network.traffic.values()]
    channels = [link.channel for link in network.directed_links]
    return any(each.is_timed for each in (*arrivals, *channels))


def _plan_warnings(network: Network) -> Iterator[Finding]:
    try:
        if network.scenario.plans_table:
            table_for(network.scenario)
        elif network.traits.planned:
            plan_for(network)
    except NoPlanError as error:
        yield Finding(kind="no plan", message=f"The policy cannot carry {error}.")


def _clash_warnings(network: Network) -> Iterator[Finding]:
    if network.table and (text := network.table.named_clashes()):
        yield Finding(kind="clash", message=text[0].upper() + text[1:])


def _phase_warnings(network: Network) -> Iterator[Finding]:
    for group in in_phase(network.fixed):
        names = [network.scenario.flows[f].name for f in group]
        alone = names[0] if len(names) == 1 else None
        message = (
            f"{'The sources of flow' if alone else 'Flows'} {some(names, 6)} are in phase: their"
            " packets arrive in the same slots and compete, which adds delay even at a light load."
            " Unless they really are synchronised, add `phase: random` to their `arrivals`."
        )
        yield Finding(kind="in phase", message=message, flow=alone)
