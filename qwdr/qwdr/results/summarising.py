"""From a run's totals to its summary."""

import math
from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from qwdr.results import intervals
from qwdr.results import lateness as deadlines
from qwdr.results.energy import energy_notes, node_energy
from qwdr.results.movement import notes_on_movement, stays_down, unseen_spell
from qwdr.results.real_time import (
    RealTime,
    late_for_programs,
    lost_for_programs,
    notes_on_delays,
    notes_on_programs,
    notes_on_traffic,
    slot_in_doubt,
    slow_for_programs,
)
from qwdr.results.settling import Use, cycles, relaxation_times, spells
from qwdr.results.summary import (
    ControlSummary,
    Cost,
    FlowSummary,
    NodeSummary,
    Repair,
    Summary,
    extra_note,
    judged,
)
from qwdr.results.verdicts import Obstacle, target_bounds
from qwdr_broker.messages import (
    CONTROL_KINDS,
    ENTRY_BYTES,
    HEADER_BYTES,
    NODE_COUNTERS,
    RELEASED_KINDS,
)
from qwdr_coordinator.statistics import FIELD, Statistics
from qwdr_scenarios.arrays import Floats, Ints
from qwdr_scenarios.format.schema import Flow, Scenario
from qwdr_scenarios.network.channels import goodput, mean_loss, mean_rate
from qwdr_scenarios.network.graph import Element, Network, offered_rate
from qwdr_scenarios.network.timeline import depends_on_length, is_down, most_slots
from qwdr_scenarios.network.topology import distances_to
from qwdr_scenarios.network.tries import loses_in_bursts, when_idle

_NEGLIGIBLE = 1e-3  # of `max_loss`


def summarise(
    statistics: Statistics, engine: str, wall_seconds: float, real_time: RealTime | None = None
) -> Summary:
    scenario = statistics.network.scenario
    costs = {
        kind: Cost(messages=messages, bytes=messages * HEADER_BYTES + entries * ENTRY_BYTES[kind])
        for kind, (messages, entries) in zip(
            CONTROL_KINDS, statistics.control.tolist(), strict=True
        )
        if messages or kind in CONTROL_KINDS[:RELEASED_KINDS]
    }
    transmissions, rounds, _, counted = statistics.air.tolist()
    known = counted == statistics.reviews
    share, samples = statistics.optimality or (0.0, 0.0)
    extra, sent = (statistics.counters[:, FIELD[name]].sum() for name in ("extra", "sent"))
    extra_share = float(extra / max(1, sent)) if scenario.policy.weight_scales_rate else None
    flows = _flows(statistics)
    if real_time:
        flows = _with_doubts(flows, scenario, real_time)
    means = [flow.mean_delay for flow in flows]
    summary = Summary(
        scenario=scenario.name,
        policy=statistics.network.stated.policy.name,
        engine=engine,
        seed=scenario.seed,
        slots=statistics.slot,
        reviews=statistics.reviews,
        digest=f"{statistics.digest:016x}",
        wall_seconds=round(wall_seconds, 3),
        finished=statistics.slot == scenario.slots,
        warmup=scenario.warmup_slots,
        slot_duration=scenario.slot_duration,
        mean_delay=_ratio(statistics.batch_delay.sum(), statistics.batch_packets.sum()),
        flows=flows,
        control=ControlSummary(
            messages=sum(cost.messages for cost in costs.values()),
            beta_ex=costs["beta_ex"].messages,
            bytes=sum(cost.bytes for cost in costs.values()),
            by_kind=costs,
            transmissions=transmissions if known else None,
            rounds=_ratio(rounds, counted) if known else None,
            airtime=_ratio(*statistics.idle) or 0.0,
        ),
        collisions=int(statistics.counters[:, FIELD["collisions"]].sum()),
        optimality=share / samples if samples else None,
        repairs=tuple(Repair(slot=slot, slots=n) for slot, n in statistics.routing.repairs.items()),
        fixed_timeline=depends_on_length(scenario),
        most_slots=most_slots(scenario),
        nodes=_nodes(statistics),
        extra_share=extra_share,
        recorded=bool(scenario.recorded_flows),
        draws_geometry=scenario.draws_geometry,
        real_time=real_time,
        notes=(
            *notes_on_programs(scenario, real_time),
            *(notes_on_delays(statistics.network, real_time, means) if real_time else ()),
            *notes_on_movement(scenario),
            *([] if extra_share is None else [extra_note(extra_share)]),
            *energy_notes(statistics),
        ),
    )
    flows = tuple(judged(flow, summary, scenario.slots) for flow in summary.flows)
    return summary.model_copy(update={"flows": flows})


