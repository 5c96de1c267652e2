"""Compiling a scheduler: each stage becomes a function of the address of its records.

`self` is a record in an array, and the class's methods and constants are attached to that record's
type. So the user's code is compiled as it is written, apart from what `compilable` rewrites.
"""

import inspect
import operator
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
from numba import types
from numba.core import errors
from numba.core.datamodel.models import RecordModel
from numba.extending import intrinsic, overload, overload_attribute, overload_method, register_model
from numba.np.arrayobj import populate_array

from qwdr.fast.compilable import CHECKED, callable_copy, compilable
from qwdr.fast.compiler import build, register
from qwdr.fast.machine_code import Built
from qwdr.fast.records import Stage, record_dtype
from qwdr.fast.refusals import SchedulerRecord, refusal
from qwdr_node.policies import randomness
from qwdr_node.policies.declaration import Declaration, Record
from qwdr_node.policies.inheritance import body_of


def build_stage(declared: Declaration, stage: Stage) -> Built:
    record = declared.node if stage.at_node else declared.element
    to_record, size = _cast(_record_types(declared)[record]), record_dtype(record).itemsize
    function = callable_copy(declared, stage.function)
    if stage.heard is None:

        def entry(records: int, count: int, heard: int, length: int) -> int:
            for i in range(count):
                function(to_record(records + i * size))
            return 0

    else:
        to_heard = _as_array(numba.from_dtype(stage.heard), stage.heard.itemsize)

        def entry(records: int, count: int, heard: int, length: int) -> int:
            function(to_record(records), to_heard(heard, length))
            return 0

    try:
        # Ours allocate nothing, and without reference counts they load without numba.
        return build(entry, 4, _nrt=not declared.cls.__module__.startswith("qwdr_node."))
    except Exception as error:  # numba raises many kinds for code that it does not support
        raise refusal(declared, stage.function, error) from None


@cache
def _record_types(declared: Declaration) -> dict[Record, Any]:
    for function in declared.functions:
        register(function, compilable(declared, function), **CHECKED)
    found = {}
    for record in (declared.element, declared.node):
        kind = type(record.cls.__name__, (SchedulerRecord,), {})
        register_model(kind)(RecordModel)
        dtype = record_dtype(record)
        fields: Any = dtype.fields
        layout = [(n, {"type": numba.from_dtype(t), "offset": at}) for n, (t, at) in fields.items()]
        found[record] = kind(layout, dtype.itemsize, True)
        # Names identify compiled functions, and two classes may have the same fields.
        found[record].name += f" {id(kind)}"
    for (record, name), value in declared.members.items():
        _attach(declared, type(found[record]), name, value)
    to_node = _cast(found[declared.node])
    overload_attribute(type(found[declared.element]), "node")(lambda _: lambda _: to_node(_._node))
    return found


def _attach(declared: Declaration, kind: type, name: str, member: Any) -> None:
    value, options = body_of(member), CHECKED | {"forceinline": True}
    if not inspect.isfunction(value):
        overload_attribute(kind, name)(lambda _: _constant(name, value))
    elif isinstance(member, property):
        overload_attribute(kind, name, strict=False)(lambda _: compilable(declared, value))
    else:
        # A class method is given the record, which has the class's constants and methods too.
        body = compilable(declared, value)
        if isinstance(member, staticmethod):
            body = _without_self(callable_copy(declared, value))
        overload_method(
            kind, name, strict=False, jit_options=options, prefer_literal=name == "random"
        )(_with_signature(body))


def _without_self(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda _, *arguments: function(*arguments)


def _constant(name: str, value: Any) -> Callable[..., Any]:
    if isinstance(value, dict | list | set):
        raise errors.TypingError(f"class attribute `{name}` is a {type(value).__name__}")
    return lambda _: value


def _with_signature(body: Callable[..., Any]) -> Callable[..., Any]:
    def choose(*_: Any, **__: Any) -> Any:
        return body

    vars(choose)["__signature__"] = inspect.signature(body)
    return choose


def _cast(kind: Any) -> Any:
    @intrinsic  # type: ignore[untyped-decorator]
    def cast(_: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, given: Any) -> Any:
            return builder.inttoptr(given[0], context.get_value_type(kind))

        return kind(address), generate

    return cast


def _as_array(item: Any, size: int) -> Any:
    """`numba.carray`, which cannot be used without reference counts."""
    kind = types.Array(item, 1, "C")

    @intrinsic  # type: ignore[untyped-decorator]
    def cast(_: Any, address: Any, length: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, given: Any) -> Any:
            array, step = context.make_array(kind)(context, builder), given[0].type(size)
            data = builder.inttoptr(given[0], array.data.type)
            populate_array(array, data, [given[1]], [step], step, None)
            return array._getvalue()

        return kind(address, length), generate

    return cast


@overload(randomness.label, strict=False, prefer_literal=True)  # type: ignore[untyped-decorator]
def _label(purpose: Any) -> Any:
    if not isinstance(purpose, types.StringLiteral):
        raise errors.TypingError("random needs its purpose written out as a string")
    value = randomness.label(purpose.literal_value)
    return lambda purpose: value


@overload(any, strict=False)  # type: ignore[untyped-decorator]
def _any(values: Any) -> Any:
    def found(values: Any) -> bool:
        for value in values:  # noqa: SIM110
            if value:
                return True
        return False

    return found


@overload(all, strict=False)  # type: ignore[untyped-decorator]
def _all(values: Any) -> Any:
    return lambda values: not any([not value for value in values])  # noqa: C419


def _is_heard(values: Any) -> bool:
    """What a round hears is a list in an agent, and an array here."""
    return isinstance(values, types.Array) and isinstance(values.dtype, types.Record)


@overload(bool, strict=False)  # type: ignore[untyped-decorator]
def _bool(values: Any) -> Any:
    return (lambda values: len(values) > 0) if _is_heard(values) else None


@overload(operator.not_, strict=False)  # type: ignore[untyped-decorator]
def _not(values: Any) -> Any:
    return (lambda values: len(values) == 0) if _is_heard(values) else None


@overload(max, strict=False)  # type: ignore[untyped-decorator]
def _max(values: Any, default: Any) -> Any:
    if isinstance(values, types.List) and isinstance(default, types.Number | types.Boolean):
        return lambda values, default: max(values) if values else default
    return None


@overload(min, strict=False)  # type: ignore[untyped-decorator]
def _min(values: Any, default: Any) -> Any:
    if isinstance(values, types.List) and isinstance(default, types.Number | types.Boolean):
        return lambda values, default: min(values) if values else default
    return None
