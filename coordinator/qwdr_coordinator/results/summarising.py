"""From a run's totals to its summary."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from qwdr_broker.messages import CONTROL_KINDS, ENTRY_BYTES, HEADER_BYTES, RELEASED_KINDS
from qwdr_coordinator.results import deadlines, intervals
from qwdr_coordinator.results.changing_targets import target_bounds
from qwdr_coordinator.results.settling import cycles, relaxation_times, spells
from qwdr_coordinator.results.statistics import FIELD, Statistics
from qwdr_coordinator.results.stranding import stranding
from qwdr_coordinator.results.summary import ControlSummary, Cost, FlowSummary, Repair, Summary
from qwdr_coordinator.results.verdicts import Deadline, Evidence, judge
from qwdr_scenarios.arrays import Floats, Ints
from qwdr_scenarios.network.graph import offered_rate

Diagnose = Callable[[Statistics, Summary], Summary]
"""Adds likely causes to a summary. That takes analysis which the coordinator does not have."""


def summarise(statistics: Statistics, engine: str, wall_seconds: float) -> Summary:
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
    return Summary(
        scenario=scenario.name,
        policy=scenario.policy.name,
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
        flows=flow_summaries(statistics),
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
    )


def flow_summaries(statistics: Statistics) -> tuple[FlowSummary, ...]:
    totals = {name: statistics.by_flow(statistics.counters[:, i]) for name, i in FIELD.items()}
    totals |= {
        "dropped": statistics.dropped(statistics.counters),
        "queued": statistics.by_flow(statistics.queues),
    }
    shown = {
        name: each.tolist() for name, each in totals.items() if name in FlowSummary.model_fields
    }
    network, carried = statistics.network, statistics.routing.carried
    shown["stranded"], shown["cut_off"] = stranding(statistics)
    shown["reordered"] = [
        count if network.scenario.is_dynamic(flow) and len(flow.origins) == 1 else None
        for flow, count in zip(
            network.scenario.flows, statistics.routing.reordered.tolist(), strict=True
        )
    ]
    sent = [(e, f, row[FIELD["sent"]] / statistics.slot) for e, f, *row in carried.tolist()]
    slowness = zip(
        *(times(network, sent) for times in (cycles, relaxation_times, spells)), strict=True
    )
    return tuple(
        _flow(statistics, f, times, {name: each[f] for name, each in shown.items()})
        for f, times in enumerate(slowness)
    )


def _flow(
    statistics: Statistics, f: int, times: tuple[float, ...], counts: dict[str, Any]
) -> FlowSummary:
    cycle, relaxation, spell = times
    arrived, queued = counts["arrived"], counts["queued"]
    network, scenario = statistics.network, statistics.network.scenario
    measured, finished = statistics.slot - scenario.warmup_slots, statistics.slot == scenario.slots
    mean = _ratio(statistics.batch_delay[f].sum(), statistics.batch_packets[f].sum())
    delays, packets, shape = _with_queued(statistics, f, mean or 0.0)
    growing = intervals.keeps_growing(
        statistics.part_backlog[f], statistics.part_arrived[f], statistics.part_slots
    )
    judged_mean = _ratio(delays.sum(), packets.sum())
    least = intervals.least_slots(judged_mean or 0.0, packets, measured, cycle)
    # A growing queue has no mean to estimate, and an unfinished run has empty batches.
    trusted = finished and not growing and least <= measured
    # Queues that are still filling can only understate a delay, so they put no `missed` in doubt.
    least = max(least, intervals.BATCHES * relaxation)
    # A longer run keeps a stated warm-up, and otherwise gives it a tenth.
    least_slots = least / 0.9 if scenario.warmup is None else least + scenario.warmup
    deadline = _deadline(statistics, f, counts["stranded"], cycle, spell)
    evidence = Evidence(
        target=network.demands[f][-1].target,
        max_loss=scenario.flows[f].max_loss,
        growing=growing,
        arrived=arrived,
        queued=queued,
        stranded=counts["stranded"],
        delivery_ratio=_ratio(statistics.outcomes[0, f], statistics.outcomes[:, f].sum()),
        mean=judged_mean,
        ci95=intervals.batch_means_interval(delays, packets, shape) if trusted and shape else None,
        slots=scenario.slots,
        least_slots=least_slots if least > measured else 0,
        finished=finished,
        slot_duration=scenario.slot_duration,
        cut_off=counts["cut_off"],
        deadline=deadline,
        target_bounds=target_bounds(
            network.demands[f], range(scenario.warmup_slots, scenario.slots), delays, packets
        ),
    )
    duration = scenario.slot_duration
    return FlowSummary(
        name=scenario.flows[f].name,
        delivered=int(statistics.delivered[f]),
        **counts,
        throughput=_ratio(statistics.batch_packets[f].sum(), max(0, measured)),
        mean_delay=mean,
        ci95=evidence.ci95,
        p95_delay=intervals.percentile(statistics.histograms.of(f), 95),
        p99_delay=intervals.percentile(statistics.histograms.of(f), 99),
        target_delay=evidence.target,
        mean_delay_ms=mean * duration * 1000 if mean and duration else None,
        offered_rate=offered_rate(network, f),
        rate_unit=scenario.flows[f].rate_unit,
        rate_scale=scenario.rate_scale(scenario.flows[f]),
        delivery_ratio=evidence.delivery_ratio,
        max_loss=evidence.max_loss,
        mean_delay_with_queued=judged_mean,
        delay_sd=shape and shape.sd,
        delay_skewness=shape and shape.skewness,
        delay_trend=intervals.trend(delays, packets),
        least_slots=math.ceil(evidence.least_slots),
        deadline=deadline.slots if deadline else None,
        reliability=deadline.reliability if deadline else None,
        on_time=deadline.lateness.on_time if deadline else None,
        on_time_ci95=deadline.ci95 if deadline else None,
        lateness=deadline.lateness if deadline else None,
        target_bounds=evidence.target_bounds,
        **judge(evidence)._asdict(),
    )


def _deadline(
    statistics: Statistics, f: int, stranded: int, cycle: float, spell: float
) -> Deadline | None:
    scenario = statistics.network.scenario
    flow, measured = scenario.flows[f], max(1, statistics.slot - scenario.warmup_slots)
    if flow.deadline is None:
        return None
    timely, late = statistics.batch_outcomes[:, f].copy()
    late[-1] += stranded
    delays, packets = statistics.histograms.of(f), timely + late
    slower = int(statistics.waits.of(f)[np.flatnonzero(delays).max(initial=0) + 1 :].sum())
    # A busy period or a fade endangers all the packets that arrive while it lasts. The spell that
    # a given packet falls in is twice the mean length.
    lasting = (intervals.percentile(delays, 99) or 0) + 2 * spell
    burst = 1 + lasting * int(packets.sum()) / measured
    events = any(
        slot >= max(1, scenario.warmup_slots) for slot in statistics.network.timeline.slots
    )
    lateness = deadlines.of_run(timely, late, max(0, slower - stranded), burst, events)
    trusted = (
        statistics.slot == scenario.slots
        and np.count_nonzero(packets) >= intervals.BATCHES
        and measured >= intervals.BATCHES * cycle
    )
    return Deadline(
        flow.deadline, flow.reliability, lateness, lateness.interval if trusted else None
    )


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
