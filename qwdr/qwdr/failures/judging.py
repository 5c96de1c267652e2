"""From the runs to the cases: each flow's state, what is to blame for it, and the ranking."""

import math
from collections.abc import Mapping

from qwdr.failures.parts import Part, Paths
from qwdr.failures.results import FAILING, UNMET, Case, CaseFlow, Failures, State
from qwdr.failures.sentences import notes_on
from qwdr.numerals import percent
from qwdr.sweeps.manifest import Manifest, PlannedCell
from qwdr.sweeps.pooling import pool_cell
from qwdr.sweeps.results import FlowResult, Outcome
from qwdr_scenarios.format.schema import Flow, Scenario

_WORST_FIRST = (*UNMET, "met", None)
_MORE_LOSS = 0.05


def judge_failures(
    scenario: Scenario, manifest: Manifest, outcomes: Mapping[str, Outcome]
) -> Failures:
    """The manifest's first cell is the one in which nothing fails."""
    first, *others = manifest.cells
    judge = _Judge(scenario, outcomes, first)
    found = Failures(
        scenario=scenario.name,
        policy=first.policy,
        seeds=manifest.seeds,
        slots=scenario.slots,
        failure_slot=scenario.warmup_slots,
        slot_duration=scenario.slot_duration,
        baseline=judge.case(first),
        cases=tuple(sorted(map(judge.case, others), key=_harm, reverse=True)),
    )
    of_runs = dict.fromkeys(note for run in first.summaries(outcomes) for note in run.notes)
    return found.model_copy(update={"notes": (*notes_on(found, scenario), *of_runs)})


class _Judge:
    def __init__(
        self, scenario: Scenario, outcomes: Mapping[str, Outcome], baseline: PlannedCell
    ) -> None:
        self._scenario, self._outcomes, self._paths = scenario, outcomes, Paths(scenario)
        self._before = self._results(baseline)

    def case(self, cell: PlannedCell) -> Case:
        part, flows = Part.of(cell.values), self._scenario.flows
        judged = [flow for flow in flows if part.sources_left(flow)]
        left_out = tuple(flow.name for flow in flows if not part.sources_left(flow))
        case = Case(node=part.node, link=part.link, left_out=left_out)
        if not judged:
            return case
        if not (after := self._results(cell)):
            return case.model_copy(update={"error": self._error(cell)})
        isolated = self._paths.isolated(part, [f for f in judged if after[f.name].seeds_cut_off])
        slots = len(cell.points) * (self._scenario.slots - self._scenario.warmup_slots)
        entries = tuple(
            _entry(
                flow, self._before.get(flow.name), after[flow.name], flow.name in isolated, slots
            )
            for flow in judged
        )
        return case.model_copy(update={"flows": entries})

    def _results(self, cell: PlannedCell) -> dict[str, FlowResult]:
        """Nothing unless every seed has a result, since the missing one may be the worst."""
        runs = cell.summaries(self._outcomes)
        whole = len(runs) == len(cell.points)
        return {flow.name: flow for flow in pool_cell(cell, runs).flows} if whole else {}

    def _error(self, cell: PlannedCell) -> str:
        ended = [self._outcomes[point] for point in cell.points if point in self._outcomes]
        errors = filter(None, (outcome.error or outcome.no_plan for outcome in ended))
        return next(errors, "it has not been run yet")


def _entry(
    flow: Flow, before: FlowResult | None, after: FlowResult, no_path: bool, slots: int
) -> CaseFlow:
    """`slots` were measured, over all the seeds."""
    state, reason = _state(after), after.reason
    harmed = before is not None and _is_harmed(flow, before, after)
    if state is None and before and (loss := _new_loss(before, after, slots)):
        state, reason, harmed = "late", loss, True
    if state == "cut off":
        why = "No path is left" if no_path else "A dead link is on its route"
        reason = f"{why} to its destination."
    elif state == "undecided" and not reason:
        reason = f"Its backlog kept growing in {after.seeds_unstable} of the runs."
    return CaseFlow(
        name=flow.name,
        state=state,
        harmed=harmed,
        no_path=no_path,
        reason=reason,
        mean_delay=after.mean_delay.mean,
        on_time=after.on_time.mean,
        delivery_ratio=after.delivery_ratio.mean,
        budget_used=_budget_used(after),
    )


def _new_loss(before: FlowResult, after: FlowResult, slots: int) -> str | None:
    """A flow needs no target to be harmed by losing far more of its packets."""
    was, now = before.delivery_ratio.mean, after.delivery_ratio.mean
    if was is None or now is None:
        return None
    chance = 2 / math.sqrt(max(1.0, (after.offered_rate or 0) * slots))  # 2.8 deviations or more
    if was - now <= _MORE_LOSS + chance:
        return None
    return (
        f"Only {percent(now)} of its packets get through, against {percent(was)} with no failure."
    )


def _state(flow: FlowResult) -> State | None:
    if flow.seeds_cut_off:
        return "cut off"
    if flow.verdict == "missed":
        return "late"
    return flow.verdict or ("undecided" if flow.seeds_unstable else None)


def _is_harmed(flow: Flow, before: FlowResult, after: FlowResult) -> bool:
    was, now = _state(before), _state(after)
    if now not in FAILING or _WORST_FIRST.index(now) >= _WORST_FIRST.index(was):
        return False
    if (was, now) != ("undecided", "late"):
        return True
    # A flow on the edge of its target is proved late in some cases by chance alone.
    ratios = before.delivery_ratio.mean or 0, after.delivery_ratio.mean or 0
    return (
        _above(after.mean_delay.ci95, before.mean_delay.ci95)
        or _above(before.on_time.ci95, after.on_time.ci95)
        or (after.target_delay is not None and ratios[1] < 1 - flow.max_loss <= ratios[0])
        or not (before.mean_delay.ci95 or before.on_time.ci95)
    )


def _above(one: tuple[float, float] | None, other: tuple[float, float] | None) -> bool:
    return bool(one and other and one[0] > other[1])


def _budget_used(flow: FlowResult) -> float | None:
    used = []
    if flow.target_delay and flow.mean_delay_with_queued is not None:
        used.append(flow.mean_delay_with_queued / flow.target_delay)
    if flow.reliability and flow.on_time.mean is not None:
        used.append((1 - flow.on_time.mean) / max(1 - flow.reliability, 1e-9))
    return max(used, default=None)


def _harm(case: Case) -> tuple[float, ...]:
    """Cases that tie keep the scenario's order, and those with nothing to judge come last."""
    return (
        len(case.harmed),
        len(case.blamed_for("cut off")),
        len(case.blamed_for("unstable")),
        bool(case.error),
        len(case.failing),
        len(case.undecided),
        bool(case.flows),
        (case.tightest and case.tightest.budget_used) or 0,
    )
