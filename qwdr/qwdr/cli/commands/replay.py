from typing import Annotated, Any

from typer import Exit, Option

from qwdr.cli import options


def command(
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
    allow_policy: options.AllowPolicy = None,
    broker: options.OwnBroker = None,
    ca_file: options.CaFile = None,
    cert_file: options.CertFile = None,
    key_file: options.KeyFile = None,
    username: options.Username = None,
    password_file: options.PasswordFile = None,
) -> None:
    """Repeat a stored run and verify it, or replay its traffic under another setting."""
    from qwdr.cli import arguments, console
    from qwdr.cli.progress import progress_bar
    from qwdr.cli.replays import print_replay
    from qwdr.replays.replaying import replay
    from qwdr_scenarios.format.overrides import parse_settings

    named: Any = engine  # it is checked with the rest of the job
    with progress_bar() as progress:
        result = replay(
            folder,
            engine=named,
            policy=policy,
            settings=parse_settings(settings or ()),
            node=node,
            processes=processes,
            broker=arguments.own_broker(
                broker, ca_file, cert_file, key_file, username, password_file
            ),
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
