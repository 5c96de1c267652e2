"""From the summaries of several seeds to means, intervals and verdicts."""

import math
import statistics
from collections.abc import Iterable, Iterator, Mapping, Sequence

from scipy.special import stdtrit

from coordinator.summary import FlowSummary, Summary, Verdict
from qwdr.sweeps.manifest import Manifest
from qwdr.sweeps.results import (
    ORACLES,
    Cell,
    Estimate,
    Failure,
    FlowResult,
    Limit,
    Outcome,
    Place,
    Sweep,
)


def estimate(samples: Iterable[float | None]) -> Estimate:
    """Of a quantity that cannot be negative. Seeds that lack it are left out."""
    known = [sample for sample in samples if sample is not None]
    if not known:
        return Estimate()
    mean = statistics.fmean(known)
    if len(known) == 1:
        return Estimate(mean=mean)
    half = float(stdtrit(len(known) - 1, 0.975)) * statistics.stdev(known) / math.sqrt(len(known))
    return Estimate(mean=mean, ci95=(max(0.0, mean - half), mean + half))


def pool_cell(place: Place, runs: Sequence[Summary]) -> Cell:
    flows = tuple(map(_pool_flow, zip(*(run.flows for run in runs), strict=True)))
    delay = estimate(run.mean_delay for run in runs)
    growing = any(flow.verdict == "unstable" for flow in flows)
    return Cell(
        policy=place.policy,
        load=place.load,
        values=place.values,
        oracle=place.policy in ORACLES,
        seeds=len(runs),
        slot_duration=runs[0].slot_duration if runs else None,
        mean_delay=Estimate(mean=delay.mean) if growing else delay,
        messages_per_slot=estimate(run.control.messages / run.slots for run in runs),
        bytes_per_slot=estimate(run.control.bytes / run.slots for run in runs),
        collisions_per_slot=estimate(run.collisions / run.slots for run in runs),
        targets=sum(flow.target_delay is not None for flow in flows),
        targets_met=sum(flow.verdict == "met" for flow in flows),
        stable=bool(runs) and not any(flow.seeds_unstable for flow in flows),
        flows=flows,
    )


def pool_sweep(manifest: Manifest, outcomes: Mapping[str, Outcome]) -> Sweep:
    cells, failures = [], []
    for planned in manifest.cells:
        cells.append(pool_cell(planned, planned.summaries(outcomes)))
        failures += [
            Failure(**planned.model_dump(exclude={"points"}), seed=seed, error=error)
            for seed, point in zip(manifest.seeds, planned.points, strict=True)
            if (error := outcomes.get(point, Outcome()).error)
        ]
    return Sweep(
        kind=manifest.kind,
        scenario=manifest.scenario,
        seeds=manifest.seeds,
        varied=manifest.varied,
        finished=manifest.finished,
        cells=tuple(cells),
        limits=tuple(_limits(cells)),
        failures=tuple(failures),
    )


def _pool_flow(runs: Sequence[FlowSummary]) -> FlowResult:
    unstable = sum(run.verdict == "unstable" for run in runs)
    delay, verdict = estimate(run.mean_delay for run in runs), runs[0].verdict
    if len(runs) == 1:
        delay = Estimate(mean=delay.mean, ci95=runs[0].ci95)
    elif 2 * unstable >= len(runs):
        delay, verdict = Estimate(mean=delay.mean), "unstable"  # there is no mean to bracket
    else:
        verdict = _verdict(delay, runs)
    return FlowResult(
        name=runs[0].name,
        mean_delay=delay,
        p95_delay=estimate(run.p95_delay for run in runs),
        p99_delay=estimate(run.p99_delay for run in runs),
        throughput=estimate(run.throughput for run in runs),
        drop_rate=estimate(run.dropped / run.arrived for run in runs if run.arrived),
        target_delay=runs[0].target_delay,
        verdict=verdict,
        seeds_met=sum(run.verdict == "met" for run in runs),
        seeds_unstable=unstable,
    )


def _verdict(delay: Estimate, runs: Sequence[FlowSummary]) -> Verdict | None:
    target = runs[0].target_delay
    if target is None:
        return None
    if delay.ci95 and delay.ci95[0] > target:
        return "missed"
    # Runs that are all too short to settle agree on a delay that is too low.
    settled = any(run.ci95 for run in runs)
    sound = all(run.mean_delay is not None and run.verdict != "unstable" for run in runs)
    return "met" if settled and sound and delay.ci95 and delay.ci95[1] <= target else "undecided"


def _limits(cells: Sequence[Cell]) -> Iterator[Limit]:
    series: dict[tuple[object, ...], list[Cell]] = {}
    for cell in sorted(cells, key=lambda cell: cell.load):
        series.setdefault((cell.policy, *cell.values.values()), []).append(cell)
    for key in dict.fromkeys((cell.policy, *cell.values.values()) for cell in cells):
        tried = series[key]
        if len(tried) < 2 or not any(cell.targets for cell in tried):
            continue
        best = max((cell.load for cell in tried if cell.passes), default=None)
        above = next((cell for cell in tried if best is None or cell.load > best), None)
        yield Limit(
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
