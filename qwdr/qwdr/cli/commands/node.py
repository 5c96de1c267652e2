from typing import Annotated

from typer import Option

from qwdr.cli import options


def command(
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
    import secrets
    import unicodedata

    from qwdr_broker.mqtt import CONNECT_WITHIN, serve
    from qwdr_broker.topics import Topics
    from qwdr_node.worker import Worker

    address = credentials.address(broker)
    names = sorted({unicodedata.normalize("NFC", name) for name in ids})
    worker = Worker(names, Topics(str(run_id)), secrets.token_hex(6), wait, allow_policy or ())
    serve(worker, address, min(wait, CONNECT_WITHIN))