def as_programs_saw(repeated: Summary, stored: Summary, scenario: Scenario) -> Summary:
    """A repeat of a run with programs, with what the model alone cannot know of that run."""
    if not (found := stored.real_time) or repeated.digest != stored.digest:
        return repeated
    flows = tuple(judged(flow, repeated) for flow in _with_doubts(repeated.flows, scenario, found))
    notes = (*notes_on_traffic(scenario, found), *repeated.notes)
    return repeated.model_copy(update={"flows": flows, "notes": notes})


def _with_doubts(
    flows: tuple[FlowSummary, ...], scenario: Scenario, found: RealTime
) -> tuple[FlowSummary, ...]:
    return tuple(
        each.model_copy(update={"obstacle": each.obstacle or _doubt(each, flow, scenario, found)})
        for each, flow in zip(flows, scenario.flows, strict=True)
    )


def _doubt(model: FlowSummary, flow: Flow, scenario: Scenario, found: RealTime) -> Obstacle | None:
    """Why programs may have missed a target that the model's own figures are within."""
    seen = next((each for each in found.traffic if each.flow == flow.name), None)
    if not (seen and model.has_target):
        return None
    doubts = []
    if flow.deadline and (model.on_time or 0) >= flow.reliability:
        doubts.append(late_for_programs(flow, seen))
    if model.target_delay and (mean := model.mean_delay_with_queued):
        target = model.target_bounds.met if model.target_bounds else model.target_delay
        most, slot_ms = model.ci95[1] if model.ci95 else mean, 1000 * (scenario.slot_duration or 0)
        if mean <= target:  # an interval that reaches past the target is a doubt of its own
            doubts.append(
                slow_for_programs(seen, (most - mean) * (most <= target), target, slot_ms)
            )
        if (model.delivery_ratio or 0) >= 1 - flow.max_loss:
            doubts.append(lost_for_programs(flow, seen))
    if doubts and found.misleading and seen.mean_delay is None:  # as an earlier release stored it
        doubts.append(Obstacle("This machine handed packets over late; use an idle machine"))
    return next(filter(None, doubts), None)


def _nodes(statistics: Statistics) -> tuple[NodeSummary, ...]:
    network, counters = statistics.network, statistics.counters
    if not (NODE_COUNTERS or network.scenario.counts_energy):
        return ()

    def counted(n: int) -> dict[str, int]:
        return {
            each: int(counters[network.queues_at(n), FIELD[each]].sum()) for each in NODE_COUNTERS
        }

    return tuple(
        NodeSummary(id=network.ids[n], counters=counted(n), **energy)
        for n, energy in enumerate(node_energy(statistics))
    )


def dynamic_uses(statistics: Statistics) -> list[Use]:
    """No scenario says where dynamic flows go, so that is taken from the run."""
    carried = statistics.routing.carried.tolist()
    sent, copies = FIELD["sent"], FIELD["copies"]
    return [(e, f, (row[sent] + row[copies]) / statistics.slot) for e, f, *row in carried]


def scaled_flows(statistics: Statistics) -> tuple[int, ...]:
    """Those that have sent above a link's rate."""
    extra = statistics.by_flow(statistics.counters[:, FIELD["extra"]])
    return tuple(np.flatnonzero(extra).tolist())


def least_slots(scenario: Scenario, measured: float) -> int:
    """The length of a run that measures this many slots, or 0 if the scenario's does."""
    if measured <= scenario.slots - scenario.warmup_slots:
        return 0
    # A longer run keeps a stated warm-up, and otherwise gives it a tenth.
    return math.ceil(measured / 0.9 if scenario.warmup is None else measured + scenario.warmup)


