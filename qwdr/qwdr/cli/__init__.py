"""The `qwdr` command. Commands import what they need when called, so that help is quick."""

import inspect
import io
import signal
import sys
import textwrap
from collections import deque
from collections.abc import Callable
from dataclasses import is_dataclass
from itertools import groupby
from keyword import iskeyword
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup, TyperOption

import qwdr
from qwdr.cli import (
    deploy_commands,
    import_commands,
    run_commands,
    scenario_commands,
    study_commands,
)
from qwdr.cli.options import BETWEEN, PAIR
from qwdr.views.terminal import console
from qwdr_scenarios.errors import InputError, RunError, warn_of_repeats


class _Pipe(io.FileIO):
    """Once its reader has gone, as `head` does, the command ends unheard with its own status."""

    def write(self, data: Any, /) -> int:
        try:
            return super().write(data)
        except OSError as error:
            from qwdr.engines.mqtt.children import is_closed_pipe

            if not is_closed_pipe(error):
                raise
            return len(data)


def prepare_streams() -> None:
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream and stream is getattr(sys, f"__{name}__") and not stream.isatty():
            pipe = io.BufferedWriter(_Pipe(stream.fileno(), "w", closefd=False))
            text = io.TextIOWrapper(pipe, stream.encoding, stream.errors, line_buffering=True)
            setattr(sys, name, text)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a legacy code page has no β
        sys.stdout.reconfigure(errors="backslashreplace")


def _with_bare_flags(params: list[Any]) -> list[Any]:
    """Typer's help would show `<bool>` after a flag, as if it took a value."""
    for flag in (p for p in params if isinstance(p, TyperOption) and p.is_flag):
        flag.metavar = ""
    return params


class _Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _with_bare_flags(super().get_params(ctx))


app = typer.Typer(
    cls=_Group,
    help="Emulate a multihop wireless network whose nodes schedule themselves over MQTT.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


def _flattened(command: Callable[..., None]) -> Callable[..., None]:
    """The command as Typer reads it: a parameter that is a dataclass stands for its fields."""
    own = inspect.signature(command).parameters
    groups = {
        name: inspect.signature(own[name].annotation).parameters
        for name in own
        if is_dataclass(own[name].annotation)
    }
    flat = [each for name in own for each in groups.get(name, {name: own[name]}).values()]

    def call(**given: Any) -> None:
        for name, fields in groups.items():
            given[name] = own[name].annotation(**{field: given.pop(field) for field in fields})
        command(**given)

    call.__doc__, call.__annotations__ = command.__doc__, {p.name: p.annotation for p in flat}
    call.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in flat])  # type: ignore[attr-defined]
    return call


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _with_bare_flags(super().get_params(ctx))

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """An option keeps its last value, as scripts may expect, but the others are named."""
        options = [p for p in self.params if isinstance(p, TyperOption) and not p.is_flag]
        by_flag = {flag: option for option in options for flag in option.opts}
        given: dict[TyperOption, list[str]] = {}
        words, joined = deque(args), list[str]()
        while words and words[0] != "--":
            flag, equals, value = (word := words.popleft()).partition("=")
            if not ((option := by_flag.get(flag)) and (equals or words)):
                joined.append(word)
                continue
            value = value if equals else words.popleft()
            # Typer has no repeated option with two values, so those are joined into one.
            if option.metavar == PAIR and words and not words[0].startswith("--"):
                value += BETWEEN + words.popleft()
            given.setdefault(option, []).append(value)
            joined += flag, value
        rest = super().parse_args(ctx, [*joined, *words])
        for option, values in given.items():
            if not option.multiple:
                warn_of_repeats(option.opts[0], values)
        return rest


# Each command is the function of its name, with a `_` after a keyword, in one of these modules.
_MODULES = (run_commands, scenario_commands, import_commands, study_commands, deploy_commands)
_COMMANDS = {
    "Run": ("run", "emulate", "explain", "resume", "replay", "trace"),
    "Scenarios": ("scenarios", "init", "import", "generate", "check", "schedule", "schema"),
    "Experiments and views": ("compare", "sweep", "failures", "table", "report", "figure", "watch"),
    "Deployment": ("broker", "coordinator", "node", "host", "compose", "credentials"),
}
for _panel, _names in _COMMANDS.items():
    for _name in _names:
        _own = _name + "_" * iskeyword(_name)
        (_function,) = (getattr(module, _own) for module in _MODULES if hasattr(module, _own))
        app.command(_name, cls=_Command, rich_help_panel=_panel)(_flattened(_function))


def _print_version(asked: bool) -> None:
    if asked:
        print(f"qwdr {qwdr.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def _overview() -> str:
    """The first page of help. Typer's would take twice as long, to build and draw every command."""
    lines = ["Usage: qwdr [--version] COMMAND [ARGS]...", "", str(app.info.help)]
    for panel, commands in groupby(app.registered_commands, lambda each: each.rich_help_panel):
        lines += ["", f"{panel}:"]
        for each in commands:
            summary = inspect.cleandoc(each.callback.__doc__ or "").partition("\n\n")[0]
            lines += textwrap.wrap(
                summary, 79, initial_indent=f"  {each.name:13}", subsequent_indent=" " * 15
            )
    return "\n".join([*lines, "", "`qwdr COMMAND --help` lists a command's options."])


def main() -> None:
    prepare_streams()
    if sys.argv[1:] == ["--help"]:
        print(_overview())
        return
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # stop as cleanly as on Ctrl-C
    console.start()
    try:
        app(prog_name="qwdr")
    except InputError as error:
        console.fail(error, 2)
    except (RunError, OSError) as error:
        console.fail(error, 1)
