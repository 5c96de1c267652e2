"""The terminal. Results go to standard output; progress and logs go to standard error."""

import io
import json
import logging
import sys
from typing import Any, NoReturn

from rich.console import Console

from qwdr_scenarios.errors import printable

# Markup is off, so that a flow called "[red]" prints as its name.
out = Console(markup=False, highlight=False, emoji=False)
err = Console(markup=False, highlight=False, emoji=False, stderr=True)


class _Handler(logging.Handler):
    """A note is printed once, however often the command or its children load the scenario."""

    def __init__(self) -> None:
        super().__init__()
        self._notes: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (line := record.getMessage()) not in self._notes:
            err.print(line, soft_wrap=True)
        if line.startswith("note: "):
            self._notes.add(line)


class _Pipe(io.FileIO):
    """Once its reader has gone, as `head` does, the command ends unheard with its own status."""

    def write(self, data: Any, /) -> int:
        try:
            return super().write(data)
        except BrokenPipeError:
            return len(data)


def start() -> None:
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream and stream is getattr(sys, f"__{name}__") and not stream.isatty():
            pipe = io.BufferedWriter(_Pipe(stream.fileno(), "w", closefd=False))
            text = io.TextIOWrapper(pipe, stream.encoding, stream.errors, line_buffering=True)
            setattr(sys, name, text)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a legacy code page has no β
        sys.stdout.reconfigure(errors="backslashreplace")
    logger = logging.getLogger("qwdr")
    logger.addHandler(_Handler())
    logger.setLevel(logging.INFO)


def tell(line: str) -> None:
    """One line on standard error, in which users' text cannot act on the terminal."""
    err.print(printable(line), soft_wrap=True)


def print_json(data: Any) -> None:
    print(json.dumps(data, indent=2, allow_nan=False))


def fail(error: BaseException, status: int) -> NoReturn:
    err.print(f"error: {error}", style="red", soft_wrap=True)
    sys.exit(status)
