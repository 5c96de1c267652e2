"""The commands that run one party on a broker, or write the files that deploy them all."""

from pathlib import Path
from typing import Annotated

from typer import Option

from qwdr.cli import options
from qwdr.views.terminal import console

_At = Annotated[
    list[str] | None,
    Option(metavar="NODE", help="Real programs use this node, in real time. May be repeated."),
]


def broker(port: options.Port = 1883, host: options.Host = "127.0.0.1") -> None:
    """Run the embedded MQTT broker, which lets anyone in who can reach it."""
    from qwdr_broker.embedded import free_port, serve_amqtt
    from qwdr_broker.mqtt import run_loop

    run_loop(serve_amqtt(host, port or free_port()))


def coordinator(
    source: options.ScenarioOptions,
    out: options.Out = None,
    out_under: Annotated[
        Path | None,
        Option(metavar="DIR", help="Store the run in the next numbered folder inside this one."),
    ] = None,
    overwrite: options.Overwrite = False,
    record: options.Record = False,
    optimality: options.Optimality = False,
    as_json: options.Json = False,
    _verbose: options.Verbose = False,
    require_targets: options.RequireTargets = False,
    allow_policy: options.AllowPolicy = None,
    pace: options.Pace = None,
    at: _At = None,
    broker: options.Broker = options.DEFAULT_BROKER,
    run_id: options.RunId = "default",
    deadline: options.NodeTimeout = options.NODE_TIMEOUT,
    wait: options.Wait = options.WAIT,
    *,
    credentials: options.Credentials,
) -> None:
    """Run the slot clock and the statistics alone. Started again, it goes on with its --out."""
    from qwdr.engines.job import pace_in
    from qwdr.engines.mqtt.coordinator import coordinate, folder_under, open_recorder
    from qwdr.views.terminal import runs
    from qwdr.views.terminal.progress import progress_bar
    from qwdr_broker.topics import Topics
    from qwdr_coordinator.timeouts import Timeouts
    from qwdr_node.policies import check_name
    from qwdr_scenarios.errors import InputError

    loaded, seconds = source.load(), pace_in(pace)
    check_name(loaded.policy.name)
    address = credentials.address(broker)
    allowed = source.allowed(allow_policy)
    topics, timeouts = Topics(str(run_id)), Timeouts(wait, deadline)
    if out_under and not out:
        out = folder_under(out_under, None if at else loaded)
    if at:
        from qwdr.emulation.coordinating import coordinate_hosts

        for flag, given in (("--record", record), ("--optimality", optimality), ("--pace", pace)):
            if given:
                raise InputError(f"{flag} does not go with --at, which keeps real time; drop it")
        summary = coordinate_hosts(loaded, at, address, topics, timeouts, allowed, out, overwrite)
    else:
        with (
            open_recorder(loaded, out, overwrite, record, optimality, allowed) as recorder,
            runs.partial_results(out, as_json),
            progress_bar() as show,
        ):
            summary = coordinate(
                recorder, address, topics, timeouts, lambda slot: show(slot, loaded.slots), seconds
            )
    if out_under:
        console.err.print(f"stored in {out}", soft_wrap=True)
    runs.show_summary(summary, as_json, require_targets)


def node(
    ids: Annotated[
        list[str], Option("--id", metavar="ID", help="A node to host. May be repeated.")
    ],
    allow_policy: options.AllowPolicy = None,
    broker: options.Broker = options.DEFAULT_BROKER,
    run_id: options.RunId = "default",
    wait: options.Wait = options.WAIT,
    *,
    credentials: options.Credentials,
) -> None:
    """Run the agents of some nodes. They learn their part of the scenario over the broker."""
    import unicodedata

    from qwdr.engines.mqtt.process import host

    names = (unicodedata.normalize("NFC", name) for name in ids)
    host(names, credentials.address(broker), str(run_id), wait, allow_policy or ())


def host(
    node: Annotated[str, Option("--id", metavar="ID", help="The node that programs here use.")],
    address: Annotated[str, Option(metavar="IP", help="That node's address.")],
    peer: Annotated[
        list[str] | None,
        Option(metavar="IP", help="Another host's address outside 198.18.0.0/15. May be repeated."),
    ] = None,
    ready: Annotated[
        Path | None, Option(metavar="FILE", help="Make this file when the run has begun.")
    ] = None,
    broker: options.Broker = options.DEFAULT_BROKER,
    run_id: options.RunId = "default",
    wait: options.Wait = options.WAIT,
    *,
    credentials: options.Credentials,
) -> None:
    """Make a node's TUN device in this container, and carry its packets to `coordinator --at`."""
    import unicodedata

    from qwdr.emulation.remote_host import serve_host
    from qwdr_broker.topics import Topics

    name, topics = unicodedata.normalize("NFC", node), Topics(str(run_id))
    serve_host(name, address, peer or (), credentials.address(broker), topics, wait, ready)


