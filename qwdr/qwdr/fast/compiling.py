"""Compiling plain functions with numba, and keeping the machine code on disk.

numba's cache watches one source file, writes its index before its data and reuses file names, so
on its own it can run old code. Here the files are named after a hash of all that is compiled, and
are used only if they match the checksum that was written after them.
"""

import contextlib
import hashlib
import inspect
import logging
from collections.abc import Callable, Mapping
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numba
from numba.extending import register_jitable

log = logging.getLogger("qwdr")
# Nothing allocates, so reference counts can go; they would cost more than the arithmetic.
_OPTIONS = {"_nrt": False, "error_model": "numpy"}


class Compiled:
    """`function` as machine code, with every function that it calls."""

    def __init__(self, function: Callable[..., int]) -> None:
        used = reached(function)
        for each in filter(inspect.isfunction, used.values()):
            register_jitable(forceinline=True, **_OPTIONS)(each)

        def entry(arguments: Any) -> int:
            return function(*arguments)

        self._family = f"{Path(__file__).stem}.{function.__name__}_"
        self._name = self._family + fingerprint(used)
        entry.__qualname__ = self._name.partition(".")[2]
        self._folder: Path | None = None
        self._dispatcher = numba.njit(entry, nogil=True, **_OPTIONS)
        with contextlib.suppress(RuntimeError, OSError):  # no folder can hold a cache
            cached = numba.njit(entry, cache=True, nogil=True, **_OPTIONS)
            folder = Path(cached.stats.cache_path)
            self._discard_unsound(folder)
            self._dispatcher, self._folder = cached, folder

    def __call__(self, *arguments: Any) -> int:
        if not self._dispatcher.signatures:
            self._load(numba.typeof(arguments))
        return int(self._dispatcher(arguments))

    def _load(self, signature: Any) -> None:
        folder = self._folder
        fresh = not (folder and (folder / f"{self._name}.sha256").exists())
        if fresh:
            log.info("compiling the fast engine; this takes some seconds, and is done only once")
        try:
            self._dispatcher.compile((signature,))
            if folder and self._dispatcher.stats.cache_misses:
                (folder / f"{self._name}.sha256").write_bytes(self._checksum(folder))
        except OSError as error:  # numba already holds the code when it comes to save it
            log.warning("the compiled engine cannot be kept in %s: %s", folder, error.strerror)

    def _discard_unsound(self, folder: Path) -> None:
        """Remove what other code left, and this code's files unless they are whole."""
        stamp = folder / f"{self._name}.sha256"
        sound = stamp.exists() and stamp.read_bytes() == self._checksum(folder)
        for file in folder.glob(f"{self._family}*"):
            if not (sound and file.name.startswith(self._name)) and ".tmp." not in file.name:
                file.unlink(missing_ok=True)

    def _checksum(self, folder: Path) -> bytes:
        files = sorted(folder.glob(f"{self._name}*.nb[ic]"))
        return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()


def reached(function: Callable[..., Any]) -> dict[str, object]:
    """A function, and every function and constant that it uses, however indirectly."""
    found: dict[str, object] = {function.__qualname__: function}
    waiting = [function]
    while waiting:
        current = waiting.pop()
        names = current.__code__.co_names
        scopes = [current.__globals__]
        for scope in scopes:
            for name in filter(scope.__contains__, names):
                value, key = scope[name], f"{scope['__name__']}.{name}"
                if isinstance(value, ModuleType):
                    if all(vars(value) is not seen for seen in scopes):
                        scopes.append(vars(value))
                elif key not in found:
                    found[key] = value
                    waiting += [value] * inspect.isfunction(value)
    return found


def fingerprint(used: Mapping[str, object]) -> str:
    """A hash of the functions and constants as imported, whatever their files now hold."""
    described = [(name, _describe(value)) for name, value in sorted(used.items())]
    return hashlib.sha256(repr((described, _OPTIONS)).encode()).hexdigest()[:16]


def _describe(value: object) -> object:
    if inspect.isfunction(value):
        return _describe(value.__code__), _describe(value.__defaults__)
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, value.co_varnames, _describe(value.co_consts)
    if isinstance(value, tuple):
        return tuple(map(_describe, value))
    if isinstance(value, frozenset):
        return sorted(map(repr, value))
    if isinstance(value, int | float | str):
        return value
    return getattr(value, "_fields", None) or getattr(value, "__name__", None)