def _flows(statistics: Statistics) -> tuple[FlowSummary, ...]:
    """Their figures, with no verdict yet but `unstable`."""
    totals = {name: statistics.by_flow(statistics.counters[:, i]) for name, i in FIELD.items()}
    totals |= {
        "dropped": statistics.dropped(statistics.counters),
        "queued": statistics.by_flow(statistics.queues),
    }
    shown = {
        name: each.tolist() for name, each in totals.items() if name in FlowSummary.model_fields
    }
    network = statistics.network.at_full_weight(scaled_flows(statistics))
    if not network.scenario.policy.weight_scales_rate:
        del shown["extra"]
    shown["stranded"], shown["cut_off"] = stranding(statistics)
    shown["outages"] = [
        [{"from": start, "to": end} for start, end in spans] for spans in statistics.outages.found()
    ]
    shown["reordered"] = [
        count if network.scenario.is_dynamic(flow) and len(flow.origins) == 1 else None
        for flow, count in zip(
            network.scenario.flows, statistics.routing.reordered.tolist(), strict=True
        )
    ]
    sent, fixed = dynamic_uses(statistics), depends_on_length(network.scenario)
    slowness = zip(
        *(times(network, sent) for times in (cycles, relaxation_times, spells)), strict=True
    )
    return tuple(
        _flow(statistics, f, times, fixed, {n: each[f] for n, each in shown.items()})
        for f, times in enumerate(slowness)
    )


def _flow(
    statistics: Statistics,
    f: int,
    times: tuple[float, ...],
    fixed: bool,
    counts: dict[str, Any],
) -> FlowSummary:
    cycle, relaxation, spell = times
    network, scenario = statistics.network, statistics.network.scenario
    flow, target = scenario.flows[f], network.demands[f][-1].target
    measured, finished = statistics.slot - scenario.warmup_slots, statistics.slot == scenario.slots
    mean = _ratio(statistics.batch_delay[f].sum(), statistics.batch_packets[f].sum())
    delays, packets, shape = _with_queued(statistics, f, mean or 0.0)
    parts = statistics.part_backlog[f], statistics.part_arrived[f], statistics.part_slots
    # An outage that is over, or that random paths will end, leaves a backlog only for a time.
    passing = fixed and intervals.is_draining(*parts, counts["queued"])
    passing |= bool(scenario.movement and 2 * counts["stranded"] > counts["queued"])
    growing = intervals.keeps_growing(*parts) and not passing
    judged_mean = _ratio(delays.sum(), packets.sum())
    least = intervals.least_slots(judged_mean or 0.0, packets, measured, cycle)
    # A growing queue has no mean to estimate, and an unfinished run has empty batches.
    trusted = finished and not growing and least <= measured
    # Queues that are still filling can only understate a delay, so they put no `missed` in doubt.
    least = max(least, intervals.BATCHES * relaxation)
    if rise := intervals.rise_to_come(delays, packets) * (not fixed):
        tail = intervals.percentile(statistics.histograms.of(f), 99) or 0
        if (judged_mean or 0) + rise > (target or math.inf) or tail + rise > (
            (flow.deadline or math.inf) - flow.uncounted_slots
        ):
            least = max(least, 2 * measured)

    lateness = losses = None
    congested = bool(flow.deadline) or _has_buffers(network, f)
    elements = network.carriers[f] or network.elements
    if flow.deadline or (
        target and (congested or scenario.draws_geometry or _loses_by_chance(network, f))
    ):
        bursty = any(loses_in_bursts(network.directed_links[e.link]) for e in elements)
        together = spell if congested or bursty else None
        found = _lateness(statistics, f, counts["stranded"], together, fixed)
        found = replace(found, burst=max(found.burst, found.packets * unseen_spell(scenario)))
        lateness = found if flow.deadline else None
        losses = found if target and found.packets else None
    spread = np.count_nonzero(statistics.batch_outcomes[:, f].sum(axis=0)) >= intervals.BATCHES
    steady = finished and spread and measured >= intervals.BATCHES * cycle
    histogram, late = statistics.histograms.of(f), lateness.late if lateness else 0
    duration, p99 = scenario.slot_duration, intervals.percentile(histogram, 99, late)
    ci95 = intervals.batch_means_interval(delays, packets, shape) if trusted and shape else None
    span = range(scenario.warmup_slots, scenario.slots)
    bounds = target_bounds(network.demands[f], span, delays, packets)
    obstacle = _obstacle(statistics, f, counts, fixed) if target or flow.deadline else None
    if target and judged_mean and not obstacle:
        most = ci95[1] if ci95 else judged_mean
        obstacle = slot_in_doubt(flow, judged_mean, most, bounds.met if bounds else target)
    return FlowSummary(
        name=flow.name,
        delivered=int(statistics.delivered[f]),
        **counts,
        throughput=_ratio(statistics.batch_packets[f].sum(), max(0, measured)),
        mean_delay=mean,
        ci95=ci95,
        p95_delay=intervals.percentile(histogram, 95, late),
        p99_delay=p99,
        jitter=p99 and p99 - int(np.flatnonzero(histogram)[0]),
        target_delay=target,
        verdict="unstable" if growing else None,
        mean_delay_ms=mean * duration * 1000 if mean and duration else None,
        offered_rate=offered_rate(network, f),
        rate_unit=flow.rate_unit,
        rate_scale=scenario.rate_scale(flow),
        delivery_ratio=_ratio(statistics.outcomes[0, f], statistics.outcomes[:, f].sum()),
        max_loss=flow.max_loss,
        mean_delay_with_queued=judged_mean,
        delay_sd=shape and shape.sd,
        delay_skewness=shape and shape.skewness,
        delay_trend=intervals.trend(delays, packets),
        least_slots=least_slots(scenario, least),
        deadline=flow.deadline,
        reliability=flow.reliability if lateness else None,
        on_time=lateness.on_time if lateness else None,
        on_time_ci95=lateness.interval if lateness and steady else None,
        lateness=lateness,
        target_bounds=bounds,
        delivery_ci95=losses.interval if losses and finished else None,
        losses=losses,
        obstacle=obstacle,
    )


