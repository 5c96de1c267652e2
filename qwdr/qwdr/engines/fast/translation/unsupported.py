"""Refusing a scheduler that cannot be compiled, or would mean something else if it were."""

import re
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any

from numba.core import errors

from qwdr_node.policies.declaration import Declaration, place_of
from qwdr_node.policies.introspection import instructions
from qwdr_scenarios.errors import InputError, suggest


class RefusedError(Exception):
    """Its arguments are the reason, the file and the line."""


def unsupported(why: str) -> Exception:
    """For use while numba infers types. It may try others, and knows the line."""
    return errors.TypingError(f"«{why}»")


def refusal(declared: Declaration, routine: Callable[..., Any], error: Exception) -> InputError:
    """numba's message nests one failure inside another, and the innermost comes first."""
    for mistake in declared.undeclared:
        fix = "Declare it in the class, with a type and a first value, or use --engine memory"
        return InputError(f"{mistake}, which is not declared. {fix}")
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    if isinstance(error, KeyError) and (unknown := _unknown(declared, str(error.args[0]))):
        return unknown
    theirs = declared.users_functions
    place = place_of(routine if routine in theirs else declared.cls)
    reason, lines = (
        _reason(text),
        re.findall(r'(?:File "|Raised from )(.+?)(?:", line | \()(\d+)', text),
    )
    if isinstance(error, RefusedError):
        reason, lines = error.args[0], [error.args[1:]]
        place = "{}, line {}".format(*lines[0])
    for file, line in lines:
        inside = [
            function
            for function in theirs
            if Path(function.__code__.co_filename).name == Path(file).name
            and int(line) in {number for _, number in instructions(function)}
        ]
        if inside:
            place = place_of(max(inside, key=lambda f: f.__code__.co_firstlineno), int(line))
            break
    return InputError(
        f"{place}: the fast engine cannot compile this{f' ({reason})' if reason else ''}. "
        'Keep to "What compiles" in docs/reference/plugin-interface.md, or use --engine memory'
    )


def _unknown(declared: Declaration, name: str) -> InputError | None:
    """Of an attribute that a record lacks, numba tells only the name."""
    known = declared.element.kinds | declared.node.kinds
    text = f"`{name}` is not declared. {suggest(name, [n for n in known if n[0] != '_'])}"
    if name in known:
        text = (
            f"`{name}` is read from a record that lacks it. A round hears only what the round "
            "before names in @publishes(…)"
        )
    for function in declared.users_functions:
        for (before, _), (each, line) in pairwise(instructions(function)):
            is_own = name in known and before.argval == "self"
            if each.opname in ("LOAD_ATTR", "LOAD_METHOD") and each.argval == name and not is_own:
                return InputError(f"{place_of(function, line)}: {text}")
    return None


def _reason(text: str) -> str | None:
    if found := re.search("«(.*?)»", text):
        return found[1]
    if found := re.search(r"(?:Unknown attribute|Field|Cannot unify) [^:.\n(]*", text):
        return found[0].partition(" of type")[0].partition(" in record")[0].strip()
    calls = re.findall(
        r"No implementation of function Function\(<(?:built-in \w+|class) '?(\w+)", text
    )
    if calls:
        return f"this use of `{calls[-1]}` is not supported"
    if found := re.search(r"missing a required argument: '\w+'", text):
        return f"a call is {found[0]}"
    return None
