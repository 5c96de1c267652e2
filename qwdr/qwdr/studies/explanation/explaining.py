"""`explain`"""

import logging
import math
import os
from collections.abc import Collection, Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from itertools import chain
from operator import itemgetter
from pathlib import Path
from typing import Any

from qwdr.analysis.check import out_of_reach
from qwdr.analysis.gaps import gap_warnings
from qwdr.analysis.reach import Reach
from qwdr.engines.job import Job, Progress, fastest_engine
from qwdr.engines.running import job_for
from qwdr.engines.simulation import Simulation
from qwdr.results.numerals import counted, number
from qwdr.results.stored import StoredRun
from qwdr.results.summarising import as_programs_saw
from qwdr.results.summary import Summary, judged
from qwdr.studies.explanation.changes import MOST_FLOWS, Change, GivenScenario, Situation
from qwdr.studies.explanation.criteria import failing, if_recorded_longer, in_doubt
from qwdr.studies.explanation.explanation import Effect, Explanation, Fix
from qwdr.studies.explanation.fix_search import EASING, FREE, KINDS, LONGER, FixSearch, Found
from qwdr.studies.explanation.outage_causes import Outages
from qwdr.studies.explanation.side_effects import costs, sparing_options
from qwdr.studies.explanation.trials import Trials
from qwdr.studies.explanation.waits import Waits
from qwdr.studies.sweeps.local_pool import cores
from qwdr_scenarios.errors import InputError, some
from qwdr_scenarios.format.overrides import written
from qwdr_scenarios.format.schema import Scenario
from qwdr_scenarios.loading import ScenarioLike, bundled, load

TIME_LIMIT = 120.0
_MOST_COMBINED = 3


def explain(
    scenario: ScenarioLike,
    *,
    policy: str | None = None,
    slots: int | None = None,
    seed: int | None = None,
    settings: Mapping[str, Any] | None = None,
    time_limit: float = TIME_LIMIT,
    processes: int | None = None,
    allow_policy: Collection[str] = (),
    progress: Progress | None = None,
) -> Explanation:
    """Say where each flow waits, and search for the smallest changes that meet the targets.

    `scenario` may also be a stored run's folder. The arguments are those of `qwdr explain`.
    `progress` is called with the search's runs done and planned. Raises InputError for bad input.
    """
    check_limits(time_limit, processes)
    named = {"policy": policy, "slots": slots, "seed": seed, "settings": settings}
    return with_fixes(
        examine(scenario, allow_policy, None, **named), time_limit, processes, progress
    )


def check_limits(time_limit: float, processes: int | None) -> None:
    if not 0 <= time_limit < math.inf:
        raise InputError(f"--time-limit {time_limit}: give a number of seconds, 0 or more")
    if processes is not None and processes < 1:
        raise InputError(f"--processes {processes}: give 1 or more")


def examine(
    source: ScenarioLike, allow_policy: Collection[str], progress: Progress | None, **named: Any
) -> Situation:
    """Run the scenario as it stands. A stored run is repeated, which gives the same results."""
    if stored := _stored_run(source):
        source = stored.path / "scenario.json"
    scenario = load(source, **named)
    changes = {"policy.name": named["policy"], "slots": named["slots"]}
    changes = {k: v for k, v in changes.items() if v is not None} | dict(named["settings"] or {})
    allowed = tuple(job_for("fast", named["policy"], allow_policy, None).allowed)
    own = tuple(written(path, value) for path, value in changes.items())
    given, shown = GivenScenario(source, own, allowed), progress or (lambda done, planned: None)
    now = _measured(given, scenario, shown, stored if stored and not own else None)
    if stored and not stored.manifest.finished:
        _note(f"{stored.path} is unfinished, so its scenario was run to the end here.")
    elif stored and not any(named.values()) and now.summary.digest != stored.summary.digest:
        _note(f"the scenario in {stored.path} no longer gives the stored results; see qwdr replay.")
    return now


def _stored_run(source: ScenarioLike) -> StoredRun | None:
    if not isinstance(source, str | os.PathLike) or not os.path.isdir(source):  # noqa: PTH112
        return None
    is_name = str(source) in bundled() and not (Path(source) / "run.json").exists()
    return None if is_name else StoredRun(Path(source))


def _note(text: str) -> None:
    logging.getLogger("qwdr").warning("note: %s", text)


