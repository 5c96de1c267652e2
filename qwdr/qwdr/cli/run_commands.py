"""The commands that make one run, or look into a stored one."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import qwdr
from qwdr.cli import options
from qwdr.engines.garbage import rare_collections
from qwdr.views.terminal import console
from qwdr_broker.address import BrokerAddress
from qwdr_scenarios.errors import InputError, RunError, printable

_NOT_RUN = (126, 127)  # the statuses by which a shell says so


@rare_collections()
def run(
    source: options.ScenarioOptions,
    engine: options.Engine = None,
    processes: options.Processes = 1,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    record: options.Record = False,
    optimality: options.Optimality = False,
    as_json: options.Json = False,
    _verbose: options.Verbose = False,
    require_targets: options.RequireTargets = False,
    until_decided: options.UntilDecided = False,
    budget: options.Budget = None,
    allow_policy: options.AllowPolicy = None,
    watch: options.Watch = False,
    port: options.Port = 8080,
    pace: options.Pace = None,
    broker: options.OwnBroker = None,
    run_id: options.RunId = None,
    deadline: options.NodeTimeout = options.NODE_TIMEOUT,
    schedule: options.ScheduleFile = None,
    *,
    credentials: options.Credentials,
) -> None:
    """Run a scenario, and show each flow's delay against its target.

    The engine is mqtt, unless you name another or add --until-decided.
    """
    from dataclasses import replace

    from qwdr.engines.running import job_for, start
    from qwdr.views.terminal import runs
    from qwdr.views.terminal.progress import progress_bar

    source.settings = options.playing(schedule, source.settings, source.policy)
    loaded = source.load()
    address = credentials.own_broker(broker)
    with runs.partial_results(out, as_json), progress_bar() as progress:
        allowed, chosen = allow_policy or (), engine or "mqtt"
        job = job_for(chosen, source.policy, allowed, progress, processes, address, deadline, pace)
        job = replace(job, run_id=run_id, viewer=partial(_live_view, port) if watch else None)
        summary = start(
            loaded, job, out, overwrite, record, optimality, until_decided, budget, not engine
        )
    runs.show_summary(summary, as_json, require_targets, source.words)


def emulate(
    source: options.ScenarioOptions,
    at: Annotated[
        list[str] | None,
        Option(
            metavar=options.PAIR,
            help="Run this shell command on that node. May be repeated. Name servers first.",
        ),
    ] = None,
    shell: Annotated[
        str | None, Option(metavar="NODE", help="Open a shell on this node, as the last command.")
    ] = None,
    engine: Annotated[
        str | None, Option(metavar="NAME", help="fast or memory. By default fast, if it can run.")
    ] = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    pcap: Annotated[
        Path | None, Option(metavar="FILE", help="Store the packets that arrive, with payloads.")
    ] = None,
    as_json: options.Json = False,
    _verbose: options.Verbose = False,
    require_targets: options.RequireTargets = False,
    allow_policy: options.AllowPolicy = None,
    watch: options.Watch = False,
    port: options.Port = 8080,
    schedule: options.ScheduleFile = None,
) -> None:
    """Run real programs on nodes, and carry their packets through the network in real time.

    It ends when the last command exits, or after --slots. The scenario's own `slots` are ignored.
    """
    from qwdr.views.live.follower import following
    from qwdr.views.terminal import runs

    source.settings = options.playing(schedule, source.settings, source.policy)
    commands = [options.pair("--at", each) for each in at or ()]
    if shell is not None:
        commands.append((shell, 'exec "${SHELL:-sh}" -i'))
    named: Any = engine
    summary = qwdr.emulate(
        source.scenario,
        commands,
        **source.arguments,
        engine=named,
        out=out,
        overwrite=overwrite,
        pcap=pcap,
        allow_policy=allow_policy or (),
        output=2 if as_json else 1,
        viewer=partial(following, port, _announce) if watch else None,
    )
    runs.show_summary(summary, as_json, require_targets, [str(out)] if out else ())
    for program in summary.real_time.programs if summary.real_time else ():
        if program.status in _NOT_RUN:
            raise RunError(printable(f"`{program.command}` could not be run; is it installed?"))


@contextmanager
def _live_view(port: int, address: BrokerAddress, run_id: str) -> Iterator[None]:
    from qwdr.views.live.server import watching

    with watching(address, run_id, "127.0.0.1", port) as url:
        _announce(url)
        yield


def _announce(url: str) -> None:
    console.err.print(f"live view: {url}", soft_wrap=True)


def explain(
    scenario: Annotated[
        str,
        Argument(metavar="SCENARIO_OR_DIR", help="A scenario, or the folder of a stored run."),
    ],
    policy: options.Policy = None,
    slots: options.Slots = None,
    seed: options.Seed = None,
    settings: options.Settings = None,
    time_limit: Annotated[
        float, Option(metavar="SECONDS", help="How long to search for fixes. 0 skips the search.")
    ] = 120,
    processes: options.Cores = None,
    as_json: options.Json = False,
    _verbose: options.Verbose = False,
    allow_policy: options.AllowPolicy = None,
    schedule: options.ScheduleFile = None,
) -> None:
    """Show where each flow waits, and find the smallest changes that meet the targets."""
    from qwdr.studies.explanation.explaining import check_limits, examine, with_fixes
    from qwdr.views.terminal import explanations
    from qwdr.views.terminal.progress import progress_bar

    check_limits(time_limit, processes)
    settings = options.playing(schedule, settings, policy)
    named = options.ScenarioOptions(scenario, policy, slots, seed, settings).arguments
    with progress_bar() as progress:
        now = examine(scenario, allow_policy or (), progress, **named)
    if not as_json:
        explanations.print_diagnosis(now.summary, now.flows)
    if now.failing and time_limit:
        console.err.print(f"Searching for fixes, for up to {time_limit:g} s.")
    with progress_bar("runs") as progress:
        explanation = with_fixes(now, time_limit, processes, progress)
    if as_json:
        console.print_json(explanation.model_dump(mode="json"))
    else:
        explanations.print_fixes(explanation)


def resume(
    folder: options.RunArgument,
    engine: options.Engine = None,
    processes: options.Processes = 1,
    as_json: options.Json = False,
    _verbose: options.Verbose = False,
    require_targets: options.RequireTargets = False,
    allow_policy: options.AllowPolicy = None,
    broker: options.OwnBroker = None,
    deadline: options.NodeTimeout = options.NODE_TIMEOUT,
    *,
    credentials: options.Credentials,
) -> None:
    """Finish an interrupted run from its last checkpoint."""
    from qwdr.engines.running import job_for
    from qwdr.engines.simulation import finish, stopped_run
    from qwdr.views.terminal import runs
    from qwdr.views.terminal.progress import progress_bar

    stored = stopped_run(folder)
    address = credentials.own_broker(broker)
    chosen = engine or stored.manifest.engine
    with runs.partial_results(folder, as_json), progress_bar() as progress:
        job = job_for(chosen, None, allow_policy or (), progress, processes, address, deadline)
        summary = finish(stored, job)
    runs.show_summary(summary, as_json, require_targets, [str(folder)])


def replay(
    folder: options.RunArgument,
    engine: options.Engine = None,
    policy: options.Policy = None,
    settings: options.Settings = None,
    node: Annotated[
        str | None, Option(metavar="ID", help="Check this one agent against a recorded run.")
    ] = None,
    processes: options.Processes = 1,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    record: options.Record = False,
    as_json: options.Json = False,
    _verbose: options.Verbose = False,
    allow_policy: options.AllowPolicy = None,
    broker: options.OwnBroker = None,
    *,
    credentials: options.Credentials,
) -> None:
    """Repeat a stored run and verify it, or replay its traffic under another setting."""
    from qwdr.views.terminal.progress import progress_bar
    from qwdr.views.terminal.replays import print_replay

    named: Any = engine  # it is checked with the rest of the job
    with progress_bar() as progress:
        result = qwdr.replay(
            folder,
            engine=named,
            policy=policy,
            settings=options.changes(settings),
            node=node,
            processes=processes,
            broker=credentials.own_broker(broker),
            out=out,
            overwrite=overwrite,
            record=record,
            allow_policy=allow_policy or (),
            progress=progress,
        )
    if as_json:
        console.print_json(result.model_dump(mode="json"))
    else:
        print_replay(result)
    if result.difference:
        console.err.print(f"the replay differs, first in {result.difference}", soft_wrap=True)
        raise Exit(1)


def trace(
    folder: options.RunArgument,
    review: Annotated[
        int | None,
        Option(metavar="N", help="Which review, counted from 0. By default, one with projections."),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Show one review of a stored run: its messages, its objective and optimum, and its slots."""
    from qwdr.results.stored import StoredRun
    from qwdr.studies.replays.trace import choose_reviews, trace_reviews
    from qwdr.views.terminal.replays import print_trace

    stored = StoredRun(folder)
    numbers = choose_reviews(stored, read_on=True) if review is None else [review]
    if not numbers:
        raise InputError(f"{folder}: no whole review is recorded; `qwdr resume` finishes the run")
    for trace in trace_reviews(stored, numbers):
        if review is None:
            projects = any(value for beta in trace.betas for _, value in beta.values)
            why = "it has projections" if projects else "no review has a β_ex other than 0"
            console.tell(f"note: showing review {trace.review} ({why}); --review N chooses another")
        if as_json:
            console.print_json(trace.model_dump(mode="json"))
        else:
            print_trace(trace)
