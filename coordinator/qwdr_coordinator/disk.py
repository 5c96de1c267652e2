"""Stored documents: reading one, replacing one whole, and keeping other writers out."""

import contextlib
import hashlib
import os
import secrets
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from qwdr_scenarios.described import Described
from qwdr_scenarios.errors import InputError

SECONDS_TO_WAIT = 8.0  # The processes of a run that was killed take a few to end.


def write_atomically(path: Path, data: bytes, locked: bool = True, mode: int = 0o666) -> None:
    """In a `locked` folder, the next write clears up after one that was killed."""
    partial = path.with_name(f".{path.name if locked else secrets.token_hex(8)}.partial")
    try:
        with open(partial, "wb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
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


_M = TypeVar("_M", bound=BaseModel)


class Record(Described):
    pass


class _Format(Record):
    format: int


def read_document(model: type[_M], path: Path, fix: str) -> _M:
    """`fix` says what to do about a damaged file."""
    try:
        return model.model_validate_json(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: it cannot be read ({error.strerror}); {fix}") from None
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"])) or "it is truncated or edited"
        raise InputError(f"{path}: {place}: {first['msg']}; {fix}") from None


def read_manifest(model: type[_M], path: Path, fix: str) -> _M:
    """The format is checked first, so that a later release's file is not taken for damaged."""
    known, found = model.model_fields["format"].default, read_document(_Format, path, fix).format
    if found != known:
        raise InputError(f"{path}: this release reads format {known}, not {found}; upgrade qwdr")
    return read_document(model, path, fix)
