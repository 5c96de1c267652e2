"""What the scenario itself says against verdicts that a run's figures would allow.

A load of 101% adds to a backlog so slowly that a run can look calm to its end. So before any flow
is `met`, the traffic that the run seems to carry must fit in the network's capacity. A flow that is
seen to fall behind or to drop packets is asked for less, since a policy may rightly protect a call
from a download that does not fit.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qwdr.analysis.cell_loads import CellLoads
from qwdr.analysis.demand import LinkDemand, demand_in, scalable_flows
from qwdr.analysis.fast_fades import unforeseen_losses
from qwdr.analysis.planning.plan import frame_of
from qwdr.analysis.reach import follows_movement
from qwdr.analysis.targets import out_of_reach
from qwdr.results.intervals import BATCHES
from qwdr.results.settling import relaxation_times
from qwdr.results.summarising import dynamic_uses, least_slots, scaled_flows
from qwdr.results.summary import FlowSummary, Summary
from qwdr.results.verdicts import Obstacle
from qwdr_coordinator.statistics import FIELD, Statistics
from qwdr_scenarios import limits
from qwdr_scenarios.errors import some
from qwdr_scenarios.format.schema import Scenario
from qwdr_scenarios.network.graph import Network
from qwdr_scenarios.network.timeline import is_down, most_slots, traces
from qwdr_scenarios.network.topology import distances_to
from qwdr_scenarios.network.tries import has_bursts

_ROOMY = 0.9  # a load that is known to be below this needs no closer look
_ROUNDING = 1e-6
_FEWER = 0.9  # of the copies that a flow should have sent, below which some must have lapsed
_Flows = tuple[int, ...]
UNCHECKED = (
    "SciPy is not installed here, so the load was not compared with the capacity. Run `qwdr check` "
    "before relying on a `met`."
)


class _Limit(NamedTuple):
    """A bottleneck. Loads are shares of its capacity."""

    load: float
    proved: float
    """The load is at least this, for any policy and any sample of the channels."""
    flows: tuple[int, ...]
    elements: tuple[int, ...]


class _Asked(NamedTuple):
    """The traffic that must fit. See `demand_in`."""

    span: range
    shares: tuple[float, ...]  # by flow
    scaled: _Flows
    lapsing: _Flows


def against_scenario(statistics: Statistics, run: Summary) -> tuple[list[FlowSummary], list[str]]:
    """The flows with what stands in their way, still to be judged again, and any notes."""
    network, flows = statistics.network, list(run.flows)
    if not any(map(_is_open, flows)):
        return flows, []
    _add_proofs(network, flows)
    _add_fades(network, flows)
    if follows_movement(network):  # No conditions last, and a mean capacity describes no moment.
        return flows, []
    try:
        for span in _spans(network.scenario):
            # A flow whose weight has yet to rise shows nothing of the delay at which it will.
            for scaled in dict.fromkeys((scalable_flows(network), scaled_flows(statistics))):
                _add_overloads(statistics, run, span, flows, scaled)
    except ImportError:  # the containers have no SciPy
        return flows, [UNCHECKED]
    return flows, []


def _is_open(flow: FlowSummary) -> bool:
    return flow.has_target and flow.verdict in ("met", "undecided") and not flow.cut_off


def _add_proofs(network: Network, flows: list[FlowSummary]) -> None:
    """The targets that `check` shows to be out of reach."""
    scenario = network.scenario
    index = {flow.name: f for f, flow in enumerate(flows)}
    excused = {node.id for node in scenario.nodes if node.excused}

    def is_as_written(f: int) -> bool:
        sources = (node for node, _ in scenario.flows[f].origins)
        return len({each.target for each in network.demands[f]}) == 1 and excused.isdisjoint(
            sources
        )

    for finding in out_of_reach(network):
        named = [index[name] for name in finding.flows or (finding.flow or "",)]
        # Of flows that cannot all succeed, one that has missed lets the others off.
        if all(_is_open(flows[f]) and is_as_written(f) for f in named):
            obstacle = Obstacle(finding.message.removesuffix("."), certain=len(named) == 1)
            for f in named:
                flows[f] = flows[f].model_copy(update={"obstacle": obstacle})


def _add_fades(network: Network, flows: list[FlowSummary]) -> None:
    for f, (flow, lost) in enumerate(zip(flows, unforeseen_losses(network), strict=True)):
        if _is_open(flow) and not flow.obstacle and 1 - lost < _required(flow):
            obstacle = Obstacle(
                "The run's senders wait out each fade, but real ones cannot foresee fades so brief,"
                f" and would lose about {100 * lost:.2g}% of its packets. Give it more power, more"
                " `retries` or a relay; if fades last longer, set `radio.coherence`"
            )
            flows[f] = flow.model_copy(update={"obstacle": obstacle})


def _spans(scenario: Scenario) -> list[range]:
    """The slots whose conditions are to last: those after the last event, measured or not."""
    changes = (e.slot for e in scenario.events if e.state or e.rate is not None)
    start = max((slot for slot in changes if slot < scenario.slots), default=0)
    if most_slots(scenario) == limits.SLOTS:  # and a few slots would misjudge a repeating trace
        return [range(start, start + scenario.slots)]
    return [range(s, scenario.slots) for s in sorted({start, max(start, scenario.warmup_slots)})]


def _add_overloads(
    statistics: Statistics, run: Summary, span: range, flows: list[FlowSummary], scaled: _Flows
) -> None:
    """The `scaled` flows count with all that `weight_scales_rate` allows them."""
    network, scenario = statistics.network, statistics.network.scenario
    proves = scaled == scalable_flows(network)
    lapsing, may_lapse = _lapsing(statistics)
    shed = statistics.by_flow(statistics.counters[:, [FIELD["dropped"], FIELD["expired"]]].sum(1))
    shares = [_carried(*each, run) for each in zip(flows, shed.tolist(), strict=True)]
    spare = max(1 - run.control.airtime, _ROUNDING)  # the share of slots that control leaves
    roomy = math.floor(20 * _ROOMY * spare) / 20
    since = f"from slot {span.start:,} on, " if span.start else ""
    while any(share and _is_open(flow) for share, flow in zip(shares, flows, strict=True)):
        found = [
            each._replace(
                load=each.load / spare,
                proved=each.proved if proves and may_lapse.isdisjoint(each.flows) else 0,
            )
            for each in _limits(statistics, _Asked(span, tuple(shares), scaled, lapsing), roomy)
        ]
        loaded = [(each.elements, each.load) for each in found if each.load < math.inf]
        faster = network.at_full_weight(scaled)
        times = relaxation_times(faster, dynamic_uses(statistics), loaded) if found else []
        for f in {f for each in found for f in each.flows if _is_open(flows[f])}:
            least = max(flows[f].least_slots, least_slots(scenario, BATCHES * times[f]))
            flows[f] = flows[f].model_copy(update={"least_slots": least})
        if not (overloaded := [each for each in found if each.load > 1 + _ROUNDING]):
            return
        for each in overloaded:
            whose = "its schedule's " * network.traits.static
            load = f"the load is {100 * each.load:.4g}% of {whose}capacity"
            load += " without the extra rate that the run has not used" * (not proves)
            load += f" once control has taken {1 - spare:.1%} of the slots" * (spare < 1)
            load = since + (load if each.load < math.inf else "a link on its way carries nothing")
            for f in each.flows:
                if _is_open(flows[f]) and shares[f]:
                    flows[f] = _overloaded(network, run, flows[f], f, shares[f], each, load)
                shares[f] = 0.0


def _lapsing(statistics: Statistics) -> tuple[_Flows, set[int]]:
    """A deadline or a full buffer can drop a copy at no harm, and so relieve an overload.

    These are the flows that the run shows to be relieved, and then the others that could be.
    """
    network, flows = statistics.network, statistics.network.scenario.flows
    if not any(link.loses_acks for link in network.directed_links):
        return (), set()
    whole = demand_in(network, range(network.scenario.slots), scaled=())
    bare, due = replace(whole, lapsing=range(len(flows))), np.zeros(len(flows))
    for h, uses in bare.carried.items():
        for (e, f), plain in uses.items():
            due[f] += statistics.counters[e, FIELD["sent"]] * (whole.carried[h][e, f] / plain - 1)
    for e, f, *row in statistics.routing.carried.tolist():
        full, plain = (each.tries(network.elements[e]).attempts for each in (whole, bare))
        due[f] += row[FIELD["sent"]] * (full / plain - 1)
    sent = statistics.by_flow(statistics.counters[:, FIELD["copies"]])
    buffers = any(map(network.buffer, range(len(network.ids))))
    could = {f for f, flow in enumerate(flows) if due[f] > 0 and (flow.deadline or buffers)}
    seen = tuple(f for f in sorted(could) if sent[f] < _FEWER * due[f] - 4 * math.sqrt(due[f]))
    return seen, could.difference(seen)


def _required(flow: FlowSummary) -> float:
    """The share of its packets that a flow must deliver in order to be `met`."""
    through = 1 - (flow.max_loss or 0) if flow.target_delay else 0.0
    return max(through, flow.reliability or 0) * _is_open(flow)


def _carried(flow: FlowSummary, shed: int, run: Summary) -> float:
    """The share of a flow's traffic that must fit in the long run, if its results are to last."""
    if flow.verdict == "unstable" or flow.cut_off:
        return 0.0
    if not shed:
        return 1.0
    # Drops that rightly relieve an overload must not fall just short of it by chance.
    seen = 0.0 if run.fixed_timeline else round(1 - 1.1 * shed / flow.arrived, 4)
    return max(_required(flow), seen, 0.0)