def _has_buffers(network: Network, f: int) -> bool:
    nodes = [e.transmitter for e in network.carriers[f]] or range(len(network.ids))
    return any(map(network.buffer, nodes))


def _loses_by_chance(network: Network, f: int) -> bool:
    """Whether lossy links, or nodes that go down, can take a share that matters."""
    elements, links = network.carriers[f] or network.elements, network.directed_links
    lost = sum(1 - when_idle(links[e.link], network.rate_factors[f]).delivered for e in elements)
    nodes = (network.scenario.nodes[e.transmitter] for e in elements)
    return lost > _NEGLIGIBLE * network.scenario.flows[f].max_loss or any(
        network.timeline.node_outages(node.id) and not node.excused for node in nodes
    )


def _lateness(
    statistics: Statistics, f: int, stranded: int, spell: float | None, fixed: bool
) -> deadlines.Lateness:
    """With no `spell`, packets are lost one at a time, and waiting does not endanger them."""
    scenario = statistics.network.scenario
    timely, late = statistics.batch_outcomes[:, f].copy()
    late[-1] += stranded
    if spell is None:
        return deadlines.of_run(timely, late, 0, 1, fixed)
    delays, measured = statistics.histograms.of(f), statistics.slot - scenario.warmup_slots
    slower = int(statistics.waits.of(f)[np.flatnonzero(delays).max(initial=0) + 1 :].sum())
    doubtful = max(0, slower - stranded) if scenario.flows[f].deadline else 0
    # A busy period or a fade endangers all the packets that arrive while it lasts. The spell that
    # a given packet falls in is twice the mean length.
    lasting = (intervals.percentile(delays, 99) or 0) + 2 * spell
    burst = 1 + lasting * int((timely + late).sum()) / max(1, measured)
    return deadlines.of_run(timely, late, doubtful, burst, fixed)