def compose(
    source: options.ScenarioOptions,
    out: options.OutFile = None,
    overwrite: options.Overwrite = False,
    nodes_per_container: Annotated[
        int, Option(metavar="N", min=1, help="The most nodes that share a container.")
    ] = 1,
    without: Annotated[
        list[str] | None,
        Option(metavar="ID", help="Leave this node out, to start it by hand. May be repeated."),
    ] = None,
    allow_policy: options.AllowPolicy = None,
    record: Annotated[bool, Option("--record", help="Store every message too.")] = False,
    at: _At = None,
) -> None:
    """Write a Compose file that runs the broker, the coordinator and the nodes in containers."""
    import shlex

    from qwdr.deploy.compose import ComposeOptions, compose_file
    from qwdr.saving import check_free, save
    from qwdr.views.terminal.console import tell
    from qwdr_node.policies import BUILT_IN

    check_free(out, overwrite, Path(source.scenario))
    loaded = source.load()
    plugins = sorted({*source.allowed(allow_policy)} - BUILT_IN.keys())
    layout = ComposeOptions(nodes_per_container, without or (), plugins, record, at or ())
    written = compose_file(loaded, layout, out.parent if out else Path(), fixed=out is not None)
    save(written.text, out)
    for folder in written.support:
        tell(f"The file needs {folder}; keep that folder.")
    beside = out.parent if out else Path()
    for module in sorted({plugin.partition(":")[0].partition(".")[0] for plugin in plugins}):
        if not (beside / f"{module}.py").is_file() and not (beside / module).is_dir():
            tell(f"Copy {module}.py, and your modules that it imports, beside the Compose file.")
    if out:
        tell(f"Wrote {out}. Start it with: docker-compose -f {shlex.quote(str(out))} up")
    for service, each in written.hosts.items():
        joins = f"`network_mode: service:{service}`"
        tell(f"A container with {joins} is the host {each.name}, at {each.address}.")
    if without:
        ids = shlex.join(f"--id={node}" for node in without)
        tell(f"Once the broker is up, start the rest with: qwdr node {ids}")


def credentials(
    scenario: options.ScenarioArgument,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Write the broker's files in this folder.")
    ] = None,
    overwrite: options.Overwrite = False,
    list_names: Annotated[
        bool, Option("--list", help="Print the user names, and write nothing.")
    ] = False,
    passwords: Annotated[
        Path | None,
        Option(metavar="DIR", help="A folder with each user's password in a file of that name."),
    ] = None,
    group: Annotated[
        list[str] | None,
        Option(metavar="ID,ID", help="Nodes that one worker will host. May be repeated."),
    ] = None,
    at: _At = None,
    run_id: options.RunId = "default",
    host: options.Host = "127.0.0.1",
    port: Annotated[
        int | None,
        Option(
            metavar="N",
            min=1,
            max=65535,
            help="The port to listen on.",
            show_default="1883, or 8883 with TLS",
        ),
    ] = None,
    broker_cert: Annotated[
        Path | None, Option(metavar="FILE", help="The broker's certificate, for TLS.")
    ] = None,
    broker_key: Annotated[
        Path | None, Option(metavar="FILE", help="That certificate's key.")
    ] = None,
    client_ca: Annotated[
        Path | None,
        Option(metavar="FILE", help="Admit clients by certificates from this authority."),
    ] = None,
) -> None:
    """Write a Mosquitto set-up in which each worker can publish only on its own topics."""
    import shlex

    from qwdr.deploy.accounts import BrokerPort, accounts_for, broker_files, write_private
    from qwdr.views.terminal.console import tell
    from qwdr_broker.topics import Topics
    from qwdr_scenarios.errors import InputError
    from qwdr_scenarios.loading import load

    if list_names == (out is not None):
        raise InputError("give either --out DIR to write the files, or --list for the user names")
    accounts = accounts_for([node.id for node in load(scenario).nodes], group or (), at or ())
    if out is None:
        print("\n".join(accounts))
        return
    listener = BrokerPort(host, port, broker_cert, broker_key, client_ca)
    files = broker_files(accounts, Topics(str(run_id)), listener, passwords, out)
    write_private(files, out, overwrite)
    tell(f"Wrote {len(accounts)} accounts; {out / 'accounts.csv'} gives each node's user name.")
    if not (passwords or client_ca):
        file = shlex.quote(str(out / "passwords"))
        tell(f"Nobody can log in yet. Set each password with: mosquitto_passwd {file} USER")
    tell(f"Start the broker with: mosquitto -c {shlex.quote(str(out / 'mosquitto.conf'))}")


def watch(
    host: options.Host = "127.0.0.1",
    port: options.Port = 8080,
    exit_with_run: Annotated[
        bool, Option("--exit-with-run", help="Stop serving when the run has ended.")
    ] = False,
    broker: options.Broker = options.DEFAULT_BROKER,
    run_id: options.RunId = None,
    wait: options.Wait = options.WAIT,
    *,
    credentials: options.Credentials,
) -> None:
    """Serve a web page that shows the runs on a broker as they go. It only listens."""
    from qwdr.views.live import server

    def announce(url: str) -> None:
        console.err.print(f"live view: {url}", soft_wrap=True)

    address = credentials.address(broker)
    server.watch(address, run_id, host, port, wait, exit_with_run, announce)
