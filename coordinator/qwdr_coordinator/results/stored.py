"""Reading a run's folder, and checking that it is whole."""

import gzip
import zlib
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from qwdr_broker.messages import Message
from qwdr_coordinator.clock import message_codec
from qwdr_coordinator.results.documents import read_document, read_manifest
from qwdr_coordinator.results.measured import MEASURED
from qwdr_coordinator.results.summary import Summary
from qwdr_coordinator.results.tables import QUEUES, SERIES, STATE
from qwdr_coordinator.window import Checkpoint
from qwdr_scenarios.errors import InputError
from qwdr_scenarios.format.schema import Scenario
from qwdr_scenarios.loading import load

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
_FIX = "restore it, or run the scenario again"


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


class StoredRun:
    """A run's folder. Opening it checks every file's length and checksum."""

    def __init__(self, path: Path | str) -> None:
        self.path = Path(path)
        if not (self.path / "run.json").is_file():
            raise InputError(f"{path}: no stored run is here; `qwdr run --out DIR` writes one")
        self.manifest = read_manifest(Manifest, self.path / "run.json", _FIX)
        for name in FILES:
            # An unfinished run may have been cut off between rewriting a file and noting it.
            settled = self.manifest.finished or name in APPENDED
            if settled and name in self.manifest.files and name != "scenario.json":
                self.check(name, self.manifest.files[name], whole=self.manifest.finished)

    @cached_property
    def scenario(self) -> Scenario:
        """The scenario that was run."""
        if not (self.path / "scenario.json").is_file():
            raise self.damaged("scenario.json", "it is missing")
        return load(self.path / "scenario.json")

    @property
    def scenario_edited(self) -> bool:
        return self._measure("scenario.json", None) != self.manifest.files.get("scenario.json")

    def require_original_scenario(self) -> None:
        if self.scenario_edited:
            raise self.damaged("scenario.json", "it has been changed since the run wrote it")

    @cached_property
    def summary(self) -> Summary:
        """The results, as they were stored."""
        return read_document(Summary, self.path / "summary.json", _FIX)

    def saved(self) -> Saved:
        saved = read_document(Saved, self.path / "checkpoint.json", _FIX)
        for name in APPENDED:
            if name in saved.files:
                self.check(name, saved.files[name], whole=False)
        return saved

    def messages(self) -> Iterator[Message]:
        """Review by review: the announcement, then each node's messages and report."""
        if not self.manifest.record:
            raise InputError(
                f"{self.path}: no messages were recorded; run it again with --record, or use "
                "`qwdr replay --record --out DIR`"
            )
        try:
            with gzip.open(self.path / MESSAGES) as lines:
                yield from map(message_codec().validate_json, lines)
        except (OSError, EOFError, zlib.error, ValidationError):
            if self.manifest.finished:  # else it is the torn end of a write that was cut off
                raise self.damaged(MESSAGES, "it cannot be read to its end") from None

    def check(self, name: str, mark: Mark, whole: bool) -> None:
        found = self._measure(name, None if whole else mark.bytes)
        if found.bytes < mark.bytes:
            raise self.damaged(name, f"it is truncated, to {found.bytes} of {mark.bytes} bytes")
        if found != mark:
            raise self.damaged(name, "it has been changed since the run wrote it")

    def _measure(self, name: str, most: int | None) -> Mark:
        mark = Mark()
        try:
            with (self.path / name).open("rb") as file:
                while block := file.read(2**20 if most is None else min(2**20, most - mark.bytes)):
                    mark = mark.after(block)
        except OSError as error:
            raise self.damaged(name, f"it cannot be read ({error.strerror})") from None
        return mark

    def damaged(self, name: str, why: str) -> InputError:
        return InputError(f"{self.path / name}: {why}; {_FIX}")
