"""What can be said of a scenario without running it."""

import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any, Literal

from qwdr.analysis.accidents import in_phase
from qwdr.analysis.capacity import Capacity, capacity
from qwdr.networks import network_for
from qwdr_node.policies import BUILT_IN, check_name, check_routing, checked_policy
from qwdr_scenarios.errors import some
from qwdr_scenarios.format.fields import Model
from qwdr_scenarios.format.schema import Trace
from qwdr_scenarios.loading import ScenarioLike, load
from qwdr_scenarios.network.channels import delivered_share
from qwdr_scenarios.network.graph import Network
from qwdr_scenarios.network.planning.plan import NoPlanError, plan_for

_MOST_PHASES = 24
_PHASE_WORK = 400  # elements, summed over the phases that are solved after the first


class Finding(Model):
    """Something valid that will not work as the scenario's author is likely to hope."""

    kind: Literal[
        "overload",
        "near capacity",
        "dead link",
        "no traffic",
        "lost flow",
        "target",
        "held rate",
        "in phase",
        "no plan",
    ]
    message: str
    flow: str | None = None


class Phase(Model):
    """Slots in which events leave other rates or outages than the scenario as written."""

    start: int
    end: int
    """The first slot after the phase."""
    capacity: Capacity


class FlowCheck(Model):
    name: str
    rate: float
    """Packets a slot from all sources over the run, after `load` and before any event."""
    hops: float
    """The hop count, weighted by each source's traffic. No mean delay can be lower."""
    target_delay: float | None
    rate_unit: str | None = None
    rate_scale: float = 1.0
    """One packet a slot in `rate_unit`."""


class Check(Model):
    format: Literal[1] = 1
    scenario: str
    policy: str
    nodes: int
    links: int
    flows: tuple[FlowCheck, ...]
    capacity: Capacity
    """Of the scenario as written, before any event."""
    phases: tuple[Phase, ...]
    phases_left_out: int
    """Phases for which the work limit left no room."""
    warnings: tuple[Finding, ...]


def check(
    scenario: ScenarioLike,
    *,
    policy: str | None = None,
    slots: int | None = None,
    seed: int | None = None,
    settings: Mapping[str, Any] | None = None,
    allow_policy: Collection[str] = (),
) -> Check:
    """Validate a scenario and find its capacity. The options are those of `load`.

    Raises InputError if the scenario cannot be run. A plug-in policy is imported, and its
    declaration and options are checked, only if `allow_policy` names it.
    """
    loaded = load(scenario, policy=policy, slots=slots, seed=seed, settings=settings)
    check_name(loaded.policy.name)
    allowed = [allow_policy] if isinstance(allow_policy, str) else allow_policy
    if loaded.policy.name in (*BUILT_IN, *allowed):
        check_routing(loaded, checked_policy(loaded.policy, allowed))
    network = network_for(loaded, allowed)
    flows = tuple(_flow(network, f) for f in range(len(loaded.flows)))
    written = capacity(loaded)
    phases, left_out = _phases(network)
    warnings = [*_load_warnings(written, ""), *_flow_warnings(network, flows)]
    warnings += [*_phase_warnings(network), *_plan_warnings(network)]
    for phase in phases:
        warnings += _load_warnings(phase.capacity, f"In slots {phase.start} to {phase.end - 1}, ")
    if not any(each.mean_rate(0, loaded.slots) for each in network.traffic.values()):
        message = "No packets arrive. Give a flow a rate above 0, and keep `load` above 0."
        warnings.append(Finding(kind="no traffic", message=message))
    return Check(
        scenario=loaded.name,
        policy=loaded.policy.name,
        nodes=len(loaded.nodes),
        links=len(loaded.links),
        flows=flows,
        capacity=written,
        phases=phases,
        phases_left_out=left_out,
        warnings=tuple(warnings),
    )


def _flow(network: Network, f: int) -> FlowCheck:
    flow = network.scenario.flows[f]
    rates = [
        arrivals.mean(0, network.scenario.slots) if isinstance(arrivals, Trace) else arrivals.rate
        for _, arrivals in flow.origins
    ]
    rate = sum(rates)
    # Delay is measured on delivered packets, so a lossy route counts for less.
    counts = [len(route) - 1 for route, _ in flow.branches]
    if network.scenario.is_dynamic(flow):
        fewest = network.topology.hops(network.destinations[f])
        counts = [fewest[network.index[node]] for node, _ in flow.origins]
        if any(delivered_share(link) < 1 for link in network.directed_links):
            counts = [min(counts)] * len(counts)  # the policy decides whose packets are lost
    weighted = [
        ((own if rate else 1) * survival, count)
        for count, own, survival in zip(counts, rates, _survival(network, f), strict=True)
    ]
    total = sum(weight for weight, _ in weighted)
    hops = sum(w * n for w, n in weighted) / total if total else min(n for _, n in weighted)
    return FlowCheck(
        name=flow.name,
        rate=rate * network.scenario.load,
        hops=round(hops, 9),
        target_delay=flow.target_delay,
        rate_unit=flow.rate_unit,
        rate_scale=network.scenario.rate_scale(flow),
    )


