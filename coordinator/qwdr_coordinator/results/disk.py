"""Replacing a file whole, and keeping other writers out of a folder."""

import contextlib
import hashlib
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from qwdr_scenarios.errors import InputError

SECONDS_TO_WAIT = 8.0  # The processes of a run that was killed take a few to end.


def write_atomically(path: Path, data: bytes) -> None:
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        # Windows refuses while a reader has the file open.
        _persist(lambda: partial.replace(path), PermissionError)
    finally:
        partial.unlink(missing_ok=True)


@contextlib.contextmanager
def lock_folder(path: Path) -> Iterator[None]:
    """Make the folder if need be, and keep other writers out. A killed process holds no lock."""
    with contextlib.ExitStack() as stack:
        try:
            path.mkdir(parents=True, exist_ok=True)
            descriptor = _open_lock(path)
            stack.callback(os.close, descriptor)
            _persist(lambda: _lock(descriptor), BlockingIOError)
        except BlockingIOError:
            raise InputError(f"{path}: another qwdr is writing there; stop it first") from None
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}; choose another --out") from None
        yield


def _persist(action: Callable[[], object], refusal: type[OSError]) -> None:
    give_up = time.monotonic() + SECONDS_TO_WAIT
    while time.monotonic() < give_up:
        with contextlib.suppress(refusal):
            action()
            return
        time.sleep(0.05)
    action()


def _open_lock(folder: Path) -> int:
    if sys.platform != "win32":
        return os.open(folder, os.O_RDONLY)
    name = hashlib.sha256(os.fsencode(folder.resolve())).hexdigest()  # it cannot open a folder
    return os.open(Path(tempfile.gettempdir(), f"qwdr-{name}.lock"), os.O_RDWR | os.O_CREAT)


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        try:
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        except PermissionError:
            raise BlockingIOError from None
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