def _overloaded(
    network: Network,
    run: Summary,
    flow: FlowSummary,
    f: int,
    share: float,
    limit: _Limit,
    load: str,
) -> FlowSummary:
    sheds = bool(flow.deadline) or any(map(network.buffer, range(len(network.ids))))
    nothing = "that schedule cannot" if network.traits.static else "no policy can"
    alone, text = limit.flows == (f,), load[0].upper() + load[1:]
    if alone and limit.proved > 1 + _ROUNDING and not sheds:
        cause = f"{load}, so {nothing} carry it all"
        return flow.model_copy(update={"verdict": "unstable", "ci95": None, "cause": cause})
    if flow.obstacle and flow.obstacle.certain:
        return flow
    if alone and limit.proved * _required(flow) / share > 1 + _ROUNDING:
        counted = ", counting only the packets that must get through" * (share < 1)
        obstacle = Obstacle(f"{text}{counted}, so {nothing} meet its target", certain=True)
    elif _carries_too_much(run, limit):
        why = "The run carries it only because each review holds its first slot's link rates"
        obstacle = Obstacle(f"{text}. {why}; `--set policy.k0=0` shows what real links would do")
    else:
        names = some((network.scenario.flows[each].name for each in limit.flows), 4)
        text += f", and the run does not yet show what that does to {names}"
        obstacle = Obstacle(text, slots=max(10 * run.slots, 2 * flow.least_slots))
        if run.fixed_timeline:
            obstacle = Obstacle(f"{text}; lower the load, or let the scenario go on for longer")
    return flow.model_copy(update={"obstacle": obstacle})