def _survival(network: Network, f: int) -> Iterator[float]:
    """For each of a flow's sources, the share of its packets that no link loses."""
    flow, links = network.scenario.flows[f], network.directed_links
    if network.scenario.is_dynamic(flow):
        yield from [1.0] * len(flow.origins)
    through = {
        network.ids[e.transmitter]: delivered_share(links[e.link]) for e in network.carriers[f]
    }
    for route, _ in flow.branches:
        yield math.prod(through[node] for node in route[:-1])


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
            down = any(start <= slot < end for start, end in link.outages)
            changes.setdefault(slot, {})["link", h] = 0 if down else None

    starts: list[tuple[int, frozenset[tuple[object, float]]]] = []
    now: dict[object, float] = {}
    for slot in sorted(changes):
        now = {key: value for key, value in (now | changes[slot]).items() if value is not None}
        if not starts or starts[-1][1] != frozenset(now.items()):
            starts.append((slot, frozenset(now.items())))

    room = min(_MOST_PHASES, 1 + _PHASE_WORK // len(network.elements))
    solved: dict[object, Capacity] = {}
    phases, left_out = [], 0
    ends = [slot for slot, _ in starts[1:]] + [scenario.slots]
    # Each phase reads its own part of a trace, so then none is like another or like the whole run.
    traced = any(state for _, state in starts) and _has_traces(network)
    for (start, state), end in zip(starts, ends, strict=True):
        key = (start, end) if traced else state
        if key and key not in solved and room:
            solved[key] = capacity(scenario, slot=start, until=end)
            room -= 1
        if key in solved:
            phases.append(Phase(start=start, end=end, capacity=solved[key]))
        elif key:
            left_out += 1
    return tuple(phases), left_out


def _has_traces(network: Network) -> bool:
    arrivals = [each.arrivals for each in network.traffic.values()]
    return any(
        isinstance(each, Trace)
        for each in [*arrivals, *(h.channel for h in network.directed_links)]
    )


def _load_warnings(found: Capacity, when: str) -> Iterator[Finding]:
    lower, upper = found.lower_bound, found.upper_bound
    if lower is None or upper is None:
        return
    worst, margin = found.bottlenecks[0], 2 * found.sampling_error
    opening = f"{when}the" if when else "The"
    if upper == 0:
        for dead in found.bottlenecks:
            links = some((f"{a} → {b}" for a, b in dead.links), 6)
            fault = f"link {links} carries" if len(dead.links) == 1 else f"links {links} carry"
            message = (
                f"{opening} {fault} nothing, so packets of {some(dead.flows, 6)} get no further. "
            )
            fix = "Raise its rate or gain, or change the route."
            message += "They wait until it works." if when else fix
            yield Finding(kind="dead link", message=message)
    elif upper + margin < 1:
        message = (
            f"{opening} network is overloaded: it can serve at most {100 * upper:.4g}% of this"
            f" traffic, so no policy can keep up. The limit is {worst.description}."
            f" Lower the rates of {some(worst.flows, 6)}, or multiply `load` by less than"
            f" {found.max_load_factor:.4g}."
        )
        yield Finding(kind="overload", message=message)
    elif lower - margin <= 1 and found.longest_review > 1:
        factor = found.max_load_factor or 0
        message = (
            f"{opening} result may depend on where reviews start, because a review holds a trace's"
            f" rate from its first slot, and long queues make reviews last up to"
            f" {found.longest_review} slots. Set `policy.k0=0` to read the trace in every slot."
            f" The load is then {'over' if factor < 1 else 'at' if factor == 1 else 'within'}"
            f" capacity: its largest factor is {factor:.4g}, at {worst.description}."
        )
        yield Finding(kind="held rate", message=message)
    elif lower - margin <= 1:
        message = (
            f"{opening} load is at capacity, or too near it to tell, so queues may grow without"
            f" limit. The tightest place is {worst.description}. Lower `load` to leave room."
        )
        yield Finding(kind="near capacity", message=message)


def _plan_warnings(network: Network) -> Iterator[Finding]:
    try:
        if network.traits.planned:
            plan_for(network)
    except NoPlanError as error:
        yield Finding(kind="no plan", message=f"The policy cannot run {error}.")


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


def _flow_warnings(network: Network, flows: tuple[FlowCheck, ...]) -> Iterator[Finding]:
    for f, flow in enumerate(flows):
        if not any(_survival(network, f)):
            message = f"Flow {flow.name} delivers nothing: a link on its way has `loss: 1`."
            yield Finding(kind="lost flow", message=message, flow=flow.name)
        previous = None
        for demand in network.demands[f]:
            if demand.target and demand.target != previous and demand.target < flow.hops:
                since = f" from slot {demand.slot}" if demand.slot else ""
                several = len(network.scenario.flows[f].origins) > 1
                message = (
                    f"Flow {flow.name} cannot meet its target delay of {demand.target:g}{since}:"
                    f" its hop count is {flow.hops:.4g}{' on average' if several else ''}, and each"
                    " hop takes at least one slot. Raise the target or shorten the route."
                )
                yield Finding(kind="target", message=message, flow=flow.name)
            previous = demand.target
