"""Refusing a scheduler that cannot be compiled, or would mean something else if it were."""

import re
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any

from numba import types
from numba.core import errors, ir
from numba.core.rewrites import Rewrite, register_rewrite

from qwdr_node.policies.declaration import Declaration, place_of
from qwdr_node.reach import instructions
from qwdr_scenarios.errors import InputError, suggest


class SchedulerRecord(types.Record):  # type: ignore[misc]
    """The compiled type of an element or a node."""


@register_rewrite("after-inference")
class _NoTruncation(Rewrite):  # type: ignore[misc]
    """numba would silently cut a float down to fit whole-number state, and an agent would not."""

    def match(self, function: Any, block: Any, kinds: Any, calls: Any) -> bool:
        for each in block.find_insts(ir.SetAttr):
            record, value = kinds[each.target.name], kinds[each.value.name]
            if (
                isinstance(record, SchedulerRecord)
                and isinstance(value, types.Float)
                and record.typeof(each.attr) != types.float64
            ):
                place = f"{each.loc.filename} at line {each.loc.line}"
                raise errors.TypingError(f"fraction in `{each.attr}` of {place}")
        return False


def refusal(declared: Declaration, stage: Callable[..., Any], error: Exception) -> InputError:
    """numba's message nests one failure inside another, and the innermost comes first."""
    for mistake in declared.undeclared:
        fix = "Declare it in the class, with a type and a first value, or use --engine memory"
        return InputError(f"{mistake}, which is not declared. {fix}")
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    theirs = declared.users_functions
    if isinstance(error, KeyError) and (unknown := _unknown(declared, str(error.args[0]))):
        return unknown
    if found := re.search(r"fraction in `(\w+)` of (.+) at line (\d+)", text):
        return InputError(
            f"{found[2]}, line {found[3]}: `{found[1]}` is given a float, which the fast engine "
            "would cut short. Convert it, as with int(…), declare it as a float, "
            "or use --engine memory"
        )
    place = place_of(stage if stage in theirs else declared.cls)
    for file, line in re.findall(r'(?:File "|Raised from )(.+?)(?:", line | \()(\d+)', text):
        inside = [
            function
            for function in theirs
            if Path(function.__code__.co_filename).name == Path(file).name
            and function.__code__.co_firstlineno <= int(line)
        ]
        if inside:
            place = place_of(max(inside, key=lambda f: f.__code__.co_firstlineno), int(line))
            break
    why = f" ({reason})" if (reason := _reason(text)) else ""
    return InputError(
        f"{place}: the fast engine cannot compile this{why}. Keep to numbers, loops, `math` and "
        "your own functions, as docs/how-to/plugins.md describes, or use --engine memory"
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
    if found := re.search(
        r"(?:Untyped global name|Unknown attribute|Use of unsupported \w+|Field|random needs|"
        r"Cannot unify|The use of|class attribute) [^:.\n(]*",
        text,
    ):
        return found[0].partition(" of type")[0].partition(" in record")[0].strip()
    calls = re.findall(
        r"No implementation of function Function\(<(?:built-in \w+|class) '?(\w+)", text
    )
    if calls:
        return f"this use of `{calls[-1]}` is not supported"
    if found := re.search(r"missing a required argument: '\w+'", text):
        return f"a call is {found[0]}"
    return None
