"""Plain functions as machine code, kept on disk and loaded without the compiler.

numba's own cache watches one source file, so it can run old code, and using it means importing
numba, which takes longer than a short run. Here each function's object code is one file. Its name
is a hash of all the functions and constants that went into it, as they were imported, and it
starts with its own checksum. LLVM alone loads it.

Code is called as numba calls its own: with places for the result and for an exception, and then
the arguments. What it returns is 0, unless it raised an exception.
"""

import contextlib
import ctypes
import hashlib
import inspect
import json
import logging
import os
import sys
import threading
from collections.abc import Callable
from functools import cache
from importlib.metadata import version
from pathlib import Path
from types import CodeType
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numpy as np

log = logging.getLogger("qwdr")
_KEPT_FILES = 64
_lock = threading.RLock()
_loaded: dict[str, tuple[int, object]] = {}  # the address, and what keeps the code in memory


class Built(NamedTuple):
    symbol: str
    needs: list[str]
    """The symbols that it expects the process to have."""
    code: bytes


def address_of(sources: object, build: Callable[[], Built]) -> int:
    """Where the code is that `build` makes from `sources`. It is built only if it is not kept."""
    name = hashlib.sha256(repr((described(sources), _platform())).encode()).hexdigest()[:24]
    with _lock:
        if name not in _loaded:
            files = [folder / f"qwdr-{name}.code" for folder in _folders()]
            built = next(filter(None, map(_read, files)), None)
            if built is None:
                built = build()
                _write(files, built)
            _loaded[name] = _load(built)
        return _loaded[name][0]


def described(value: object) -> object:
    """Plain data that changes whenever the value would compile differently."""
    if inspect.isfunction(value):
        return described((value.__code__, value.__defaults__))
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, value.co_varnames, described(value.co_consts)
    if isinstance(value, dict):
        return described(sorted(value.items(), key=lambda item: str(item[0])))
    if isinstance(value, tuple | list):
        return getattr(value, "_fields", None), [described(each) for each in value]
    if isinstance(value, frozenset):
        return sorted(map(repr, value))
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes()
    if inspect.isclass(value):  # such as an enumeration, whose members are constants
        constants = {k: v for k, v in vars(value).items() if isinstance(v, int | float | value)}
        return value.__name__, getattr(value, "_fields", None), repr(constants)
    if hasattr(value, "py_func"):  # the user has given it to numba already
        return described(value.py_func)
    return getattr(value, "__name__", None) or repr(value)


@cache
def _platform() -> object:
    processor = llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    ours = [file.read_bytes() for file in sorted(Path(__file__).parent.glob("compil*.py"))]
    return sys.version, version("numba"), llvm.llvm_version_info, processor, ours


def _folders() -> list[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen)]
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return [Path(__file__).with_name("__pycache__"), Path(home, "qwdr")]


def _read(file: Path) -> Built | None:
    with contextlib.suppress(OSError):
        data = file.read_bytes()
        if hashlib.sha256(data[32:]).digest() == data[:32]:
            with contextlib.suppress(OSError):
                file.touch()  # so that it is not the next to be removed
            header, _, code = data[32:].partition(b"\n")
            symbol, needs = json.loads(header)
            return Built(symbol, needs, code)
    return None


def _write(files: list[Path], built: Built) -> None:
    data = json.dumps(built[:2]).encode() + b"\n" + built.code
    for file in files:
        partial = file.with_suffix(f".{os.getpid()}")
        try:
            file.parent.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(hashlib.sha256(data).digest() + data)
            partial.replace(file)
        except OSError as error:
            with contextlib.suppress(OSError):
                partial.unlink()
            if file is files[-1]:
                log.warning("compiled code cannot be kept in %s: %s", file.parent, error.strerror)
        else:
            with contextlib.suppress(OSError):  # another process may be doing the same
                kept = sorted(file.parent.glob("qwdr-*.code"), key=lambda f: -f.stat().st_mtime)
                for old in kept[_KEPT_FILES:]:
                    old.unlink()
            return


def _load(built: Built) -> tuple[int, object]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_default_triple().create_target_machine(jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    if sys.platform == "win32" or not all(map(llvm.address_of_symbol, built.needs)):
        from qwdr.fast.compiler import start_runtime

        start_runtime()
    engine.add_object_file(llvm.ObjectFileRef.from_data(built.code))
    engine.finalize_object()
    return engine.get_function_address(built.symbol), engine


def call(address: int, argument: int) -> int:
    """Call a function of one integer, which raises nothing. Other threads run meanwhile."""
    result, exception = ctypes.c_int64(), ctypes.c_void_p()
    if _SIGNATURE(address)(ctypes.byref(result), ctypes.byref(exception), argument):
        raise RuntimeError("the compiled engine raised an exception")
    return result.value


_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64)


def call_policy(address: int, records: int, count: int, heard: int, length: int) -> bool:
    """In compiled code, call one stage of a policy. Returns whether it raised an exception."""
    raise NotImplementedError("the compiler puts a call to that address in its place")


def packed(value: Any) -> list[int]:
    """The 64-bit words in which numba holds a tuple of arrays and numbers."""
    if isinstance(value, tuple):
        return [word for each in value for word in packed(each)]
    if isinstance(value, np.ndarray):
        start = value.__array_interface__["data"][0]
        return [0, 0, value.size, value.itemsize, start, *value.shape, *value.strides]
    return [int(np.float64(value).view(np.int64)) if isinstance(value, float) else int(value)]


def type_of(value: Any) -> object:
    """What decides the compiled type of a value that `packed` takes."""
    if isinstance(value, tuple):
        return getattr(value, "_fields", None), [type_of(each) for each in value]
    if isinstance(value, np.ndarray):
        return repr(value.dtype), value.ndim
    return isinstance(value, float)
