from qwdr.cli import console, options, sweep_options


def command(
    runs: sweep_options.Runs, seeds: sweep_options.Seeds = 10, as_json: options.Json = False
) -> None:
    """Measure the five rows of the paper's Table I, and show them beside the paper's.

    Without --policy, it runs qwdr and qwdr-adaptive.
    """
    from qwdr.cli.paper_results import print_paper_table
    from qwdr.cli.sweep_results import exit_on_failures
    from qwdr.sweeps.paper import paper_table

    rows = runs.call(paper_table, seeds=seeds)
    if as_json:
        console.print_json({"format": 1, "rows": [row.model_dump(mode="json") for row in rows]})
    else:
        print_paper_table(rows)
    exit_on_failures([row.measured for row in rows])
