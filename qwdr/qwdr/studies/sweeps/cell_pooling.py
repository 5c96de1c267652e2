"""From the summaries of several seeds to means, intervals and verdicts."""

import math
import statistics
from collections.abc import Iterable, Iterator, Mapping, Sequence

from qwdr.results.migration import completed
from qwdr.results.pooling import jitters, percentiles, pooled_evidence, shared_cause, student
from qwdr.results.standing import Estimate
from qwdr.results.summary import FlowSummary, Summary, notes_of
from qwdr.results.verdicts import OnTime, judge, with_cause
from qwdr.studies.sweeps.sweep import (
    Cell,
    Failure,
    FlowResult,
    LoadLimit,
    Outcome,
    Place,
    Sweep,
    SweepManifest,
)
from qwdr_node.policies import traits_of
from qwdr_scenarios.errors import some

_NOTABLE_RISE = 0.1  # of the mean delay


def estimate(samples: Iterable[float | None]) -> Estimate:
    """Of a quantity that cannot be negative. Seeds that lack it are left out."""
    known = [sample for sample in samples if sample is not None]
    if not known:
        return Estimate()
    mean = statistics.fmean(known)
    if len(known) == 1:
        return Estimate(mean=mean)
    half = student(len(known)) * statistics.stdev(known) / math.sqrt(len(known))
    return Estimate(mean=mean, ci95=(max(0.0, mean - half), mean + half))


def _rise(run: Summary) -> float:
    """Of all flows' mean delay, from the first half of the measured slots to the second."""
    if run.fixed_timeline:  # its delays change with its events, and have no steady state
        return 0.0
    rises = sum(flow.delivered * (flow.delay_trend or 0) for flow in run.flows)
    return rises / max(1, sum(flow.delivered for flow in run.flows))


def _network_delay(runs: Sequence[Summary]) -> tuple[Estimate, bool]:
    """And whether it was still rising. Every seed starts from empty queues, so all err alike."""
    delay, rises = estimate(run.mean_delay for run in runs), estimate(map(_rise, runs))
    if not (delay.mean and delay.ci95 and rises.ci95) or (rise := rises.mean or 0) <= 0:
        return delay, False
    rising = rises.ci95[0] > 0 and rise > _NOTABLE_RISE * delay.mean
    return Estimate(mean=delay.mean, ci95=(delay.ci95[0], delay.ci95[1] + rise)), rising


def pool_cell(place: Place, runs: Sequence[Summary]) -> Cell:
    by_flow = zip(*(run.flows for run in runs), strict=True)
    flows = tuple(_pool_flow(each, runs[0]) for each in by_flow)
    delay, rising = _network_delay(runs)
    growing = any(flow.verdict == "unstable" for flow in flows)
    rising |= any(flow.seeds_unstable for flow in flows) and not runs[0].fixed_timeline
    lives = (
        (nodes[0].id, estimate(node.battery_days for node in nodes))
        for nodes in zip(*(run.nodes for run in runs), strict=True)
    )
    drained = (life for life in lives if life[1].mean)
    first, days = min(drained, key=lambda life: life[1].mean or 0, default=(None, Estimate()))
    return Cell(
        policy=place.policy,
        load=place.load,
        values=place.values,
        oracle=traits_of(place.policy).centralised,
        seeds=len(runs),
        slot_duration=runs[0].slot_duration if runs else None,
        mean_delay=Estimate(mean=delay.mean) if growing else delay,
        messages_per_slot=estimate(run.control.messages / run.slots for run in runs),
        bytes_per_slot=estimate(run.control.bytes / run.slots for run in runs),
        collisions_per_slot=estimate(run.collisions / run.slots for run in runs),
        targets=sum(flow.has_target for flow in flows),
        targets_met=sum(flow.verdict == "met" for flow in flows),
        stable=bool(runs) and not any(flow.seeds_unstable for flow in flows),
        flows=flows,
        airtime=estimate(run.control.airtime for run in runs),
        transmissions_per_slot=estimate(
            run.control.transmissions and run.control.transmissions / run.slots for run in runs
        ),
        rounds=estimate(run.control.rounds for run in runs),
        slots=runs[0].slots if runs else None,
        extra_share=estimate(run.extra_share for run in runs).mean,
        battery_days=days,
        shortest_lived=first,
        rising=rising and not growing,
    )


