"""The Python that compiles. docs/reference/plugin-interface.md describes it for users."""

import ast
import builtins
import math
from enum import Enum
from typing import Any

import numpy as np
from numba import types
from numba.core import ir
from numba.core.rewrites import Rewrite, rewrite_registry

from qwdr.engines.fast.translation.unsupported import RefusedError

REWRITTEN = "qwdr rewrote this"
"""A global of each function that came from a user."""

PLAIN_SYNTAX = (
    *(ast.Expr, ast.Pass, ast.Return, ast.Break, ast.Continue, ast.BoolOp, ast.IfExp, ast.Tuple),
    *(ast.List, ast.Dict, ast.Subscript, ast.Slice, ast.keyword),
    *(ast.boolop, ast.expr_context),
)
"""What numba is given as it stands. Other syntax needs a `visit_` method in `rewriting`."""

_CONSTRUCTORS = (np.array, np.asarray, np.zeros, np.ones, np.full, np.zeros_like, np.ones_like)
_CONSTRUCTORS_OF_PARTS = (np.concatenate, np.hstack, np.vstack, np.reshape, np.ravel, np.transpose)
AS_THEY_ARE: set[object] = {bool, len, enumerate, zip, list, sorted, math.frexp, math.modf}
AS_THEY_ARE.update(_CONSTRUCTORS, _CONSTRUCTORS_OF_PARTS)
KEYWORDS = {"dtype", "reverse", "default"}
"""The only ones that those functions, `min` and `max` may be given."""

CHECKED_BUILT_INS = {abs, all, any, divmod, float, int, max, min, pow, range, round, sum}
SYNONYMS = {np.float64: float, np.int64: int, np.empty: np.zeros, np.empty_like: np.zeros_like}

REDUCTIONS = {"all", "any", "argmax", "argmin", "argsort", "clip", "cumprod", "cumsum", "dot"}
REDUCTIONS |= {"max", "mean", "min", "prod", "round", "std", "sum", "var"}
"""Both functions of numpy and methods of an array."""

_OF_NUMPY = REDUCTIONS | {"amax", "amin", "arange", "average", "bincount", "count_nonzero", "diff"}
_OF_NUMPY |= {"digitize", "interp", "isclose", "linspace", "median", "outer", "percentile", "ptp"}
_OF_NUMPY |= {"quantile", "roll", "searchsorted", "sort", "unique", "where", "copy", "eye"}
_OF_NUMPY |= {"allclose", "append", "around", "array_equal", "convolve", "cov", "delete", "diag"}
_OF_NUMPY |= {"flatnonzero", "flip", "identity", "inner", "isin", "nan_to_num", "nanmax", "nanmean"}
_OF_NUMPY |= {"nanmin", "nansum", "partition", "polyval", "repeat", "sinc", "take", "tile", "trace"}
_OF_NUMPY |= {name for name, value in vars(np).items() if isinstance(value, np.ufunc)}
LIBRARY = {getattr(np, name): f"numpy.{name}" for name in sorted(_OF_NUMPY)}
LIBRARY |= {np.linalg.norm: "numpy.linalg.norm", np.linalg.solve: "numpy.linalg.solve"}
LIBRARY |= {f: f"math.{n}" for n, f in vars(math).items() if isinstance(f, type(builtins.abs))}
"""Functions with no side effects, which compiled code has Python call."""

_ITEMS = {np.dtype(code) for code in ("?", "f4", "f8", "i1", "i2", "i4", "i8", "u1", "u2", "u4")}
_ATTRIBUTES = {
    types.Array: {"shape", "size", "ndim", "T", "copy", "ravel", "flatten", "reshape"}
    | {"astype", "fill", "transpose"},
    types.List: {"append", "extend", "insert", "pop", "clear", "copy", "count", "index"}
    | {"remove", "reverse", "sort"},
    types.DictType: {"keys", "values", "items", "get"},
    types.EnumMember: {"value"},
}
FLOAT32 = "numpy rounds a float32 otherwise; read it with float(…), or use .astype(float)"
_ARRAYS = "an array must hold floats, bool or integers; convert it with .astype(float)"


class SchedulerRecord(types.Record):  # type: ignore[misc]
    """The compiled type of an element or a node."""


def fault_of_constant(value: Any) -> str | None:
    """Why compiled code cannot have it as a constant, as the end of a sentence."""
    if isinstance(value, Enum):
        return fault_of_constant(value.value)
    if isinstance(value, tuple):
        return next(filter(None, map(fault_of_constant, value)), None)
    if type(value) is np.ndarray or isinstance(value, np.generic):
        return None if value.dtype in _ITEMS else f"holds {value.dtype}, but {_ARRAYS}"
    if type(value) is int and not -(2**63) <= value < 2**63:
        return "does not fit in 64 bits"
    if value is None or type(value) in (bool, int, float, str):
        return None
    return f"is a {type(value).__name__}, and not a number, a tuple or a numpy array"


def is_heard(kind: Any) -> bool:
    """What a round hears is a list in an agent, and an array here."""
    return isinstance(kind, types.Array) and isinstance(kind.dtype, types.Record)