def _measured(
    given: GivenScenario, scenario: Scenario, progress: Progress, repeats: StoredRun | None = None
) -> Situation:
    job = Job(fastest_engine(scenario, given.allowed), given.allowed, progress)
    simulation = Simulation.for_job(scenario, job)
    modelled, statistics = simulation.run(), simulation.recorder.statistics
    is_recording = repeats and modelled.recorded and repeats.manifest.finished
    summary = (
        as_programs_saw(modelled, repeats.summary, scenario)
        if repeats and is_recording
        else modelled
    )
    waits = Waits(statistics.network, statistics.measured())
    outages, flows = Outages(statistics.network), []
    for f, flow in enumerate(summary.flows):
        found = waits.of(f, flow)
        causes = outages.causes(f, flow, found.hops)
        more = {"outage_causes": causes, "congested": outages.congested_share(flow)}
        flows.append(found.model_copy(update=more))
    return Situation(given, statistics.network, summary, flows, modelled)


def with_fixes(
    now: Situation, time_limit: float, processes: int | None, progress: Progress | None
) -> Explanation:
    names = tuple(now.summary.flows[f].name for f in now.failing)
    idle = (now.summary.control.rounds or 0) * now.scenario.control_minislot
    findings = chain(out_of_reach(now.network), gap_warnings(now.network, Reach(now.network), idle))
    proofs = tuple(each.message for each in findings) if names else ()
    plain = Explanation(summary=now.summary, flows=tuple(now.flows), failing=names, notes=proofs)
    if not now.failing or not time_limit:
        return plain.model_copy(update={"complete": not now.failing})
    shown = progress or (lambda done, planned: None)
    model = now.modelled or now.summary
    pairs = enumerate(zip(now.summary.flows, model.flows, strict=True))
    unseen = frozenset(f for f, (seen, flow) in pairs if seen.obstacle != flow.obstacle)
    unseen -= failing(model) - in_doubt(model)
    now = replace(now, summary=model, past_target=failing(model) - in_doubt(model))
    with closing(Trials(processes or cores(), time_limit, shown)) as trials:
        found = _search(now, trials) if now.failing else []
    found = [each for each in found if failing(model) - failing(each.summary) - unseen]
    # A change that mends only some flows is of interest only if nothing mends more.
    least = min((len(failing(each.summary)) for each in found if each.confirmed), default=math.inf)
    ranked = sorted(found, key=lambda each: each.rank)
    fixes = [_fix(now, each, unseen) for each in ranked if len(failing(each.summary)) <= least]
    fixes.sort(key=lambda fix: (len(fix.failing), not fix.confirmed, not fix.free))
    update = {"fixes": tuple(fixes), "runs": len(trials.outcomes), "complete": not trials.timed_out}
    notes = [*_notes(now, found, trials, time_limit), *proofs]
    if unseen:
        notes.append(
            f"What the programs of {some((model.flows[f].name for f in sorted(unseen)), 4)} saw "
            "is outside the model, so only `qwdr emulate` can show whether a change mends that."
        )
    return plain.model_copy(update=update | {"notes": tuple(notes)})


def _search(now: Situation, trials: Trials) -> list[Found]:
    """If no one change mends every flow, go on from the one that mends most, or comes nearest."""
    best: dict[str, Found] = {}
    start: Found | None = None
    for combined in range(1, _MOST_COMBINED + 1):
        searches = _each_kind(now, trials)
        found = [_joined(start, search.best) for search in searches if search.best]
        for each in found:
            best[each.kind] = min(best.get(each.kind, each), each, key=lambda fix: fix.rank)
        sure = [each for each in found if each.confirmed or each.summary.recorded]  # as it can be
        real = [each for each in sure if each.kind not in EASING]
        near = sorted((each for search in searches for each in search.near), key=itemgetter(0))
        steps = sorted(real, key=lambda each: each.rank) or [_joined(start, s) for _, s in near]
        start = steps[0] if steps else None
        if not start or not failing(start.summary) or combined == _MOST_COMBINED:
            break
        try:
            now = _after(now, start.change, trials)
        except TimeoutError:
            break
    return list(best.values())


def _each_kind(now: Situation, trials: Trials) -> list[FixSearch]:
    """Nothing else is tried if a longer run shows that nothing is wrong."""

    def is_worth(run: Summary, slots: int) -> bool:
        has_free_fix = any(search.is_solved() for search in searches[: len(FREE)])
        is_dear = has_free_fix and slots > LONGER * now.summary.slots
        return not is_dear and trials.has_time_for(run, slots)

    searches: list[FixSearch] = [FixSearch(now, kind, is_worth) for kind in KINDS]
    unchanged, *others = searches
    trials.finish({unchanged.task(): unchanged.is_hopeful})
    if not unchanged.is_solved():
        trials.finish({search.task(): search.is_hopeful for search in others})
    return searches


def _after(now: Situation, change: Change, trials: Trials) -> Situation:
    def watch(done: int, planned: int) -> None:
        if not trials.seconds_left:
            raise TimeoutError

    given = replace(now.given, own=now.given.settings(change.settings))
    then = _measured(given, given.load(()).model_copy(update={"seed": now.scenario.seed}), watch)
    summary = if_recorded_longer(then.summary, now.past_target)
    return replace(then, summary=summary, past_target=now.past_target)


