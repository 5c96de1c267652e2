"""Compiling with numba. It is imported only when no machine code is kept on disk."""

import gc
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any
from unittest import mock

import llvmlite.binding as llvm
import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, config
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic, overload

from qwdr.engines.fast.arguments import numba_type, read
from qwdr.engines.fast.machine_code import FIXED_SETTINGS, Built
from qwdr_node.policies import randomness
from qwdr_node.policies.introspection import is_followed, reached
from qwdr_node.policies.rounds import call_code, evaluate

_registered: set[object] = {call_code, evaluate, randomness.word}


class _Part(JITCodeLibrary):  # type: ignore[misc]
    """A function that only compiled code calls, so it is optimised and emitted with its caller.

    numba would do both for it as well, and again for each function above it.
    """

    codegen = SimpleNamespace(set_env=lambda *_: None)  # there is no code yet to hold one

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Whole(JITCodeLibrary):  # type: ignore[misc]
    """An entry, with all that it calls."""

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr:
                function.linkage = llvm.Linkage.internal  # so that LLVM inlines a single call
        super()._optimize_final_module()


def _options(library: type) -> dict[str, Any]:
    class Pipeline(Compiler):  # type: ignore[misc]
        def define_pipelines(self) -> Any:
            state = self.state
            state.library = library(state.targetctx.codegen(), state.func_id.func_qualname)
            state.library.enable_object_caching()
            return super().define_pipelines()

    return {"pipeline_class": Pipeline, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


PART = _options(_Part)
"""The options for a function that only compiled code calls."""


def build_kernel(function: Callable[..., int | None], arguments: tuple[Any, ...]) -> Built:
    """Code that takes the address of the arguments, as `packed` lays them out."""
    for each in filter(is_followed, reached(function).values()):
        register(each, each, error_model="numpy")
    kind = numba_type(arguments)

    @intrinsic  # type: ignore[untyped-decorator]
    def unpack(_: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, given: Any) -> Any:
            start = builder.inttoptr(given[0], ir.IntType(64).as_pointer())
            return read(context, builder, kind, start, 0)

        return kind(address), generate

    def entry(address: int, second: int, third: int, fourth: int) -> int:
        result = function(*unpack(address))
        return 0 if result is None else result

    # Nothing allocates, so reference counts can go; they would cost more than the arithmetic.
    # No index is negative either, and numba has no option that drops its test for one.
    as_it_is = mock.patch("numba.cpython.slicing.fix_index", lambda builder, index, size: index)
    with global_compiler_lock, as_it_is:
        return build(entry, _nrt=False, error_model="numpy")


def build(entry: Callable[..., int], **options: Any) -> Built:
    signature = types.int64(*[types.int64] * 4)
    config.reload_config()  # now, or numba would do it later and undo what is fixed here
    fixed = mock.patch.multiple(config, **FIXED_SETTINGS)
    with global_compiler_lock, fixed, _without_collecting(), warnings.catch_warnings():
        warnings.simplefilter("ignore", numba.NumbaWarning)
        compiled = numba.njit(signature, **_options(_Whole), **options)(entry)
    result = compiled.overloads[signature.args]
    module = result.library._final_module
    declared = [
        each.name for each in (*module.functions, *module.global_variables) if each.is_declaration
    ]
    code, _ = result.library.serialize_using_object_code()[2]
    needs = [name for name in declared if name.encode() + b"\0" in code]
    return Built(result.fndesc.llvm_func_name, needs, code, not result.library.has_dynamic_globals)


@contextmanager
def _without_collecting() -> Iterator[None]:
    """The compiler makes millions of objects that last, and the collector would scan them often."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def register(function: Callable[..., Any], body: Callable[..., Any], **options: Any) -> None:
    """Let compiled code call `function`, for which `body` is compiled."""
    if function not in _registered:
        _registered.add(function)
        options = {"forceinline": True} | PART | options
        overload(function, jit_options=options, strict=False)(lambda *_, **__: body)


@intrinsic  # type: ignore[untyped-decorator]
def _call(_: Any, address: Any, records: Any, count: Any, heard: Any, length: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, given: Any) -> Any:
        word = ir.IntType(64)
        kind = ir.FunctionType(ir.IntType(32), [word.as_pointer()] * 2 + [word] * 4)
        places = [cgutils.alloca_once(builder, word) for _ in range(2)]
        status = builder.call(builder.inttoptr(given[0], kind.as_pointer()), [*places, *given[1:]])
        return cgutils.is_not_null(builder, status)

    return types.boolean(*[types.int64] * 5), generate


@intrinsic  # type: ignore[untyped-decorator]
def _address(_: Any, record: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, given: Any) -> Any:
        return builder.ptrtoint(given[0], ir.IntType(64))

    return types.int64(record), generate


overload(call_code, strict=False)(lambda *_: lambda a, b, c, d, e: _call(a, b, c, d, e))
overload(evaluate, strict=False)(lambda *_: lambda view, code: _call(code, _address(view), 1, 0, 0))
overload(randomness.word)(
    lambda value: None if isinstance(value, types.Float) else lambda value: np.uint64(value)
)