def holds(place: Any, value: Any) -> bool:
    """Whether a value of one type stays the same in a place of another. numba would cut it."""
    place, value = _plain(place), _plain(value)
    if isinstance(place, types.BaseTuple) and isinstance(value, types.BaseTuple):
        return all(map(holds, place, value))
    if isinstance(value, types.Float):
        return isinstance(place, types.Float)
    return not (isinstance(place, types.Boolean) and isinstance(value, types.Integer))


def _plain(kind: Any) -> Any:
    return types.unliteral(kind.type if isinstance(kind, types.Optional) else kind)


class _TypedSubset(Rewrite):  # type: ignore[misc]
    """The part of the subset that depends on types."""

    def match(self, function: Any, block: Any, kinds: Any, calls: Any) -> bool:
        for each in block.body if REWRITTEN in function.func_id.func.__globals__ else ():
            if fault := _fault(each, lambda variable: _plain(kinds[variable.name])):
                raise RefusedError(fault, function.func_id.func.__code__.co_filename, each.loc.line)
        return False


# It goes first, whatever numba has loaded by now, since numba's own rewrites leave the subset.
rewrite_registry.rewrites["after-inference"].insert(0, _TypedSubset)


def _computes_in_float32(statement: Any, kind: Any) -> bool:
    """numpy would then round to 32 bits, or not, depending on where the other number came from."""
    value = getattr(statement, "value", None)
    if isinstance(statement, ir.Del) or isinstance(value, ir.Var | ir.Global | ir.Arg):
        return isinstance(statement, ir.SetAttr) and kind(value) == types.float32
    if not isinstance(value, ir.Expr):
        return False
    if (
        value.op == "call"
        and getattr(getattr(kind(value.func), "typing_key", None), "__name__", "") == "float"
    ):
        return False
    kinds = list(map(kind, value.list_vars()))
    items = [getattr(each, "dtype", each) for each in kinds] if value.op == "binop" else kinds
    return types.float32 in items


def _fault(statement: Any, kind: Any) -> str | None:
    if _computes_in_float32(statement, kind):
        return FLOAT32
    if isinstance(statement, ir.SetAttr):
        record, name = kind(statement.target), statement.attr
        if not isinstance(record, SchedulerRecord):
            return f"`{name}` is not the scheduler's own, so it cannot be set"
        if isinstance(kind(statement.value), types.Float) and record.typeof(name) != types.float64:
            return f"`{name}` is given a float; convert it, as with int(…), or declare it as one"
    if not (isinstance(statement, ir.Assign) and isinstance(found := statement.value, ir.Expr)):
        return None
    result = kind(statement.target)
    if isinstance(result, types.Array) and isinstance(result.dtype, types.Number):
        if np.dtype(result.dtype.name) not in _ITEMS:
            return _ARRAYS
    elif isinstance(result, types.LiteralStrKeyDict | types.LiteralList):
        return "its items must all have one type"
    match found.op:
        case "getattr" if not _has(kind(found.value), found.attr):
            return f"the attribute `{found.attr}` is not supported"
        case "getitem" | "static_getitem":
            index = found.index if found.op == "getitem" else found.index_var
            if index is not None and not is_index(kind(found.value), kind(index)):
                return "an index must be a whole number or a slice, or a key of the right type"
        case "build_map":
            pairs = [types.Tuple([kind(key), kind(value)]) for key, value in found.items]
            if not all(holds(pairs[0], pair) for pair in pairs):
                return "its items must all have one type"
        case "binop" if isinstance(kind(found.lhs), types.DictType):  # as `in` is written here
            return _fault_of_call(kind(found.lhs), [kind(found.rhs)])
        case "binop" if isinstance(kind(found.rhs), types.DictType):
            return _fault_of_call(kind(found.rhs), [kind(found.lhs)])
        case "call" if isinstance(kind(found.func), types.BoundFunction):
            owner = kind(found.func).this
            if not isinstance(owner, SchedulerRecord) and {k for k, _ in found.kws} - KEYWORDS:
                return "this use of a keyword is not supported"
            return _fault_of_call(owner, list(map(kind, found.args)))
    return None


def _fault_of_call(owner: Any, arguments: list[Any]) -> str | None:
    places = [owner.key_type, owner.value_type] if isinstance(owner, types.DictType) else []
    if isinstance(owner, types.List):
        places, arguments = [owner.dtype], arguments[-1:]
        arguments = [each for each in arguments if not isinstance(each, types.Integer)]
    return None if all(map(holds, places, arguments)) else "its items must all have one type"


def is_index(container: Any, index: Any) -> bool:
    if isinstance(container, types.DictType):
        return holds(container.key_type, index)
    if isinstance(container, types.Array) and not is_heard(container):
        parts = index if isinstance(index, types.BaseTuple) else [index]
        return all(isinstance(part, types.Integer | types.SliceType) for part in parts)
    is_whole = isinstance(index, types.Integer | types.Boolean | types.SliceType)
    return is_whole and not isinstance(container, SchedulerRecord)


def _has(kind: Any, name: str) -> bool:
    if isinstance(kind, types.BaseNamedTuple):
        return name in kind.fields
    if isinstance(kind, types.Record):
        return name != "_node"
    allowed = (names for each, names in _ATTRIBUTES.items() if isinstance(kind, each))
    return not is_heard(kind) and name in next(allowed, ())
