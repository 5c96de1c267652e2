from typing import Annotated

from typer import Option

from qwdr.cli import options, sweep_options


def command(
    scenario: options.ScenarioArgument,
    runs: sweep_options.Runs,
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
    as_json: options.Json = False,
    allow_policy: options.AllowPolicy = None,
) -> None:
    """Run a scenario over policies, loads, other values and seeds, and write one table."""
    from qwdr.cli.sweep_results import show_sweep
    from qwdr.sweeps.sweeping import sweep

    result = runs.call(
        sweep,
        scenario,
        loads=sweep_options.parse_loads(load or ()),
        vary=sweep_options.parse_vary(vary or ()),
        max_load=max_load,
        seeds=seeds,
        allow_policy=allow_policy or (),
    )
    show_sweep(result, as_json, runs.out)
