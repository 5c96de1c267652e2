"""A scheduler's function, rewritten where numba lacks a construct or gives it another meaning.

Generator expressions become list comprehensions. What is named through `super()` or a class becomes
a global. Powers are taken as Python takes them, and `round` to digits is refused.
"""

import ast
import contextlib
import inspect
import linecache
from collections.abc import Callable, Mapping
from functools import cache
from types import CodeType, FunctionType
from typing import Any

from numba import types
from numba.core import errors
from numba.extending import overload

from qwdr.fast.compiler import register
from qwdr.fast.machine_code import described
from qwdr_node.policies.declaration import Declaration
from qwdr_node.policies.inheritance import body_of
from qwdr_node.reach import cells_of, codes_in

CHECKED = {"boundscheck": True, "error_model": "python"}  # so that it fails where Python would


def power(base: Any, exponent: Any) -> Any:
    return base**exponent


@overload(power, strict=False, jit_options=CHECKED | {"forceinline": True})  # type: ignore[untyped-decorator]
def _power(base: Any, exponent: Any) -> Any:
    def whole(base: int, exponent: int) -> Any:
        if exponent < 0:  # Python would give a float, and numba 0
            raise ValueError
        return base**exponent

    kinds = base, exponent
    if all(isinstance(kind, types.Integer | types.Boolean) for kind in kinds):
        return whole
    if all(isinstance(kind, types.Integer | types.Boolean | types.Float) for kind in kinds):
        # For a whole exponent numba would multiply, which rounds otherwise.
        return lambda base, exponent: float(base) ** float(exponent)
    return lambda base, exponent: base**exponent


def round_to_digits(value: float, digits: int) -> float:
    return round(value, digits)


@overload(round_to_digits, strict=False)  # type: ignore[untyped-decorator]
def _round_to_digits(*_: Any, **__: Any) -> Any:
    raise errors.TypingError("The use of `round` with digits would give other values than Python")


def _global(owner: str, name: str) -> str:
    return f"{owner} {name}"  # no name of the user's holds a space


class _Rewriter(ast.NodeTransformer):
    def __init__(self, members: Mapping[tuple[str, str], Any], own: str) -> None:
        """`own` is the function's name for `self`."""
        self._members, self._own = members, own

    def visit_GeneratorExp(self, node: ast.GeneratorExp) -> ast.AST:
        self.generic_visit(node)
        return ast.copy_location(ast.ListComp(node.elt, node.generators), node)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if not isinstance(node.op, ast.Pow):
            return node
        base = node.left
        if isinstance(node.right, ast.UnaryOp) and isinstance(node.right.op, ast.USub):
            base = ast.BinOp(base, ast.Mult(), ast.Constant(1.0))
        called = ast.Name(_global("qwdr", "power"), ast.Load())
        return ast.copy_location(ast.Call(called, [base, node.right], []), node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        key = self._key(node.func)
        if key and key[0] == "super" and inspect.isfunction(self._members[key]):
            node.args.insert(0, ast.copy_location(ast.Name(self._own, ast.Load()), node))
        if getattr(node.func, "id", None) == "round" and len(node.args) + len(node.keywords) == 2:
            node.func = ast.copy_location(ast.Name(_global("qwdr", "round"), ast.Load()), node)
        return self.generic_visit(node)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if key := self._key(node):
            return ast.copy_location(ast.Name(_global(*key), ast.Load()), node)
        return self.generic_visit(node)

    def _key(self, node: ast.expr) -> tuple[str, str] | None:
        match node:
            case ast.Attribute(ast.Call(ast.Name("super" as owner)), name, ast.Load()):
                pass
            case ast.Attribute(ast.Name(owner), name, ast.Load()):
                pass
            case _:
                return None
        return (owner, name) if (owner, name) in self._members else None


@cache
def compilable(declared: Declaration, function: Callable[..., Any]) -> Callable[..., Any]:
    """It is left as it is if its file no longer holds what was imported."""
    code = function.__code__
    members = {
        key: member
        for key, member in declared.inherited.get(function, {}).items()
        if not isinstance(member, property | classmethod | list | dict | set)
    }

    def same_in(tree: ast.Module) -> CodeType:
        found = codes_in(compile(tree, code.co_filename, "exec", dont_inherit=True))
        place = code.co_name, code.co_firstlineno
        return next(each for each in found if (each.co_name, each.co_firstlineno) == place)

    with contextlib.suppress(SyntaxError, StopIteration):
        linecache.checkcache(code.co_filename)
        tree = ast.parse("".join(linecache.getlines(code.co_filename)))
        if described(same_in(tree)) == described(code):
            rewriter = _Rewriter(members, next(iter(code.co_varnames), ""))
            changed = same_in(ast.fix_missing_locations(rewriter.visit(tree)))
            scope = function.__globals__ | {
                _global("qwdr", "power"): power,
                _global("qwdr", "round"): round_to_digits,
            }
            for key, member in members.items():
                scope[_global(*key)] = _reachable(declared, function, body_of(member))
            closure = tuple(cells_of(function)[name] for name in changed.co_freevars)
            return FunctionType(changed, scope, None, function.__defaults__, closure)
    return function


def _reachable(declared: Declaration, caller: Callable[..., Any], value: Any) -> Any:
    """A constant, or a function that compiled code may call."""
    return (
        callable_copy(declared, value)
        if inspect.isfunction(value) and value is not caller
        else value
    )


def callable_copy(declared: Declaration, function: Callable[..., Any]) -> Callable[..., Any]:
    """`super` means something else to each subclass, so each declaration has its own copy."""
    body = compilable(declared, function)
    register(body, body, **CHECKED)
    return body
