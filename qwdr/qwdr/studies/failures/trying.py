"""`try_failures`: running each case as a cell of a sweep, and judging what is to blame in it."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, get_args

from qwdr.engines.job import Progress, runnable_network
from qwdr.engines.plugins import allow
from qwdr.results.numerals import percent
from qwdr.results.standing import harm, standing_of
from qwdr.results.summary import notes_of
from qwdr.saving import PathLike
from qwdr.studies.failures.cases import Case, CaseFlow, Failures, State
from qwdr.studies.failures.parts import Connectivity, NetworkPart, Only, parts_of
from qwdr.studies.failures.sentences import notes_on
from qwdr.studies.sweeps.cell_pooling import pool_cell
from qwdr.studies.sweeps.grid import MOST_POINTS, setups_of
from qwdr.studies.sweeps.sweep import (
    MANIFEST,
    Cell,
    FlowResult,
    Outcome,
    PlannedCell,
    SweepManifest,
)
from qwdr.studies.sweeps.sweep_folder import StoredSweep, csv_table
from qwdr.studies.sweeps.sweeping import RunOptions, base_of, open_campaign
from qwdr_scenarios.errors import InputError, suggest
from qwdr_scenarios.format.schema import Scenario
from qwdr_scenarios.loading import ScenarioLike

_MOST_BYTES = 2**31  # Every case holds its own copy of the scenario until it is run.


def try_failures(
    scenario: ScenarioLike,
    *,
    policy: str | None = None,
    only: Only | None = None,
    seeds: int = 1,
    seed: int | None = None,
    slots: int | None = None,
    settings: Mapping[str, Any] | None = None,
    engine: str | None = None,
    processes: int | None = None,
    cluster: str | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    allow_policy: Collection[str] = (),
    progress: Progress | None = None,
    until_decided: bool = False,
    budget: int | None = None,
) -> Failures:
    """Run a scenario as it is, and then once for each node and each link failing after warm-up.

    The arguments are those of `qwdr failures`. With `out`, only what the folder lacks is run. Bad
    input raises InputError before anything runs. A run that fails is its case's `error`.
    """
    runs = RunOptions(
        seeds, engine, processes, cluster, out, overwrite, progress, until_decided, budget
    )
    if only not in (None, *get_args(Only)):
        raise InputError(f"--only {only}: {suggest(str(only), get_args(Only))}")
    named = [policy] if policy else []
    base, changes = base_of(scenario, named, seeds, seed, slots, settings)
    parts = [NetworkPart(), *parts_of(base, only)]
    _check_size(base, len(parts), seeds)
    allowed = allow(allow_policy, policy)
    (intact,) = setups_of(scenario, changes, named or [base.policy.name], {}, engine, allowed)
    runnable_network(intact.scenario, allowed)  # so that a load with no plan is refused once
    setups = [
        replace(
            intact,
            scenario=part.fail_in(intact.scenario),
            values=part.values,
            unjudged=tuple(flow.name for flow in base.flows if not part.sources_left(flow)),
        )
        for part in parts
    ]
    with open_campaign("failures", base, setups, runs) as campaign:
        campaign.run_grid(setups)
        found = judge_failures(base, campaign.manifest, campaign.outcomes)
        campaign.finish_with(csv_table(found))
    return found


def stored_failures(stored: StoredSweep) -> Failures:
    """Judged afresh from the folder's runs, whether or not all are there."""
    listed = [cell.values for cell in stored.manifest.cells]
    if all(
        listed != [part.values for part in (NetworkPart(), *parts_of(stored.scenario, only))]
        for only in (None, *get_args(Only))
    ):
        raise InputError(
            f"{stored.path / MANIFEST}: its cases are not the scenario's; run `qwdr failures` again"
        )
    return judge_failures(stored.scenario, stored.manifest, stored.outcomes)


def _check_size(scenario: Scenario, cases: int, seeds: int) -> None:
    if scenario.warmup_slots + 1 >= scenario.slots:
        raise InputError("warmup: it leaves no slot after the failure; lower it, or raise --slots")
    if cases * seeds > MOST_POINTS:
        raise InputError(
            f"there would be {cases * seeds:,} runs, and the limit is {MOST_POINTS:,}; "
            "lower --seeds, or add --only nodes"
        )
    if cases * len(scenario.model_dump_json(exclude_none=True)) > _MOST_BYTES:
        raise InputError(
            f"{cases:,} copies of this scenario would take over {_MOST_BYTES >> 30} GiB; add "
            "--only nodes, shorten its traces, or study a part of the network"
        )


