"""The `qwdr` command. Commands import what they need when called, so that help is quick."""

import importlib
import pkgutil
import signal

import typer

from qwdr.cli import commands, console
from scenarios.errors import InputError, RunError

app = typer.Typer(
    help="Emulate a multihop wireless network whose nodes schedule themselves over MQTT.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


@app.callback()
def _root() -> None:
    pass


for _found in pkgutil.iter_modules(commands.__path__):
    _module = importlib.import_module(f"{commands.__name__}.{_found.name}")
    app.command(_found.name.rstrip("_"))(_module.command)


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # stop as cleanly as on Ctrl-C
    console.start()
    try:
        app(prog_name="qwdr")
    except InputError as error:
        console.fail(error, 2)
    except (RunError, OSError) as error:
        console.fail(error, 1)
