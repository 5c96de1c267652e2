"""Whether a change mends some flows, harms none, and will hold on seeds that were not tried."""

import math
import statistics
from collections.abc import Collection, Sequence

from qwdr.results.standing import ROOM, harm, is_failing, standing_of, strained
from qwdr.results.summary import FlowSummary, Summary

FRESH_SEEDS = 5
_DEVIATIONS = 3.63  # Student's t(0.99, 5) · √(1 + 1/6): a bound for one more run, after six
_NEARER = 0.8


def failing(summary: Summary) -> frozenset[int]:
    return frozenset(f for f, flow in enumerate(summary.flows) if is_failing(flow))


def unstable(summary: Summary | None) -> frozenset[int]:
    flows = summary.flows if summary else ()
    return frozenset(f for f, flow in enumerate(flows) if flow.verdict == "unstable")


def in_doubt(summary: Summary) -> frozenset[int]:
    """The flows that are undecided although they get through, well inside their targets."""
    return frozenset(
        f
        for f, flow in enumerate(summary.flows)
        if flow.verdict == "undecided" and not (strained(flow) or flow.stranded or flow.cut_off)
    )


def mended(before: Summary, after: Summary | None) -> frozenset[int]:
    """The flows that failed and now do not. A change that harms any flow mends none."""
    if after is None or _may_harm(before, after):
        return frozenset()
    return failing(before) - failing(after)


def distance(before: Summary, after: Summary) -> tuple[int, float] | None:
    """How far `after` is from its targets, if it is clearly nearer than `before` and harms none."""
    then, now = (sum(standing_of(f).severity for f in run.flows) for run in (before, after))
    left = strain(after, failing(after))
    nearer = now < then or 0 < left < _NEARER * strain(before, failing(before))
    return (now, left) if nearer and not _may_harm(before, after) else None


def _may_harm(before: Summary, after: Summary) -> bool:
    return any(map(harm, map(standing_of, before.flows), map(standing_of, after.flows)))


def strain(summary: Summary, flows: Collection[int]) -> float:
    """The largest share of an allowance that one of these flows uses."""
    return max((standing_of(summary.flows[f]).strain for f in flows), default=0.0)


def has_margin(runs: Sequence[Summary], flows: Collection[int]) -> bool:
    """Whether these flows, which pass in every run, have room for what another seed may bring."""
    return all(
        statistics.fmean(used) + _DEVIATIONS * statistics.stdev(used) <= 1 + 1e-9
        for f in flows
        for used in zip(*(_used(run.flows[f]) for run in runs), strict=True)
    )


def if_longer(summary: Summary, room: float = ROOM) -> Summary:
    """With `met` for the undecided flows whose estimates are this far inside their targets."""
    flows = (
        flow.model_copy(update={"verdict": "met"})
        if flow.verdict == "undecided"
        and flow.slots_needed
        and (standing_of(flow).used or 0.0) <= 1 - room
        else flow
        for flow in summary.flows
    )
    return summary.model_copy(update={"flows": tuple(flows)})


def if_recorded_longer(summary: Summary, flows: Collection[int]) -> Summary:
    """With `met` for those of these flows that only a longer recording could show to be so."""
    hoped = in_doubt(summary) & set(flows) if summary.recorded else frozenset()
    found = (
        flow.model_copy(update={"verdict": "met"})
        if f in hoped and flow.mean_delay and not flow.obstacle
        else flow
        for f, flow in enumerate(summary.flows)
    )
    return summary.model_copy(update={"flows": tuple(found)})


def are_too_short(runs: Sequence[Summary], flows: Collection[int]) -> bool:
    """Whether all that holds these flows back is the width of their intervals."""
    doubted = [f for f in flows if any(f in failing(run) for run in runs)]
    doubted = doubted or [f for f in flows if not has_margin(runs, [f])]

    def is_too_short(results: Sequence[FlowSummary]) -> bool:
        estimate = statistics.fmean(standing_of(each).used or 0.0 for each in results)
        end = statistics.fmean(max(_used(each), default=math.inf) for each in results)
        is_open = all(each.verdict in ("met", "undecided") for each in results)
        return is_open and estimate + ROOM <= min(1, end)

    return bool(doubted) and all(is_too_short([run.flows[f] for run in runs]) for f in doubted)


def _used(flow: FlowSummary) -> list[float]:
    """Of each allowance, at the worse end of its interval."""
    return [share.most for share in standing_of(flow).shares.values()]
