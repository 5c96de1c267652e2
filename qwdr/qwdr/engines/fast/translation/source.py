"""A function's syntax tree, and what its names stand for."""

import __future__

import ast
import builtins
import contextlib
import inspect
import linecache
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path
from types import CodeType
from typing import Any

from qwdr.engines.fast.translation.unsupported import RefusedError
from qwdr_node.policies.introspection import bases_after, closure_of, codes_in

UNKNOWN: Any = object()
Comprehension = ast.ListComp | ast.GeneratorExp


def tree_of(function: Callable[..., Any]) -> ast.FunctionDef | ast.Lambda:
    """It is refused unless the text that is found compiles to the code that was imported."""
    code = function.__code__
    if Path(code.co_filename).is_file():  # linecache's own check would miss a quick edit
        linecache.cache.pop(code.co_filename, None)
    text = "".join(linecache.getlines(code.co_filename, function.__globals__))
    flags = code.co_flags & __future__.annotations.compiler_flag
    with contextlib.suppress(SyntaxError):
        whole = ast.parse(text)
        # A notebook compiles each statement of a cell alone, which gives other bytecode.
        for body in (whole.body, *([each] for each in whole.body)):
            tree = ast.Module(body, [])
            compiled = compile(tree, code.co_filename, "exec", flags, dont_inherit=True)
            if any(_outline(each) == _outline(code) for each in codes_in(compiled)):
                return [node for node in ast.walk(tree) if _defines(node, code)][-1]  # type: ignore[return-value]
    why = "its text has changed since it was imported" if text else "its text is in no file"
    raise RefusedError(why, code.co_filename, code.co_firstlineno)


def _outline(code: CodeType) -> object:
    constants = [_outline(c) if isinstance(c, CodeType) else (type(c), c) for c in code.co_consts]
    constants = [repr(c) if c[0] is not frozenset else c for c in constants]  # type: ignore[index]
    return code.co_code, code.co_names, code.co_varnames, code.co_firstlineno, constants


def _defines(node: ast.AST, code: CodeType) -> bool:
    if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
        first = min(each.lineno for each in (node, *node.decorator_list))
        return (node.name, first) == (code.co_name, code.co_firstlineno)
    if not isinstance(node, ast.Lambda) or node.lineno != code.co_firstlineno:
        return False
    start, end = (node.lineno, node.col_offset), (node.end_lineno or 0, node.end_col_offset or 0)
    used = [(line or 0, at or 0) for line, _, at, to in code.co_positions() if to]
    return code.co_name == "<lambda>" and all(start <= each <= end for each in used)


def value_of(
    node: ast.expr, function: Callable[..., Any], local: Collection[str], classes: Sequence[type]
) -> Any:
    """What a global name, or a member of a module or a class, stands for. Else UNKNOWN.

    `classes` are those of the scheduler, and so decide what `super` means.
    """
    match node:
        case ast.Name(name) if name not in local:
            if name in (cells := closure_of(function)):
                with contextlib.suppress(ValueError):  # it has no value yet
                    return cells[name].cell_contents
                return UNKNOWN
            return function.__globals__.get(name, vars(builtins).get(name, UNKNOWN))
        case ast.Attribute(ast.Call(ast.Name("super"), arguments), name):
            after = value_of(arguments[0], function, local, classes) if arguments else None
            members = map(vars, bases_after(function, classes, after))
            return next((each[name] for each in members if name in each), UNKNOWN)
        case ast.Attribute(inner, name):
            owner = value_of(inner, function, local, classes)
            if inspect.ismodule(owner) or inspect.isclass(owner):
                return getattr(owner, name, UNKNOWN)
    return UNKNOWN


def own_nodes(node: ast.AST) -> Iterator[ast.AST]:
    """Those below it, but not inside functions and comprehensions, which have their own names."""
    for child in ast.iter_child_nodes(node):
        yield child
        if not isinstance(child, ast.FunctionDef | ast.Lambda | Comprehension):
            yield from own_nodes(child)


def local_names(scope: ast.AST) -> list[str]:
    """Each as often as it is given a value."""
    names = []
    for node in own_nodes(scope):
        match node:
            case ast.Name(name, ast.Store()) | ast.arg(name) | ast.FunctionDef(name):
                names.append(name)
    return names


def free_names(scope: ast.AST) -> set[str]:
    names = set()
    for node in own_nodes(scope):
        if isinstance(node, ast.Name):
            names.add(node.id)
        elif isinstance(node, ast.FunctionDef | ast.Lambda | Comprehension):
            names |= free_names(node)
            if isinstance(node, Comprehension):  # its first sequence is found outside it
                names |= free_names(ast.Expr(node.generators[0].iter))
    return names.difference(local_names(scope))
