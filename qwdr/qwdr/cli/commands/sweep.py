from typing import Annotated

from typer import Option

from qwdr.cli import options, sweep_options


def command(
    scenario: options.ScenarioArgument,
    policies: sweep_options.Policies = None,
    load: Annotated[
        list[str] | None,
        Option(metavar="A,B,C", help="Factors on all arrival rates, or FIRST:LAST:STEP."),
    ] = None,
    vary: Annotated[
        list[str] | None,
        Option(metavar="PATH=A,B,C", help="Values for a scenario path. May be repeated."),
    ] = None,
    max_load: Annotated[
        bool, Option("--max-load", help="Find the highest load at which all targets are met.")
    ] = False,
    seeds: sweep_options.Seeds = 5,
    seed: options.Seed = None,
    slots: options.Slots = None,
    settings: options.Settings = None,
    engine: sweep_options.Engine = None,
    processes: sweep_options.Processes = None,
    cluster: sweep_options.Cluster = None,
    out: sweep_options.Out = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
    allow_policy: options.AllowPolicy = None,
) -> None:
    """Run a scenario over policies, loads, other values and seeds, and write one table."""
    from qwdr.cli.progress import progress_bar
    from qwdr.cli.sweep_results import how_to_go_on, show_sweep
    from qwdr.sweeps.sweeping import sweep
    from qwdr_scenarios.format.overrides import parse_settings

    with how_to_go_on(out), progress_bar("runs") as progress:
        result = sweep(
            scenario,
            policies=policies or (),
            loads=sweep_options.parse_loads(load or ()),
            vary=sweep_options.parse_vary(vary or ()),
            max_load=max_load,
            seeds=seeds,
            seed=seed,
            slots=slots,
            settings=parse_settings(settings or ()),
            engine=engine,
            processes=processes,
            cluster=cluster,
            out=out,
            overwrite=overwrite,
            allow_policy=allow_policy or (),
            progress=progress,
        )
    show_sweep(result, as_json, out)