def pool_sweep(manifest: SweepManifest, outcomes: Mapping[str, Outcome]) -> Sweep:
    cells, failures = [], []
    for planned in manifest.cells:
        runs = planned.summaries(outcomes)
        no_plan = outcomes.get(planned.points[0], Outcome()).no_plan
        cells.append(pool_cell(planned, runs).model_copy(update={"no_plan": no_plan}))
        failures += [
            Failure(**planned.model_dump(include={*Place.model_fields}), seed=seed, error=error)
            for seed, point in enumerate(planned.points, manifest.seeds[0])
            if (error := outcomes.get(point, Outcome()).error)
        ]
    notes = notes_of([run for planned in manifest.cells for run in planned.summaries(outcomes)])
    return Sweep(
        kind=manifest.kind,
        scenario=manifest.scenario,
        seeds=manifest.seeds,
        varied=manifest.varied,
        finished=manifest.finished,
        cells=tuple(cells),
        limits=tuple(_limits(cells)),
        failures=tuple(failures),
        notes=(
            *notes,
            *_without_plans(cells),
            *_still_rising(cells),
            *manifest.efforts(lambda cell: cell.label),
        ),
    )


def _still_rising(cells: Sequence[Cell]) -> Iterator[str]:
    if names := [f"({cell.label})" for cell in cells if cell.rising]:
        yield (
            f"Delays were still rising at the end of {some(names, 3)}, so those means are too low. "
            "Longer runs (--slots) would show whether the queues settle."
        )


def _without_plans(cells: Sequence[Cell]) -> Iterable[str]:
    """The bottleneck at the lightest load that has no plan. It is the same at heavier ones."""
    lightest: dict[tuple[object, ...], str] = {}
    for cell in sorted(cells, key=lambda cell: cell.load):
        if cell.no_plan:
            text = f"Not run ({cell.label}): {cell.no_plan}."
            lightest.setdefault((cell.policy, *cell.values.values()), text)
    return lightest.values()


def _percentile(runs: Sequence[FlowSummary], due: OnTime | None, percent: int) -> Estimate:
    return estimate(percentiles(runs, due, percent))


def _pool_flow(runs: Sequence[FlowSummary], first: Summary) -> FlowResult:
    runs = [completed(run, first.slots) for run in runs]
    found = pooled_evidence(runs, first)
    ratio, deadline = estimate(run.delivery_ratio for run in runs), found.deadline
    ratio_ends = ratio.ci95 and (ratio.ci95[0], min(1.0, ratio.ci95[1]))
    verdict, reason, *_ = judge(found)
    return FlowResult(
        name=runs[0].name,
        mean_delay=Estimate(mean=estimate(run.mean_delay for run in runs).mean, ci95=found.ci95),
        p95_delay=_percentile(runs, deadline, 95),
        p99_delay=_percentile(runs, deadline, 99),
        throughput=estimate(run.throughput for run in runs),
        drop_rate=estimate(run.dropped / run.arrived for run in runs if run.arrived),
        target_delay=found.target,
        verdict=verdict,
        seeds_met=sum(run.verdict == "met" for run in runs),
        seeds_unstable=sum(run.verdict == "unstable" for run in runs),
        reason=with_cause(reason, shared_cause(runs)),
        offered_rate=runs[0].offered_rate,
        rate_unit=runs[0].rate_unit,
        rate_scale=runs[0].rate_scale,
        delivery_ratio=Estimate(mean=ratio.mean, ci95=found.delivery_ci95 or ratio_ends),
        queued=found.queued,
        mean_delay_with_queued=found.mean,
        deadline=runs[0].deadline,
        reliability=runs[0].reliability,
        on_time=Estimate(mean=deadline.lateness.on_time, ci95=deadline.ci95)
        if deadline
        else Estimate(),
        seeds_cut_off=sum(run.cut_off for run in runs),
        max_loss=found.max_loss,
        target_bounds=found.target_bounds,
        jitter=estimate(jitters(runs, deadline)),
    )


def _limits(cells: Sequence[Cell]) -> Iterator[LoadLimit]:
    series: dict[tuple[object, ...], list[Cell]] = {}
    for cell in sorted(cells, key=lambda cell: cell.load):
        series.setdefault((cell.policy, *cell.values.values()), []).append(cell)
    for key in dict.fromkeys((cell.policy, *cell.values.values()) for cell in cells):
        tried = series[key]
        if len(tried) < 2 or not any(cell.targets for cell in tried):
            continue
        best = max((cell.load for cell in tried if cell.passes), default=None)
        above = next((cell for cell in tried if best is None or cell.load > best), None)
        yield LoadLimit(
            policy=tried[0].policy,
            values=tried[0].values,
            max_load=best,
            fails_at=above.load if above else None,
            limited_by=tuple(
                flow.name
                for flow in (above.flows if above else ())
                if flow.seeds_unstable or flow.verdict not in ("met", None)
            ),
        )