def _carries_too_much(run: Summary, limit: _Limit) -> bool:
    """Whether far fewer packets are left over than the overload must leave."""
    flows = [run.flows[f] for f in set(limit.flows)]
    arrived = sum(flow.arrived for flow in flows)
    excess, left = arrived * (1 - 1 / limit.load), arrived - sum(flow.delivered for flow in flows)
    held = not run.fixed_timeline and run.reviews < run.slots and limit.proved <= 1
    return held and excess > 10 * max(left, math.sqrt(arrived))


def _needs(network: Network, asked: _Asked) -> LinkDemand:
    """A source that is down offers nothing."""
    span, shares, scaled, lapsing = asked

    def share(node: int, flow: int) -> float:
        down = is_down(network.timeline.node_outages(network.ids[node]), span.start)
        return 0.0 if down else shares[flow]

    return demand_in(
        network,
        span,
        shares={at: share(*at) for at in network.traffic},
        scaled=scaled,
        lapsing=lapsing,
    )


def _limits(statistics: Statistics, asked: _Asked, roomy: float) -> list[_Limit]:
    """The bottlenecks whose load may be above `roomy`."""
    network = statistics.network
    demand = _needs(network, asked)
    if network.table:
        return [each for each in _cell_limits(demand, statistics) if each.load > roomy]
    if network.traits.static:
        return [each for each in _frame_limits(demand) if each.load > roomy]
    if load_at_most(demand, roomy) <= roomy:
        return []
    # Neither the seed nor the policy's name changes capacity, so a sweep's runs share it.
    text = network.scenario.model_dump_json(exclude={"seed": True, "policy": {"name"}})
    return _solved(text, asked, roomy)


def _cell_limits(demand: LinkDemand, statistics: Statistics) -> Iterator[_Limit]:
    """Only the run can say how packets split between parents, and how often cells collide."""
    network, cells = demand.network, CellLoads(demand)
    split = {(e, f): sent for e, f, sent in dynamic_uses(statistics)}
    links = [e.link for e in network.elements]
    collided = np.bincount(links, statistics.counters[: len(links), FIELD["collisions"]])
    busy = np.bincount(links, statistics.counters[: len(links), FIELD["busy_slots"]] * 1.0)
    for e, _, *row in statistics.routing.carried.tolist():
        busy[links[e]] += row[FIELD["busy_slots"]]
    for load, uses, exact in cells.loads(cells.split(split)):
        elements, flows = zip(*uses, strict=True)
        h = links[elements[0]]
        tries = network.directed_links[h].retries + 1
        again = min(tries, busy[h] / max(1, busy[h] - collided[h])) if collided[h] else 1
        yield _Limit(load * float(again), load if exact else 0, flows, elements)