def _obstacle(
    statistics: Statistics, f: int, counts: dict[str, Any], fixed: bool
) -> Obstacle | None:
    """What the start or the end of the run keeps out of its figures."""
    network, scenario = statistics.network, statistics.network.scenario
    sources = [network.traffic[network.index[node], f] for node, _ in scenario.flows[f].origins]
    if not any(each.mean_rate(scenario.warmup_slots, scenario.slots) for each in sources):
        if scenario.flows[f] in scenario.recorded_flows and not offered_rate(network, f):
            return Obstacle("No program sent it a packet; check its ends, `protocol` and `port`")
        if not offered_rate(network, f):
            return Obstacle("It is offered no packets; give it a rate above 0")
        return Obstacle("It is offered no packets after the warm-up; set `warmup` to 0")
    backlog, slots = statistics.part_backlog[f], statistics.part_slots
    rising = counts["queued"] * slots[-1] > backlog[-1] and not counts["stranded"]
    last = slice(-1, None)
    if fixed and rising and intervals.stands_out(backlog, statistics.part_arrived[f], slots, last):
        return Obstacle(
            f"The run ends while its backlog rises, with {counts['queued']:,} packets queued; "
            "let the scenario go on until they have left"
        )
    return None


def _ratio(total: float, count: float) -> float | None:
    return float(total / count) if count else None


def _with_queued(
    statistics: Statistics, f: int, mean: float
) -> tuple[Floats, Ints, intervals.Shape | None]:
    """The flow's delays and packets by part, with its queued packets in the last, and their shape.

    A packet that has waited less than the mean is left out, or a late burst would flatter it.
    """
    delivered, queued = statistics.histograms.of(f), statistics.waits.of(f)
    seen, waits = np.flatnonzero(delivered), np.flatnonzero(queued)
    waits = waits[waits > mean]
    delays, packets = statistics.batch_delay[f].copy(), statistics.batch_packets[f].copy()
    delays[-1] += waits @ queued[waits].astype(float)
    packets[-1] += queued[waits].sum()
    values, counts = np.append(seen, waits), np.append(delivered[seen], queued[waits])
    return delays, packets, intervals.shape_of(values, counts) if len(values) else None


def stranding(statistics: Statistics) -> tuple[list[int], list[bool]]:
    """By flow: its stranded packets, and whether it is cut off.

    A source that has stopped sending needs no path, unless its flow has packets stranded.
    """
    network, flows = statistics.network, statistics.network.scenario.flows
    stranded, cut_off, last = [0] * len(flows), [False] * len(flows), statistics.slot - 1
    if statistics.slot < network.scenario.slots:
        return stranded, cut_off

    def is_dead(element: Element) -> bool:
        link = network.directed_links[element.link]
        never_sent = not statistics.counters[element.index, FIELD["sent"]]
        hopeless = mean_loss(link) == 1 and link.retries > 0  # they are kept, to no purpose
        return stays_down(link, last) or hopeless or (never_sent and mean_rate(link) == 0)

    blocked: set[int] = set()
    for element in sorted(network.routed, key=lambda element: element.hops):
        if element.downstream in blocked or is_dead(element):
            blocked.add(element.index)

    @cache
    def working() -> dict[int, dict[int, int]]:
        ends = ((link, (link.transmitter, link.receiver)) for link in network.directed_links)
        down = {pair for link, pair in ends if stays_down(link, last)}
        ids, outages = network.ids, network.timeline.link_outages
        into: dict[int, dict[int, int]] = defaultdict(dict)
        for a, b in network.topology.lengths:
            if (ids[a], ids[b]) not in down and not is_down(outages(ids[a], ids[b]), last):
                into[b][a] = 1
        return into

    nearest = cache(lambda ends: distances_to(ends, working()))

    @cache
    def reaching(f: int) -> Collection[int]:
        if not network.table:
            return nearest(network.ends[f])
        into: dict[int, dict[int, int]] = defaultdict(dict)
        for element in network.choices[f]:
            if not stays_down(link := network.directed_links[element.link], last):
                into[element.receiver] |= {element.transmitter: 1} if goodput(link) else {}
        return distances_to(network.ends[f], into)

    sources = []
    for q, (node, f) in enumerate(network.queues):
        dynamic = q >= len(network.elements)
        if q in blocked or (dynamic and node not in reaching(f)):
            stranded[f] += int(statistics.queues[q])
            if (node, f) in network.traffic and statistics.judged[q]:
                sources.append((network.traffic[node, f], f))
    for traffic, f in sources:
        cut_off[f] |= bool(stranded[f]) or not traffic.silences(last, last + 1)
    return stranded, cut_off
