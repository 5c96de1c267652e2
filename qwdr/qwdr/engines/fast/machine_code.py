"""Plain functions as machine code, kept on disk and loaded without the compiler.

numba's own cache watches one source file, so it can run old code, and using it means importing
numba, which takes longer than a short run. Here each function's object code is one file. Its name
is a hash of all the functions and constants that went into it, as they were imported, and of the
compiler and its settings. It starts with a checksum, and LLVM alone loads it.

Code is called as numba calls its own: with places for the result and for an exception, and then
four integers. What it returns is 0, unless it raised an exception.
"""

import contextlib
import ctypes
import hashlib
import json
import logging
import os
import stat
import sys
import threading
from collections.abc import Callable
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numpy as np

from qwdr.contents import Contents
from qwdr_coordinator.disk import write_atomically

log = logging.getLogger("qwdr")
_KEPT_FILES = 64
FIXED_SETTINGS: dict[str, Any] = {"DISABLE_JIT": 0, "BOUNDSCHECK": None}
"""Those of numba's settings that the compiler overrides."""
_IDLE_SETTINGS = {f"NUMBA_{name}" for name in (*FIXED_SETTINGS, "CACHE_DIR", "NUM_THREADS")}
_lock = threading.RLock()
_loaded: dict[object, tuple[int, object]] = {}  # the address, and what keeps the code in memory


class Built(NamedTuple):
    symbol: str
    needs: list[str]
    """The symbols that it expects the process to have."""
    code: bytes
    is_portable: bool = True
    """Whether it means the same in another process, so that it may be kept on disk."""


def address_of(sources: Contents, build: Callable[[], Built], part: int = 0) -> int:
    """Where the code is that `build` makes from `sources`. It is built only if it is not kept."""
    key = sources.digest, part, _platform(), _settings()
    name = hashlib.sha256(repr(key).encode()).hexdigest()[:24]
    here = name, *map(id, sources.held)
    with _lock:
        if found := _loaded.get(name) or _loaded.get(here):
            return found[0]
        files = [folder / f"qwdr-{name}.code" for folder in _folders()]
        built = next(filter(None, map(_read, files)), None)
        if built is None:
            built = build()
            _write(files if built.is_portable else [], built)
        address, engine = _load(built)
        if built.is_portable:
            _loaded[name] = address, engine
        else:
            _loaded[here] = address, (engine, sources.held)
        return address


@cache
def _platform() -> object:
    processor = llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    ours = [Path(__file__).with_name(f"{n}.py").read_bytes() for n in ("compiler", "arguments")]
    return sys.version, version("numba"), np.__version__, llvm.llvm_version_info, processor, ours


def _settings() -> object:
    names = {name for name in os.environ if name.startswith("NUMBA_")} - _IDLE_SETTINGS
    found = [(name, os.environ[name].encode(errors="replace")) for name in sorted(names)]
    with contextlib.suppress(OSError):
        found.append(("file", Path(".numba_config.yaml").read_bytes()))
    return found


def _folders() -> list[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen)]
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return [Path(__file__).with_name("__pycache__"), Path(home, "qwdr")]


def _checksum(file: Path, data: bytes) -> bytes:
    """It covers the name, since whoever can write to the folder could swap two files."""
    return hashlib.sha256(file.name.encode() + data).digest()


def _is_private(status: os.stat_result) -> bool:
    """Whether only this user can have written the file. Windows does not say."""
    if sys.platform == "win32":
        return True
    shared = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return stat.S_ISREG(status.st_mode) and status.st_uid == os.geteuid() and not shared


def _read(file: Path) -> Built | None:
    def without_waiting(name: str, flags: int) -> int:  # as it would for a named pipe
        return os.open(name, flags | getattr(os, "O_NONBLOCK", 0))

    with contextlib.suppress(OSError), open(file, "rb", opener=without_waiting) as opened:
        data = opened.read() if _is_private(os.fstat(opened.fileno())) else b""
        if _checksum(file, data[32:]) == data[:32]:
            with contextlib.suppress(OSError):
                os.utime(file)  # so that it is not the next to be removed
            header, _, code = data[32:].partition(b"\n")
            symbol, needs = json.loads(header)
            return Built(symbol, needs, code)
    return None


def _write(files: list[Path], built: Built) -> None:
    data = json.dumps(built[:2]).encode() + b"\n" + built.code
    for file in files:
        try:
            file.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(file, _checksum(file, data) + data, locked=False, mode=0o600)
        except OSError as error:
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
        _start_runtime()
    engine.add_object_file(llvm.ObjectFileRef.from_data(built.code))
    engine.finalize_object()
    return engine.get_function_address(built.symbol), engine


def _start_runtime() -> None:
    """Make known the helpers that compiled code may call, such as numba's allocator."""
    from numba.core import registry
    from numba.core.runtime import rtsys

    context = registry.cpu_target.target_context
    context.refresh()
    rtsys.initialize(context)


def call(address: int, argument: int) -> int:
    """Call code that uses only its first integer. Other threads run meanwhile.

    It raises nothing itself, but passes on what was raised in Python code that it called.
    """
    result, exception = ctypes.c_int64(), ctypes.c_void_p()
    try:
        failed = _SIGNATURE(address)(
            ctypes.byref(result), ctypes.byref(exception), argument, 0, 0, 0
        )
    except SystemError as error:  # how Python reports an exception that a C function left behind
        raise error.__cause__ or error from None
    if failed:
        raise RuntimeError("the compiled engine raised an exception")
    return result.value


_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int32, *[ctypes.c_void_p] * 2, *[ctypes.c_int64] * 4)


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
