"""From a run's totals to its summary."""

import math
from collections.abc import Callable

import numpy as np

from qwdr_broker.messages import CONTROL_KINDS, ENTRY_BYTES, HEADER_BYTES
from qwdr_coordinator.results import intervals as statistics
from qwdr_coordinator.results.settling import cycles, relaxation_times
from qwdr_coordinator.results.statistics import FIELD, Ledger
from qwdr_coordinator.results.summary import ControlSummary, Cost, FlowSummary, Summary
from qwdr_coordinator.results.verdicts import Evidence, judge
from qwdr_scenarios.network.channels import mean_rate
from qwdr_scenarios.network.draws import Floats, Ints
from qwdr_scenarios.network.graph import Element, offered_rate

Diagnose = Callable[[Ledger, Summary], Summary]
"""Adds likely causes to a summary. That takes analysis which the coordinator does not have."""


def summarise(ledger: Ledger, engine: str, wall_seconds: float) -> Summary:
    scenario = ledger.network.scenario
    costs = {
        kind: Cost(messages=messages, bytes=messages * HEADER_BYTES + entries * ENTRY_BYTES[kind])
        for kind, (messages, entries) in zip(CONTROL_KINDS, ledger.control.tolist(), strict=True)
    }
    share, samples = ledger.optimality or (0.0, 0.0)
    return Summary(
        scenario=scenario.name,
        policy=scenario.policy.name,
        engine=engine,
        seed=scenario.seed,
        slots=ledger.slot,
        reviews=ledger.reviews,
        digest=f"{ledger.digest:016x}",
        wall_seconds=round(wall_seconds, 3),
        finished=ledger.slot == scenario.slots,
        warmup=scenario.warmup_slots,
        slot_duration=scenario.slot_duration,
        mean_delay=_ratio(ledger.batch_delay.sum(), ledger.batch_packets.sum()),
        flows=flow_summaries(ledger),
        control=ControlSummary(
            messages=sum(cost.messages for cost in costs.values()),
            beta_ex=costs["beta_ex"].messages,
            bytes=sum(cost.bytes for cost in costs.values()),
            by_kind=costs,
        ),
        collisions=int(ledger.tallies[:, FIELD["collisions"]].sum()),
        optimality=share / samples if samples else None,
    )


def flow_summaries(ledger: Ledger) -> tuple[FlowSummary, ...]:
    arrived = ledger.by_flow(ledger.tallies[:, FIELD["arrived"]])
    counts = np.stack((arrived, ledger.dropped(ledger.tallies), ledger.by_flow(ledger.queues)))
    network = ledger.network
    rows = zip(cycles(network), relaxation_times(network), *counts.tolist(), strict=True)
    return tuple(_flow(ledger, f, *row) for f, row in enumerate(rows))


def _flow(
    ledger: Ledger, f: int, cycle: float, relaxation: float, arrived: int, dropped: int, queued: int
) -> FlowSummary:
    network, scenario = ledger.network, ledger.network.scenario
    measured, finished = ledger.slot - scenario.warmup_slots, ledger.slot == scenario.slots
    mean = _ratio(ledger.batch_delay[f].sum(), ledger.batch_packets[f].sum())
    delays, packets, shape = _with_queued(ledger, f, mean or 0.0)
    growing = statistics.keeps_growing(
        ledger.part_backlog[f], ledger.part_arrived[f], ledger.part_slots
    )
    judged_mean = _ratio(delays.sum(), packets.sum())
    least = statistics.least_slots(judged_mean or 0.0, packets, measured, cycle)
    # A growing queue has no mean to estimate, and an unfinished run has empty batches.
    trusted = finished and not growing and least <= measured
    # Queues that are still filling can only understate a delay, so they put no `missed` in doubt.
    least = max(least, statistics.BATCHES * relaxation)
    # A longer run keeps a stated warm-up, and otherwise gives it a tenth.
    least_slots = least / 0.9 if scenario.warmup is None else least + scenario.warmup
    evidence = Evidence(
        target=network.demands[f][-1].target,
        max_loss=scenario.flows[f].max_loss,
        growing=growing,
        arrived=arrived,
        queued=queued,
        stranded=_stranded(ledger, f) if finished and queued else 0,
        delivery_ratio=_ratio(ledger.outcomes[0, f], ledger.outcomes[:, f].sum()),
        mean=judged_mean,
        ci95=statistics.batch_means_interval(delays, packets, shape) if trusted and shape else None,
        slots=scenario.slots,
        least_slots=least_slots if least > measured else 0,
        finished=finished,
        slot_duration=scenario.slot_duration,
    )
    duration = scenario.slot_duration
    return FlowSummary(
        name=scenario.flows[f].name,
        arrived=arrived,
        delivered=int(ledger.delivered[f]),
        queued=queued,
        dropped=dropped,
        throughput=_ratio(ledger.batch_packets[f].sum(), max(0, measured)),
        mean_delay=mean,
        ci95=evidence.ci95,
        p95_delay=statistics.percentile(ledger.histograms.of(f), 95),
        p99_delay=statistics.percentile(ledger.histograms.of(f), 99),
        target_delay=evidence.target,
        mean_delay_ms=mean * duration * 1000 if mean and duration else None,
        offered_rate=offered_rate(network, f),
        rate_unit=scenario.flows[f].rate_unit,
        rate_scale=scenario.rate_scale(scenario.flows[f]),
        delivery_ratio=evidence.delivery_ratio,
        max_loss=evidence.max_loss,
        stranded=int(evidence.stranded),
        mean_delay_with_queued=judged_mean,
        delay_sd=shape and shape.sd,
        delay_skewness=shape and shape.skewness,
        delay_trend=statistics.trend(delays, packets),
        least_slots=math.ceil(evidence.least_slots),
        **judge(evidence)._asdict(),
    )


def _ratio(total: float, count: float) -> float | None:
    return float(total / count) if count else None


def _with_queued(
    ledger: Ledger, f: int, mean: float
) -> tuple[Floats, Ints, statistics.Shape | None]:
    """The flow's delays and packets by part, with its queued packets in the last, and their shape.

    A packet that has waited less than the mean is left out, or a late burst would flatter it.
    """
    delivered, queued = ledger.histograms.of(f), ledger.waits.of(f)
    seen, waits = np.flatnonzero(delivered), np.flatnonzero(queued)
    waits = waits[waits > mean]
    delays, packets = ledger.batch_delay[f].copy(), ledger.batch_packets[f].copy()
    delays[-1] += waits @ queued[waits].astype(float)
    packets[-1] += queued[waits].sum()
    values, counts = np.append(seen, waits), np.append(delivered[seen], queued[waits])
    return delays, packets, statistics.shape_of(values, counts) if len(values) else None


def _stranded(ledger: Ledger, f: int) -> int:
    network = ledger.network

    def is_dead(element: Element) -> bool:
        hop = network.hops[element.hop]
        never_sent = not ledger.tallies[element.index, FIELD["sent"]]
        down = any(start < ledger.slot <= end for start, end in hop.outages)
        return down or (never_sent and mean_rate(hop) == 0)

    blocked: set[int] = set()
    for element in sorted(network.carriers[f], key=lambda element: -element.height):
        if element.downstream in blocked or is_dead(element):
            blocked.add(element.index)
    return int(ledger.queues[list(blocked)].sum())
