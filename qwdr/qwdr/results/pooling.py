"""From one flow's results in several seeds to the evidence for one verdict."""

import statistics
from collections.abc import Iterable, Sequence

import numpy as np
from scipy.special import stdtrit

from qwdr.results import lateness as deadlines
from qwdr.results.intervals import Interval, Shape, interval
from qwdr.results.migration import completed
from qwdr.results.summary import FlowSummary, Summary, evidence, notes_of, with_verdict
from qwdr.results.verdicts import Evidence, OnTime, PhaseRange, judge, pooled_bounds

_MEANS = ("throughput", "mean_delay", "mean_delay_ms", "mean_delay_with_queued", "delivery_ratio")


def student(samples: int, level: float = 0.95) -> float:
    """The quantile for an interval at this level."""
    return float(stdtrit(samples - 1, (1 + level) / 2))


def mean_of(samples: Iterable[float | None]) -> float | None:
    """Seeds that lack the figure are left out."""
    known = [sample for sample in samples if sample is not None]
    return statistics.fmean(known) if known else None


def pooled_evidence(runs: Sequence[FlowSummary], first: Summary) -> Evidence:
    runs, seeds = [completed(run, first.slots) for run in runs], len(runs)
    if seeds == 1:
        return evidence(runs[0], first)
    growing = statistics.fmean(run.verdict == "unstable" for run in runs)
    # Runs that are all too short to settle agree on a delay that is too low.
    # A seed that lost every packet has no delay to settle.
    least = statistics.median_high(run.least_slots * (run.delivery_ratio != 0) for run in runs)
    if any(run.delivery_ratio is None for run in runs) and not first.fixed_timeline:
        least = max(least, 2 * first.slots)
    # A fixed timeline has no steady state to wait for, so its seeds do add up.
    enough = first.fixed_timeline and seeds * first.slots >= least
    losses = [run.losses for run in runs if run.losses]
    lost = deadlines.of_seeds(losses, student(seeds)) if losses else None
    ranges = [run.phase_range or PhaseRange(0.0, 0.0) for run in runs]
    obstacles = [run.obstacle for run in runs if run.obstacle]
    return evidence(runs[0], first)._replace(
        growing=growing,
        arrived=statistics.fmean(run.arrived for run in runs),
        queued=statistics.fmean(run.queued for run in runs),
        stranded=statistics.fmean(run.stranded for run in runs),
        delivery_ratio=mean_of(run.delivery_ratio for run in runs),
        mean=mean_of(run.mean_delay_with_queued for run in runs),
        ci95=_delay_interval(runs, first.fixed_timeline) if growing < 0.5 else None,
        least_slots=0 if enough else least,
        cut_off=any(run.cut_off for run in runs),
        deadline=_deadline(runs, enough),
        target_bounds=pooled_bounds([run.target_bounds for run in runs]),
        losses=lost,
        delivery_ci95=lost.interval if lost else None,
        obstacle=obstacles[0] if 2 * len(obstacles) >= seeds else None,
        phase_range=PhaseRange(*np.mean(ranges, axis=0).tolist()) if np.any(ranges) else None,
        seeds=seeds,
    )


def _deadline(runs: Sequence[FlowSummary], enough: bool) -> OnTime | None:
    if runs[0].deadline is None or runs[0].reliability is None:
        return None
    counts = [run.lateness for run in runs if run.lateness]
    lateness = deadlines.of_seeds(counts, student(len(runs)))
    trusted = 2 * sum(run.on_time_ci95 is not None for run in runs) > len(runs)
    trusted |= enough and lateness.packets > 0
    return OnTime(
        runs[0].deadline, runs[0].reliability, lateness, lateness.interval if trusted else None
    )


def _delay_interval(runs: Sequence[FlowSummary], fixed_timeline: bool) -> Interval | None:
    """Each seed is one batch, and is independent of the others."""
    known = [run for run in runs if run.mean_delay_with_queued is not None]
    if len(known) < 2:
        return None
    figures = [
        (r.mean_delay_with_queued, r.delay_sd, r.delay_skewness, r.delay_trend) for r in known
    ]
    columns = np.nan_to_num(np.array(figures, float)).T
    mean, sd, skewness, trend = columns.mean(axis=1).tolist()
    low, high = interval(mean, columns[0] - mean, student(len(known)), Shape(sd, skewness))
    # Every run starts from empty queues, and more seeds do nothing to remove that bias.
    return low, high if fixed_timeline else high + max(0.0, trend)


def percentiles(runs: Sequence[FlowSummary], due: OnTime | None, percent: int) -> list[float]:
    """None if that is beyond the deadline. A single seed beyond it counts as being at it."""
    delays = [getattr(run, f"p{percent}_delay") for run in runs]
    if due is None or due.lateness.on_time is None:
        return [delay for delay in delays if delay is not None]
    if due.lateness.on_time < percent / 100:
        return []
    return [due.slots if delay is None else delay for delay in delays]


def jitters(runs: Sequence[FlowSummary], due: OnTime | None) -> list[float]:
    """As `percentiles`. A seed whose own is beyond the deadline has the others' least delay."""
    known = [(run.p99_delay or 0, run.jitter) for run in runs if run.jitter is not None]
    if not known or not (delays := percentiles(runs, due, 99)):
        return []
    least = min(p99 - jitter for p99, jitter in known)
    beyond = [due.slots - least] * (len(delays) - len(known)) if due else []
    return [*(jitter for _, jitter in known), *beyond]


def pooled_summary(runs: Sequence[Summary]) -> Summary:
    """The first run, with the delays, shares and verdicts of them all."""
    if len(runs) == 1:
        return runs[0]
    by_flow = zip(*(run.flows for run in runs), strict=True)
    changes = {
        "flows": tuple(_pooled_flow(each, runs[0]) for each in by_flow),
        "mean_delay": mean_of(run.mean_delay for run in runs),
        "notes": notes_of(runs),
        "seeds": len(runs),
    }
    return runs[0].model_copy(update=changes)


def _pooled_flow(runs: Sequence[FlowSummary], first: Summary) -> FlowSummary:
    found = pooled_evidence(runs, first)
    figures: dict[str, object] = {n: mean_of(getattr(run, n) for run in runs) for n in _MEANS}
    figures |= {name: getattr(found, name) for name in ("ci95", "delivery_ci95", "losses")}
    figures |= {"cut_off": found.cut_off, "cause": shared_cause(runs)}
    for percent in (95, 99):
        delay = mean_of(percentiles(runs, found.deadline, percent))
        figures[f"p{percent}_delay"] = delay and round(delay)
    jitter = mean_of(jitters(runs, found.deadline))
    figures["jitter"] = None if jitter is None else round(jitter)
    if due := found.deadline:
        figures |= {"on_time": due.lateness.on_time, "on_time_ci95": due.ci95}
        figures["lateness"] = due.lateness
    return with_verdict(runs[0].model_copy(update=figures), judge(found))


def shared_cause(runs: Sequence[FlowSummary]) -> str | None:
    causes = [run.cause for run in runs if run.cause]
    return statistics.mode(causes) if 2 * len(causes) >= len(runs) else None
