from qwdr.cli import console, options, sweep_options


def command(
    policies: sweep_options.Policies = None,
    seeds: sweep_options.Seeds = 10,
    seed: options.Seed = None,
    slots: options.Slots = None,
    settings: options.Settings = None,
    engine: sweep_options.Engine = None,
    processes: sweep_options.Processes = None,
    cluster: sweep_options.Cluster = None,
    out: sweep_options.Out = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Measure the five rows of the paper's Table I, and show them beside the paper's.

    Without --policy, it runs qwdr and qwdr-adaptive.
    """
    from qwdr.cli.paper_results import print_paper_table
    from qwdr.cli.progress import progress_bar
    from qwdr.cli.sweep_results import exit_on_failures, how_to_go_on
    from qwdr.sweeps.paper import paper_table
    from qwdr_scenarios.format.overrides import parse_settings

    with how_to_go_on(out), progress_bar("runs") as progress:
        rows = paper_table(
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
            progress=progress,
        )
    if as_json:
        console.print_json({"format": 1, "rows": [row.model_dump(mode="json") for row in rows]})
    else:
        print_paper_table(rows)
    exit_on_failures([row.measured for row in rows])