def _joined(first: Found | None, second: Found) -> Found:
    if first is None:
        return second
    then = second.change.description
    text = f"{first.change.description}, and {then[0].lower()}{then[1:]}"
    if "slots" in (first.kind, second.kind):  # `_fix` tells of the run's length
        text = (second if first.kind == "slots" else first).change.description
    change = Change(text, [*first.change.settings, *second.change.settings])
    return second._replace(change=change, kind=max(first.kind, second.kind, key=KINDS.index))


def _fix(now: Situation, found: Found, unseen: frozenset[int]) -> Fix:
    """`unseen` has the flows that fail for what only their programs saw."""
    given, summary, text = now.given, found.summary, found.change.description
    if found.kind == "link" and now.scenario.routing == "airtime":
        pairs = zip(now.scenario.flows, given.load(found.change.settings).flows, strict=True)
        if moved := [old.name for old, new in pairs if old.branches != new.branches]:
            text += f", after which {some(moved, 3)} would take another route"
    if summary.slots != now.summary.slots:
        joint = "but" if found.kind == "slots" else "and"
        text += f", {joint} run for {summary.slots:,} slots"
        text += f", since {now.summary.slots:,} are too few to show that it works"
    left = failing(summary) | unseen
    if summary.recorded:  # the search took some flows for `met` that are only likely to be
        flows = tuple(judged(flow, summary) for flow in summary.flows)
        summary = summary.model_copy(update={"flows": flows})
        if likely := [flows[f].name for f in sorted(failing(summary) - left)]:
            text += f", though the recording is too short to confirm that for {some(likely, 3)}"
    if cost := " and ".join(costs(now, found.change, summary)):
        text += f"; it {cost}"
    return Fix(
        kind=found.kind,
        description=text,
        free=found.kind in FREE and not cost,
        set=given.settings(found.change.settings),
        command=given.command(found.change.settings, summary),
        targets_met=summary.targets_met and not unseen,
        failing=tuple(summary.flows[f].name for f in sorted(left)),
        seeds=found.seeds,
        confirmed=found.confirmed,
        flows=tuple(Effect.model_validate(flow, from_attributes=True) for flow in summary.flows),
    )


def _notes(now: Situation, found: list[Found], trials: Trials, time_limit: float) -> Iterator[str]:
    if len(now.flows) > MOST_FLOWS:
        yield f"No change was tried that would name over {MOST_FLOWS} flows."
    cut = [now.flows[f] for f in now.failing]
    cut = [flow for flow in cut if flow.outage_causes and flow.outage_causes.no_path]
    if cut and now.scenario.radio and not any(each.kind == "power" for each in found):
        yield (
            f"No rise in `radio.power` was found that mends {some((f.name for f in cut), 4)}. "
            "Out of range, only a relay or another path for the nodes can get packets through."
        )
    options = sparing_options(now)
    plans = (each for each in found if each.kind == "policy")
    if any(
        set(options.values()).difference(each.change.settings)
        and any(costs(now, each.change, each.summary))
        for each in plans
    ):
        yield (
            f"A plan with {' and '.join(options)} may cost less, but was not confirmed. To try it, "
            f"add {' '.join(f'--set {each}' for each in options.values())} to the plan's command."
        )
    if trials.timed_out:
        yield (
            f"The search stopped at its time limit of {number(time_limit)} s, after "
            f"{counted(len(trials.outcomes), 'run')}, so there may be other or smaller fixes. "
            "Raise --time-limit, or lower --slots."
        )
    if trials.too_long:
        yield (
            f"{now.summary.slots:,} slots are too few to show whether some changes work, and there "
            "was no time to run them for long enough. Raise --time-limit to find smaller fixes."
        )
    if not now.can_run_longer and any(
        in_doubt(run) for each in trials.outcomes.values() if (run := each.summary)
    ):
        yield (
            "Some changes stayed undecided, so a smaller fix may work too. They were not run for "
            "longer, since events and traces are placed by slot and would count for less."
        )
    best = min(found, key=lambda each: each.rank).summary if found else now.summary
    if waiting := [best.flows[f] for f in sorted(in_doubt(best) & in_doubt(now.summary))]:
        yield (
            f"The targets of {some((flow.name for flow in waiting), 4)} were left alone, since the "
            f"estimates are inside them. {waiting[0].name} is undecided: {waiting[0].reason}"
        )
    if errors := [outcome.error for outcome in trials.outcomes.values() if outcome.error]:
        yield f"{counted(len(errors), 'run')} of the search failed, the first with: {errors[0]}"
