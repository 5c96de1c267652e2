"""The terminal. Results go to standard output; progress and logs go to standard error."""

import json
import logging
import sys
from typing import Any, NoReturn

from rich.console import Console

from qwdr_scenarios.errors import printable

# Markup is off, so that a flow called "[red]" prints as its name.
out = Console(markup=False, highlight=False, emoji=False)
err = Console(markup=False, highlight=False, emoji=False, stderr=True)
verbose = False
"""Whether to print every remark, and the control messages even where they cost nothing."""


class _LogHandler(logging.Handler):
    """A note or a warning is printed once, however often the scenario is loaded."""

    def __init__(self) -> None:
        super().__init__()
        self._notes: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (line := record.getMessage()) not in self._notes:
            err.print(line, soft_wrap=True)
        if line.startswith(("note: ", "warning: ")):
            self._notes.add(line)


def set_verbose(asked: bool) -> None:
    global verbose
    verbose = asked


def start() -> None:
    set_verbose(False)
    logger = logging.getLogger("qwdr")
    logger.addHandler(_LogHandler())
    logger.setLevel(logging.INFO)


def tell(line: str) -> None:
    """One line on standard error, in which users' text cannot act on the terminal."""
    err.print(printable(line), soft_wrap=True)


def print_json(data: Any) -> None:
    print(json.dumps(data, indent=2, allow_nan=False))


def fail(error: BaseException, status: int) -> NoReturn:
    err.print(f"error: {error}", style="red", soft_wrap=True)
    sys.exit(status)


def exit_unmet(line: str) -> NoReturn:
    """As `--require-targets` asks."""
    err.print(line, soft_wrap=True)
    sys.exit(3)
