from qwdr.cli import options, sweep_options


def command(
    scenario: options.ScenarioArgument,
    policies: sweep_options.Policies = None,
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
    """Run policies on the same traffic, and show delays, targets and control cost side by side.

    Without --policy, it runs all the built-in ones.
    """
    from qwdr.cli.progress import progress_bar
    from qwdr.cli.sweep_results import how_to_go_on, show_sweep
    from qwdr.sweeps.sweeping import compare
    from qwdr_scenarios.format.overrides import parse_settings

    with how_to_go_on(out), progress_bar("runs") as progress:
        result = compare(
            scenario,
            policies=policies or (),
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
