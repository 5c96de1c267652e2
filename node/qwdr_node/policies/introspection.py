"""Which functions, constants and members of classes a piece of code uses, however indirectly."""

import contextlib
import dis
import inspect
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from enum import Enum
from types import CellType, CodeType, ModuleType
from typing import Any, TypeGuard

from qwdr_node.policies.scheduler import Participant

PACKAGES = {"qwdr", "qwdr_node", "qwdr_scenarios", "qwdr_broker", "qwdr_coordinator"}
"""The project's own."""


def codes_in(code: CodeType) -> Iterator[CodeType]:
    """A function's code, and that of the comprehensions and functions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from codes_in(constant)


def instructions(function: Callable[..., Any]) -> Iterator[tuple[dis.Instruction, int | None]]:
    for code in codes_in(function.__code__):
        for each in dis.get_instructions(code):
            yield each, each.positions.lineno if each.positions else None


def closure_of(function: Callable[..., Any]) -> dict[str, CellType]:
    """Its closure, by name."""
    return dict(zip(function.__code__.co_freevars, function.__closure__ or (), strict=True))


def is_followed(value: object) -> TypeGuard[Callable[..., Any]]:
    """Whether it is a Python function of ours or of a user's, and not of the standard library."""
    package = (getattr(value, "__module__", None) or "").partition(".")[0]
    return inspect.isfunction(value) and package not in {"numpy", *sys.stdlib_module_names}


def reached(*functions: Callable[..., Any]) -> dict[str, Any]:
    """These functions, and all that they name, by qualified name."""
    found: dict[str, Any] = {f"{each.__module__}.{each.__qualname__}": each for each in functions}
    waiting = list(functions)
    while waiting:
        for name, value in named_by(waiting.pop()):
            while found.get(name, value) is not value:  # closures may share a name
                name += "'"
            if name not in found:
                found[name] = value
                waiting += [value] if is_followed(value) else []
    return found


def _globals_loaded(function: Callable[..., Any], names: list[str]) -> list[str]:
    """`self.random` is no use of the module `random`. Ours are spared the slow disassembly."""
    if (function.__module__ or "").partition(".")[0] in PACKAGES:
        return names
    return sorted(
        {each.argval for each, _ in instructions(function) if each.opname == "LOAD_GLOBAL"}
    )


def named_by(function: Callable[..., Any]) -> Iterator[tuple[str, object]]:
    code = function.__code__
    for name, cell in closure_of(function).items():
        with contextlib.suppress(ValueError):  # the variable has no value yet
            yield f"{function.__module__}.{function.__qualname__}.{name}", cell.cell_contents
    names = sorted({name for each in codes_in(code) for name in each.co_names})
    scopes = [function.__globals__]
    for scope in scopes:
        wanted = _globals_loaded(function, names) if scope is function.__globals__ else names
        for name in filter(scope.__contains__, wanted):
            value = scope[name]
            yield f"{scope.get('__name__')}.{name}", value
            if isinstance(value, ModuleType) and all(vars(value) is not s for s in scopes):
                scopes.append(vars(value))


_ATTRIBUTES = {"LOAD_ATTR", "LOAD_METHOD", "LOAD_SUPER_ATTR"}


def body_of(member: Any) -> Any:
    """The function behind a property, a static method or a class method. Else the member itself."""
    return getattr(member, "fget", None) or getattr(member, "__func__", member)


def through_classes(
    function: Callable[..., Any], classes: Sequence[type]
) -> dict[tuple[str, str], Any]:
    """The members that it names as `super().name` or `Base.name`, by those two words.

    `classes` are those whose instances it may be called on, and so decide what `super` means.
    """
    found, owner = {}, None
    for each, _ in instructions(function):
        if each.opname == "LOAD_GLOBAL" and owner != "super":
            owner = each.argval
        elif owner and each.opname in _ATTRIBUTES:
            bases = (vars(base) for base in _searched(function, owner, classes))
            if members := next((base for base in bases if each.argval in base), None):
                found[owner, each.argval] = members[each.argval]
            owner = None
        elif each.opname == "RESUME":  # the next piece of code begins
            owner = None
    return found


def methods_of_objects(values: Iterable[Any]) -> Iterator[Any]:
    """The members of the user's other classes, which are among these values or have made them."""
    for cls in {value if inspect.isclass(value) else type(value) for value in values}:
        for base in () if issubclass(cls, Participant) else cls.__mro__:
            if base.__module__.partition(".")[0] not in PACKAGES:
                yield from map(body_of, vars(base).values())


def _searched(function: Callable[..., Any], owner: str, classes: Sequence[type]) -> Sequence[type]:
    if owner != "super":
        named = function.__globals__.get(owner)
        return named.__mro__ if inspect.isclass(named) and not issubclass(named, Enum) else ()
    return bases_after(function, classes)


def bases_after(
    function: Callable[..., Any], classes: Sequence[type], home: type | None = None
) -> Sequence[type]:
    """Where `super` looks, in this function. `home` is its first argument, if it has one."""
    cells = closure_of(function)
    home = home or (cells["__class__"].cell_contents if "__class__" in cells else None)
    order = next((cls.__mro__ for cls in classes if home in cls.__mro__), ())
    return order[order.index(home) + 1 :] if order else ()
