"""`replay`: repeat a stored run to verify it, or to see the same traffic under another setting."""

import contextlib
import logging
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from qwdr.engines.job import Engine, Job, Progress, fastest_engine, network_for, playing
from qwdr.engines.recorder import check_record
from qwdr.engines.running import job_for
from qwdr.engines.simulation import simulate
from qwdr.results.migration import judged_today, with_changes
from qwdr.results.stored import StoredRun, solver_change
from qwdr.results.summarising import as_programs_saw
from qwdr.results.summary import Summary
from qwdr.saving import PathLike
from qwdr.studies.replays.difference import Difference, DigestCheck
from qwdr.studies.replays.one_node import replay_node
from qwdr_broker.address import BrokerAddress
from qwdr_node.policies import find_policy
from qwdr_scenarios.errors import InputError, printable, some
from qwdr_scenarios.format.schema import LINK_MODEL, Scenario
from qwdr_scenarios.loading import load
from qwdr_scenarios.network.topology import without_chosen_routes

log = logging.getLogger("qwdr")


class Replay(Summary):
    """The replay's own results, and how they stand to the stored run's."""

    original: Summary
    verified: bool | None
    """None when another setting was asked for, so that there was nothing to verify."""
    difference: Difference | None = None
    node: str | None = None
    """The one agent that was replayed. The results are then the stored ones."""


class _Settled(Exception):
    """Running further could not change the answer."""


def replay(
    folder: PathLike,
    *,
    engine: Engine | None = None,
    policy: str | None = None,
    settings: Mapping[str, Any] | None = None,
    node: str | int | None = None,
    processes: int = 1,
    broker: BrokerAddress | str | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    record: bool = False,
    allow_policy: Collection[str] = (),
    progress: Progress | None = None,
) -> Replay:
    """The arguments are those of `qwdr replay`. A difference is returned, not raised."""
    stored = StoredRun(Path(folder))
    _check_origin(stored)
    scenario = stored.scenario
    if (settings or {}).get("routing", scenario.routing) != scenario.routing:
        scenario = _to_be_rerouted(scenario)
    if policy or settings:
        scenario = load(scenario, policy=policy, settings=settings)
    # The quickest engine that is known to do: a run made on `fast` may be too long for any other.
    chosen: str = engine or ("mqtt" if broker else "memory")
    if not (engine or broker) and stored.manifest.engine == "fast":
        chosen = fastest_engine(
            scenario, job_for(chosen, policy, allow_policy, None).allowed, record
        )
    job = job_for(chosen, policy, allow_policy, progress, processes, broker)
    target = None if out is None else Path(out)
    if target and target.resolve() == stored.path.resolve():
        raise InputError(f"--out {out} is the run being replayed; choose another folder")
    check_record(record, target)
    if node is not None:
        if target or engine or broker:
            raise InputError("--node runs one agent alone; drop --out, --engine and --broker")
        return _one_node(stored, scenario, str(node), job)
    if scenario != stored.scenario:
        summary = simulate(scenario, job, target, overwrite, record)
        original = judged_today(stored)
        summary = with_changes(summary, stored.summary, original)
        return Replay(**dict(summary), original=original, verified=None)
    with TemporaryDirectory(prefix="qwdr-") as scratch:
        return _verify(stored, job, target or Path(scratch), overwrite, record, whole=bool(target))


def _to_be_rerouted(scenario: Scenario) -> Scenario:
    """A stored scenario holds the routes that were chosen for it, as if its user had given them."""
    freed = scenario if scenario.plays_table else without_chosen_routes(scenario)
    pairs = zip(scenario.flows, freed.flows, strict=True)
    if names := [flow.name for flow, other in pairs if flow != other]:
        log.warning("note: the new `routing` chooses the routes of %s.", printable(some(names, 4)))
    return freed


def _check_origin(stored: StoredRun) -> None:
    if change := solver_change(stored.manifest.solver, network_for(stored.scenario)):
        log.warning("%s", change)
    if stored.scenario.link_model < LINK_MODEL:
        log.warning(
            "note: this run has the links of an earlier release, which were kinder than a radio's. "
            "`qwdr run %s` uses today's.",
            stored.path / "scenario.json",
        )
    then, now = stored.manifest.seed, stored.scenario.seed
    if stored.scenario_edited:
        seed = f" (its seed was {then}, and is now {now})" if then != now else ""
        log.warning("%s has been changed since the run%s", stored.path / "scenario.json", seed)
    elif then != now:
        raise InputError(
            f"{stored.path / 'run.json'}: its seed has been changed to {then}, but the run used "
            f"{now}; restore it, and use --set seed={then} to try another"
        )


def _one_node(stored: StoredRun, scenario: Scenario, node: str, job: Job) -> Replay:
    policy = playing(scenario, find_policy(scenario.policy.name, job.allowed))
    difference = replay_node(
        stored, scenario, node, policy, lambda slot: job.progress(slot, stored.summary.slots)
    )
    return Replay(
        **dict(judged_today(stored)),
        original=stored.summary,
        verified=difference is None,
        difference=difference,
        node=node,
    )


def _verify(
    stored: StoredRun, job: Job, folder: Path, overwrite: bool, record: bool, whole: bool
) -> Replay:
    original = stored.summary
    with (stored.path / "digests.csv").open("rb") as digests:
        check = DigestCheck(stored, digests, folder)

        def follow(done: int, planned: int) -> None:
            job.progress(done, planned)
            check.catch_up()
            if not whole and (check.difference or (check.settled and not original.finished)):
                raise _Settled

        with contextlib.suppress(_Settled):
            watched = replace(job, progress=follow)
            optimality = stored.manifest.optimality
            simulate(stored.scenario, watched, folder, overwrite, record, optimality)
        difference = check.finish()
    summary = StoredRun(folder).summary
    if original.finished and not difference and summary.digest != original.digest:
        detail = "the replay goes on after the stored run's end"
        difference = Difference(
            review=original.reviews, slot=original.slots, node=None, detail=detail
        )
    if original.finished and not difference:
        summary = as_programs_saw(summary, original, stored.scenario)
        summary = with_changes(summary, original, summary)
    return Replay(
        **dict(summary), original=original, verified=difference is None, difference=difference
    )
