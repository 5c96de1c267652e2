"""Writing a run's folder, so that a crash at any point leaves one that can be read and resumed.

Each save appends to the series, then replaces checkpoint.json, then the totals, then run.json.
"""

import contextlib
import json
import logging
import os
import shutil
import zlib
from collections.abc import Mapping
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO, Any

from pydantic import BaseModel, ConfigDict

from qwdr_coordinator.disk import lock_folder, write_atomically
from qwdr_coordinator.statistics import MEASURED
from qwdr_coordinator.tables import QUEUES, SERIES, STATE
from qwdr_coordinator.window import Checkpoint
from qwdr_scenarios.errors import InputError, RunError, printable
from qwdr_scenarios.format.schema import Scenario

MESSAGES = "messages.jsonl.gz"
APPENDED = (*SERIES, STATE, MESSAGES)
FILES = (
    "run.json",
    "scenario.json",
    "summary.json",
    "checkpoint.json",
    "elements.csv",
    "delays.csv",
    QUEUES,
    MEASURED,
    *APPENDED,
)
LARGE = 200 * 10**6  # bytes, from which a folder is worth a warning
_BLOCK = 2**20  # bytes of a series that wait in memory; the rest waits on the disk


class _Stored(BaseModel):
    model_config = ConfigDict(defer_build=True)


class Mark(_Stored):
    """The length and checksum of a file, or of its start while it is still growing."""

    bytes: int = 0
    crc32: int = 0

    def after(self, data: Any) -> "Mark":
        return Mark(bytes=self.bytes + len(data), crc32=zlib.crc32(data, self.crc32))


class Manifest(_Stored):
    """run.json, which is written last at each save."""

    format: int = 1
    qwdr: str
    engine: str
    seed: int
    record: bool
    optimality: bool
    solver: str | None = None
    """The version of SciPy, if the result can depend on it."""
    link_model: int = 1
    """That of the release that wrote it. A later one is the default of later releases."""
    finished: bool = False
    files: dict[str, Mark] = {}
    transport: dict[str, int] = {}
    """Repairs and refusals on the broker. They differ from run to run, and change no result."""


class Saved(_Stored):
    """checkpoint.json, which holds all that `resume` needs besides the scenario."""

    checkpoint: Checkpoint
    ledger: dict[str, Any]
    """The state of `Statistics`, under its name on disk."""
    wall_seconds: float
    files: dict[str, Mark]


def require_empty(path: Path) -> None:
    if held := [entry.name for entry in path.iterdir() if entry.name != "lost+found"]:
        what = "a run" if "run.json" in held else "other files"
        raise InputError(f"{path} already holds {what}; choose another --out, or add --overwrite")


class Folder:
    """Holds the folder's lock until it is closed."""

    def __init__(self, path: Path, manifest: Manifest) -> None:
        self.path, self.manifest = path, manifest
        self._pending: dict[str, IO[bytes]] = {}
        self._warned = False
        self._lock = contextlib.ExitStack()
        self._lock.enter_context(lock_folder(path))

    def begin(self, scenario: Scenario, overwrite: bool) -> None:
        if not overwrite:
            require_empty(self.path)
        for name in FILES:
            (self.path / name).unlink(missing_ok=True)
        for name, header in SERIES.items():
            self.append(name, header.encode())
        if self.manifest.record:
            self.append(MESSAGES, b"")
        try:
            self._replace("scenario.json", _scenario_text(scenario))
        except OSError as error:
            raise InputError(f"{self.path}: {error.strerror}; choose another --out") from None

    def go_back_to(self, marks: Mapping[str, Mark]) -> None:
        for name in FILES:
            if name in marks:
                os.truncate(self.path / name, marks[name].bytes)
                self.manifest.files[name] = marks[name]

    def append(self, name: str, data: bytes) -> None:
        if name not in self._pending:
            self._pending[name] = SpooledTemporaryFile(_BLOCK, dir=str(self.path))  # noqa: SIM115
        try:
            self._pending[name].write(data)
        except OSError as error:
            raise self._unwritable(error) from None

    def warn_if_large(self, done: float) -> None:
        """Forecast the folder's size from the share of the run that is `done`."""
        sizes = {name: rows.tell() for name, rows in self._pending.items()}
        for name in APPENDED:
            sizes[name] = sizes.get(name, 0) + self.manifest.files.get(name, Mark()).bytes
        size = sum(sizes.values())
        # The first reviews are short, so the first rows alone would promise too much.
        if not self._warned and size > LARGE / 20 and size / done > LARGE:
            self._warned = True
            logging.getLogger("qwdr").warning(
                "warning: %s will grow to about %s MB, mostly in %s, and its disk has %s MB free. "
                "A shorter run stores less.",
                printable(str(self.path)),
                f"{size / done / 1e6:,.0f}",
                max(sizes, key=sizes.__getitem__),
                f"{shutil.disk_usage(self.path).free / 1e6:,.0f}",
            )

    def save(self, saved: Saved, totals: Mapping[str, bytes], finished: bool) -> None:
        files = self.manifest.files
        kept = {name: files[name] for name in self._pending if name in files}
        try:
            for name, rows in self._pending.items():
                mark = files.get(name, Mark())
                rows.seek(0)
                with (self.path / name).open("ab") as file:
                    while block := rows.read(_BLOCK):
                        file.write(block)
                        mark = mark.after(block)
                    file.flush()
                    os.fsync(file.fileno())
                files[name] = mark
            self._drop_pending()
            saved.files = {name: files[name] for name in APPENDED if name in files}
            write_atomically(self.path / "checkpoint.json", saved.model_dump_json().encode())
            kept = {}
            for name, data in totals.items():
                self._replace(name, data)
            self.manifest.finished = finished
            self.write_manifest()
        except OSError as error:
            with contextlib.suppress(OSError):
                self.go_back_to(kept)
            raise self._unwritable(error) from None
        if finished:
            (self.path / "checkpoint.json").unlink()

    def write_manifest(self) -> None:
        write_atomically(self.path / "run.json", self.manifest.model_dump_json(indent=2).encode())

    def close(self) -> None:
        self._drop_pending()
        self._lock.close()

    def _drop_pending(self) -> None:
        while self._pending:
            with contextlib.suppress(OSError):  # closing flushes, and the disk may be full
                self._pending.popitem()[1].close()

    def _unwritable(self, error: OSError) -> RunError:
        return RunError(f"{self.path} cannot be written: {error.strerror}")

    def _replace(self, name: str, data: bytes) -> None:
        write_atomically(self.path / name, data)
        self.manifest.files[name] = Mark().after(data)


def _scenario_text(scenario: Scenario) -> bytes:
    """One line for each setting, node, link and flow."""

    def line(value: object) -> str:
        if isinstance(value, list) and value:
            return "[\n    " + ",\n    ".join(map(line, value)) + "\n  ]"
        return json.dumps(value, ensure_ascii=False)

    rows = ",\n".join(f'  "{key}": {line(value)}' for key, value in scenario.document().items())
    return f"{{\n{rows}\n}}\n".encode()
