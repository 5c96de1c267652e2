from pathlib import Path
from typing import Annotated

from typer import Option

from qwdr.cli import options


def command(
    scenario: options.ScenarioArgument,
    policy: options.Policy = None,
    slots: options.Slots = None,
    seed: options.Seed = None,
    settings: options.Settings = None,
    out: options.Out = None,
    out_under: Annotated[
        Path | None,
        Option(metavar="DIR", help="Store the run in the next numbered folder inside this one."),
    ] = None,
    overwrite: options.Overwrite = False,
    record: options.Record = False,
    optimality: options.Optimality = False,
    as_json: options.Json = False,
    require_targets: options.RequireTargets = False,
    broker: options.Broker = options.DEFAULT_BROKER,
    run_id: options.RunId = "default",
    deadline: options.Deadline = options.DEADLINE,
    wait: options.Wait = options.WAIT,
    ca_file: options.CaFile = None,
    cert_file: options.CertFile = None,
    key_file: options.KeyFile = None,
    username: options.Username = None,
    password_file: options.PasswordFile = None,
    supervised: Annotated[bool, Option(hidden=True)] = False,
) -> None:
    """Run the slot clock and the statistics alone. Started again, it goes on with its --out."""
    from qwdr.cli import arguments, console, results
    from qwdr.cli.progress import progress_bar
    from qwdr.engines import coordinating
    from qwdr_broker.address import BrokerAddress
    from qwdr_broker.topics import Topics
    from qwdr_coordinator.timeouts import Timeouts
    from qwdr_node.policies import check_name

    loaded = arguments.scenario_from(scenario, policy, slots, seed, settings)
    check_name(loaded.policy.name)
    address = BrokerAddress.parse(broker, ca_file, cert_file, key_file, username, password_file)
    topics, timeouts = Topics(str(run_id)), Timeouts(wait, deadline)
    if out_under and not out:
        out = coordinating.folder_under(out_under, loaded)
    with coordinating.open_recorder(loaded, out, overwrite, record, optimality) as recorder:
        if supervised:
            coordinating.coordinate(
                recorder, address, topics, timeouts, coordinating.tell_supervisor
            )
            return
        with results.partial_results(out, as_json), progress_bar() as show:
            summary = coordinating.coordinate(
                recorder, address, topics, timeouts, lambda slot: show(slot, loaded.slots)
            )
    if out_under:
        console.err.print(f"stored in {out}", soft_wrap=True)
    results.show_summary(summary, as_json, require_targets)