def _frame_limits(demand: LinkDemand) -> Iterator[_Limit]:
    """Under a fixed frame, the elements that share some cells have those and no others."""
    network = demand.network
    length, cells = frame_of(network)
    spacing = {e: length / len(slots) for e, slots in enumerate(cells)}
    for h, uses in replace(demand, spacing=spacing).carried.items():
        link, sharing = network.directed_links[h], defaultdict(list)
        for element, flow in uses:
            sharing[cells[element]].append((element, flow))
        for slots, group in sharing.items():
            room = (
                link.channel.mean_in(link, demand.span) * demand.works(link) * len(slots) / length
            )
            load = sum(uses[use] for use in group) / room if room else math.inf
            elements, flows = zip(*group, strict=True)
            # A frame may be in step with a trace's best slots. What bursts let through varies.
            sure = not link.channel.is_timed and not any(
                has_bursts(network.directed_links[e.link])
                for f in flows
                for e in network.carriers[f]
                if network.directed_links[e.link].retries
            )
            yield _Limit(load, load if sure else 0, flows, elements)


def load_at_most(demand: LinkDemand, enough: float = 0.0) -> float:
    """A quick bound that needs no solver. It sends dynamic flows by their least airtime.

    Links can be given their slots in turn, if each fits beside all that it conflicts with. A bound
    that is low `enough` is not improved.
    """
    network = demand.network
    rates = {
        h: rate
        for h, link in ((h, network.directed_links[h]) for h in demand.links)
        if demand.works(link) and (rate := link.channel.mean_in(link, demand.span))
    }
    if not demand.carried.keys() <= rates.keys():
        return math.inf
    busy = np.zeros(len(network.elements))
    for h, uses in demand.carried.items():
        for (element, _), sent in uses.items():
            busy[element] += sent / rates[h]
    usable = [e for e in demand.shared if e.link in rates]
    cost = {e.index: demand.tries(e).attempts / rates[e.link] for e in usable}
    into: list[dict[int, int]] = [{} for _ in network.ids]
    for e in usable:
        into[e.receiver][e.transmitter] = math.ceil(cost[e.index] * 10**9)
    away = {end: distances_to(end, into) for end in {network.ends[f] for _, f in demand.origins}}
    for (node, f), rate in demand.origins.items():
        far = away[network.ends[f]]
        if node not in far:
            return math.inf
        while far[node]:
            onward = (e for e in network.owned[node] if e.index in cost and e.receiver in far)
            hop = min(onward, key=lambda e: far[e.receiver] + into[e.receiver][e.transmitter])
            busy[hop.index] += rate * cost[hop.index]
            rate *= max(1.0, demand.tries(hop).passed_on(network.scenario.duplicates))
            node = hop.receiver
    used = np.flatnonzero(busy).tolist()
    if busy.sum() <= enough or any(len(members) == len(busy) for members in network.sets):
        return float(busy.sum())  # in one hall, listing the conflicts would be quadratic
    members = defaultdict(list)
    for element in used:
        for k in network.elements[element].sets:
            members[k].append(element)
    near = ({r for k in network.elements[e].sets for r in members[k]} for e in used)
    return max(float(busy[sorted(each)].sum()) for each in near)


@lru_cache(maxsize=8)
def _solved(scenario_json: str, asked: _Asked, roomy: float) -> list[_Limit]:
    from qwdr.analysis.airtime.varying import carried_load_factor

    network = Network(Scenario.model_validate_json(scenario_json))
    if not traces(network.scenario) and carried_load_factor(network) * roomy > 1:
        return []
    from qwdr.analysis.capacity import capacity_for

    found = capacity_for(_needs(network, asked), aside=True)
    index = {flow.name: f for f, flow in enumerate(network.scenario.flows)}
    most = (found.upper_bound or 0) + 2 * found.sampling_error
    known = []
    for place in found.bottlenecks:
        factor, links = place.max_load_factor, set(place.links)
        if factor * roomy < 1:
            ends = ((network.ids[e.transmitter], network.ids[e.receiver]) for e in network.elements)
            elements = tuple(e for e, link in enumerate(ends) if link in links)
            # The doubt about the tightest place is taken to hold for the others too.
            hopeful = most + factor - found.bottlenecks[0].max_load_factor
            load, proved = (1 / each if each else math.inf for each in (factor, hopeful))
            known.append(_Limit(load, proved, tuple(index[n] for n in place.flows), elements))
    return known
