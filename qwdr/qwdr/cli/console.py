"""The terminal. Results go to standard output; progress and logs go to standard error."""

import io
import json
import logging
import sys
from typing import Any, NoReturn

from rich.console import Console

# Markup is off, so that a flow called "[red]" prints as its name.
out = Console(markup=False, highlight=False, emoji=False)
err = Console(markup=False, highlight=False, emoji=False, stderr=True)


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        err.print(record.getMessage(), soft_wrap=True)


def start() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a legacy code page has no β
        sys.stdout.reconfigure(errors="backslashreplace")
    logger = logging.getLogger("qwdr")
    logger.addHandler(_Handler())
    logger.setLevel(logging.INFO)


def print_json(data: Any) -> None:
    print(json.dumps(data, indent=2, allow_nan=False))


def fail(error: BaseException, status: int) -> NoReturn:
    err.print(f"error: {error}", style="red", soft_wrap=True)
    sys.exit(status)
