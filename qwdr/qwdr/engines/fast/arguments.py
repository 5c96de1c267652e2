"""numba types for the arguments of an array loop, which stay where `packed` put them.

numba passes a named tuple by value, and these hold hundreds of words. Copying them into every call,
and numba's general code for indexing, would be most of what there is to compile. So a named tuple
is an address here, a field is read where it is used, and an index is a sum of products.
"""

import operator
import zlib
from itertools import accumulate
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.datamodel import models
from numba.extending import lower_builtin, lower_getattr_generic, register_model
from numba.np import arrayobj

_WORD = ir.IntType(64)


class PackedTuple(types.NamedTuple):  # type: ignore[misc]
    """The address of a named tuple."""

    name: str

    def __init__(self, value: Any) -> None:
        super().__init__(list(map(numba_type, value)), type(value))
        self.offsets = _offsets(self)
        # numba hashes types, and writes their names into symbols, at every step.
        self._hash = hash(self.key)
        self.name = f"{type(value).__name__}{zlib.crc32(self.name.encode())}"

    def __hash__(self) -> int:
        return self._hash


class PackedArray(types.Array):  # type: ignore[misc]
    """An array whose indices are never negative."""


def numba_type(value: Any) -> Any:
    if isinstance(value, tuple):
        named = hasattr(value, "_fields")
        return PackedTuple(value) if named else types.Tuple(list(map(numba_type, value)))
    if isinstance(value, np.ndarray):
        assert value.dtype.names or value.flags.c_contiguous
        layout = "A" if value.dtype.names else "C"  # records are the start of longer ones
        return PackedArray(numba.from_dtype(value.dtype), value.ndim, layout)
    return types.float64 if isinstance(value, float) else types.int64


def _offsets(kinds: Any) -> list[int]:
    """In words, where `packed` puts each member of a tuple, and then where the tuple ends."""

    def words(kind: Any) -> int:
        if isinstance(kind, types.BaseTuple):
            return _offsets(kind)[-1]
        return 5 + 2 * kind.ndim if isinstance(kind, PackedArray) else 1

    return list(accumulate(map(words, kinds), initial=0))


@register_model(PackedTuple)
class _AddressModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: PackedTuple) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


register_model(PackedArray)(models.ArrayModel)


def read(context: Any, builder: Any, kind: Any, start: Any, offset: int) -> Any:
    """The value that lies this many words after `start`. No loop changes it."""
    place = builder.gep(start, [_WORD(offset)], inbounds=True)
    if isinstance(kind, PackedTuple):
        return place
    if isinstance(kind, types.BaseTuple):
        members = zip(kind, _offsets(kind), strict=False)
        values = [read(context, builder, each, place, at) for each, at in members]
        return context.make_tuple(builder, kind, values)
    value = builder.load(builder.bitcast(place, context.get_value_type(kind).as_pointer()))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


@lower_getattr_generic(PackedTuple)  # type: ignore[untyped-decorator]
def _field(context: Any, builder: Any, kind: PackedTuple, start: Any, name: str) -> Any:
    i = kind.fields.index(name)
    return read(context, builder, kind[i], start, kind.offsets[i])


@lower_builtin("static_getitem", PackedTuple, types.IntegerLiteral)  # type: ignore[untyped-decorator]
def _member(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    kind = signature.args[0]
    return _field(context, builder, kind, given[0], kind.fields[given[1]])


def _item(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    """The address of the number that an index names. None for a row, a slice or a record."""
    (kind, index_kind), (array, index) = signature.args[:2], given[:2]
    several = isinstance(index_kind, types.BaseTuple)
    kinds = list(index_kind) if several else [index_kind]
    if kind.layout != "C" or [types.int64] * kind.ndim != list(map(types.unliteral, kinds)):
        return None
    field = context.data_model_manager[kind].get_field_position
    offset, *others = cgutils.unpack_tuple(builder, index) if several else [index]
    for axis, each in enumerate(others, 1):
        length = builder.extract_value(array, [field("shape"), axis])
        offset = builder.add(builder.mul(offset, length), each)
    return builder.gep(builder.extract_value(array, field("data")), [offset], inbounds=True)


@lower_builtin(operator.getitem, PackedArray, types.Integer)  # type: ignore[untyped-decorator]
@lower_builtin(operator.getitem, PackedArray, types.BaseTuple)  # type: ignore[untyped-decorator]
def _get(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    if (place := _item(context, builder, signature, given)) is not None:
        return context.unpack_value(builder, signature.return_type, place)
    several = isinstance(signature.args[1], types.BaseTuple)
    general = arrayobj.getitem_array_tuple if several else arrayobj.getitem_arraynd_intp
    return general(context, builder, signature, given)


@lower_builtin(operator.setitem, PackedArray, types.Any, types.Any)  # type: ignore[untyped-decorator]
def _set(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    if (place := _item(context, builder, signature, given)) is None:
        return arrayobj.setitem_array(context, builder, signature, given)
    item = signature.args[0].dtype
    value = context.cast(builder, given[2], signature.args[2], item)
    context.pack_value(builder, item, value, place)
    return context.get_dummy_value()


@lower_builtin(len, PackedArray)  # type: ignore[untyped-decorator]
def _length(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    shape = context.data_model_manager[signature.args[0]].get_field_position("shape")
    return builder.extract_value(given[0], [shape, 0])