def judge_failures(
    scenario: Scenario, manifest: SweepManifest, outcomes: Mapping[str, Outcome]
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
        cases=tuple(sorted(map(judge.case, others), key=_rank, reverse=True)),
    )
    of_runs = notes_of(first.summaries(outcomes))
    efforts = manifest.efforts(lambda cell: judge.case(cell).label)
    return found.model_copy(update={"notes": (*notes_on(found, scenario), *efforts, *of_runs)})


class _Judge:
    def __init__(
        self, scenario: Scenario, outcomes: Mapping[str, Outcome], baseline: PlannedCell
    ) -> None:
        self._scenario, self._outcomes, self._paths = scenario, outcomes, Connectivity(scenario)
        self._before = _by_name(self._pooled(baseline))

    def case(self, cell: PlannedCell) -> Case:
        part, flows = NetworkPart.of(cell.values), self._scenario.flows
        judged = [flow for flow in flows if part.sources_left(flow)]
        left_out = tuple(flow.name for flow in flows if not part.sources_left(flow))
        silenced = part.sources_silenced(flows)
        case = Case(node=part.node, link=part.link, left_out=left_out, silenced=silenced)
        if not judged:
            return case
        pooled = self._pooled(cell)
        if not (pooled and (after := _by_name(pooled))):
            return case.model_copy(update={"error": self._error(cell)})
        isolated = self._paths.isolated(part, [f for f in judged if after[f.name].seeds_cut_off])
        slots = sum(run.slots - run.warmup for run in cell.summaries(self._outcomes))
        entries = tuple(
            _entry(self._before.get(flow.name), after[flow.name], flow.name in isolated, slots)
            for flow in judged
        )
        life = {"battery_days": pooled.battery_days.mean, "shortest_lived": pooled.shortest_lived}
        return case.model_copy(update={"flows": entries, **life})

    def _pooled(self, cell: PlannedCell) -> Cell | None:
        """Nothing unless every seed has a result, since the missing one may be the worst."""
        runs = cell.summaries(self._outcomes)
        return pool_cell(cell, runs) if len(runs) == len(cell.points) else None

    def _error(self, cell: PlannedCell) -> str:
        ended = [self._outcomes[point] for point in cell.points if point in self._outcomes]
        errors = filter(None, (outcome.error or outcome.no_plan for outcome in ended))
        return next(errors, "it has not been run yet")


def _by_name(cell: Cell | None) -> dict[str, FlowResult]:
    return {flow.name: flow for flow in cell.flows} if cell else {}


def _entry(before: FlowResult | None, after: FlowResult, no_path: bool, slots: int) -> CaseFlow:
    """`slots` were measured, over all the seeds."""
    now, reason = standing_of(after), after.reason
    was = standing_of(before) if before else now
    harmed = harm(was, now, (after.offered_rate or 0) * slots) == "proven"
    state: State | None = "late" if now.state == "missed" else now.state
    if state == "cut off":
        why = "No path is left" if no_path else "A dead link is on its route"
        reason = f"{why} to its destination."
    elif harmed and state in (None, "undecided"):
        shares = percent(now.delivery_ratio), percent(was.delivery_ratio)
        state = "late"
        reason = "Only {} of its packets get through, against {} with no failure.".format(*shares)
    elif state == "undecided" and not reason:
        reason = f"Its backlog kept growing in {after.seeds_unstable} of the runs."
    return CaseFlow(
        name=after.name,
        state=state,
        harmed=harmed,
        no_path=no_path,
        reason=reason,
        mean_delay=after.mean_delay.mean,
        on_time=after.on_time.mean,
        delivery_ratio=now.delivery_ratio,
        budget_used=now.used,
    )


def _rank(case: Case) -> tuple[float, ...]:
    """Cases that tie keep the scenario's order."""
    return (
        len(case.harmed),
        len(case.blamed_for("cut off")),
        len(case.blamed_for("unstable")),
        bool(case.error),
        len(case.silenced),
        len(case.failing),
        len(case.undecided),
        bool(case.flows),
        (case.tightest and case.tightest.budget_used) or 0,
    )
