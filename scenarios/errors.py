"""The two ways to fail: the input is wrong, or the run could not go on."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import NamedTuple

Place = tuple[str | int, ...]


class InputError(ValueError):
    """Something the user gave cannot be used. The message names the place and the mend."""


class RunError(RuntimeError):
    """A run could not be finished. The message says who was awaited or what broke."""


class Problem(NamedTuple):
    """One fault in a scenario, at a path of keys and list positions."""

    place: Place
    text: str


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or lists some when none is near."""
    known = list(choices)
    nearest = get_close_matches(word.lower(), known, 1) or get_close_matches(word, known, 1)
    if nearest:
        return f"Did you mean {nearest[0]!r}?"
    return f"Choose from: {some(known, 16)}." if known else "There is none to choose from."


def some(names: Iterable[str], most: int = 20) -> str:
    """A list for a message, cut short when it is long."""
    listed = list(names)
    rest = f" and {len(listed) - most} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + rest
