"""The recorder of a run: its statistics, and the folder in which it is stored if there is one."""

import copy
import gzip
import logging
import time
from importlib.metadata import version
from pathlib import Path
from typing import Self

from qwdr.analysis.causes import diagnose
from qwdr.results.migration import statistics_state
from qwdr.results.real_time import RealTime
from qwdr.results.stored import StoredRun, solver_change, solver_for
from qwdr.results.summarising import summarise
from qwdr.results.summary import Summary
from qwdr_coordinator.folder import MESSAGES, Folder, Manifest, Saved
from qwdr_coordinator.statistics import Statistics
from qwdr_coordinator.tables import Tables
from qwdr_coordinator.window import Checkpoint, Window
from qwdr_scenarios.errors import InputError
from qwdr_scenarios.format.schema import LINK_MODEL
from qwdr_scenarios.network.graph import Network


def check_record(record: bool, out: Path | None) -> None:
    if record and not out:
        raise InputError("--record needs a folder to write to; add --out DIR")


class Recorder:
    def __init__(
        self,
        network: Network,
        engine: str,
        record: bool = False,
        optimality: bool = False,
    ) -> None:
        self.network, self.engine, self.record = network, engine, record
        self.statistics = Statistics(network, optimality)
        self.start = Checkpoint.empty(network)
        self.folder: Folder | None = None
        self._real_time: RealTime | None = None
        self._tables = Tables(self.statistics)
        self._began = self._next_save = time.monotonic()

    def store_in(self, path: Path, overwrite: bool) -> Folder:
        manifest = Manifest(
            qwdr=version("qwdr"),
            engine=self.engine,
            seed=self.network.scenario.seed,
            record=self.record,
            optimality=self.statistics.optimality is not None,
            solver=solver_for(self.network),
            link_model=LINK_MODEL,
        )
        self.folder = Folder(path, manifest)
        self.folder.begin(self.network.stated, overwrite)
        self._save(self.folder, self.start)
        return self.folder

    @classmethod
    def reopen(cls, stored: StoredRun, network: Network, engine: str) -> Self:
        """The recorder of an unfinished run, at its last checkpoint."""
        stored.require_original_scenario()
        manifest = stored.manifest
        if change := solver_change(manifest.solver, network):
            logging.getLogger("qwdr").warning("%s", change)
        recorder = cls(network, engine, manifest.record, manifest.optimality)
        recorder.folder = Folder(stored.path, manifest.model_copy(update={"engine": engine}))
        try:
            recorder._restore(stored, recorder.folder)
        except BaseException:
            recorder.folder.close()
            raise
        return recorder

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self.folder:
            self.folder.close()

    def stand_for(self, real_time: RealTime, seconds: float) -> None:
        """This run repeats one with real programs, which took that long."""
        self._real_time = real_time
        self._began -= seconds

    def add(self, window: Window) -> None:
        by_node = self.statistics.add(window)
        if not self.folder:
            return
        for name, rows in self._tables.series(window, by_node).items():
            self.folder.append(name, rows)
        if self.record:
            lines = b"\n".join((*window.record, b""))
            self.folder.append(MESSAGES, gzip.compress(lines, 4, mtime=0))
        self.folder.warn_if_large(self.statistics.slot / self.network.scenario.slots)
        if self.finished or time.monotonic() >= self._next_save:
            self._save(self.folder, window.checkpoint())

    @property
    def finished(self) -> bool:
        return self.statistics.slot == self.network.scenario.slots

    def summary(self, further: Window | None = None) -> Summary:
        """With any `further` reviews, which are not added to the totals."""
        if self.folder and self.folder.manifest.finished:
            return self._saved_summary
        statistics = self.statistics
        if further:
            statistics = copy.deepcopy(statistics, {id(self.network): self.network})
            statistics.add(further)
        summary = summarise(
            statistics, self.engine, time.monotonic() - self._began, self._real_time
        )
        return diagnose(statistics, summary)

    def _restore(self, stored: StoredRun, folder: Folder) -> None:
        saved = stored.saved()
        try:
            self.statistics.restore(statistics_state(stored, saved.ledger, self.network))
            if len(saved.checkpoint.queues) != len(self.network.queues):
                raise ValueError("queues")
        except (KeyError, IndexError, TypeError, ValueError):
            raise InputError(
                f"{folder.path / 'checkpoint.json'}: it does not fit the scenario; "
                "restore it, or start a new run"
            ) from None
        self.start = saved.checkpoint
        self._began -= saved.wall_seconds
        folder.go_back_to(saved.files)
        self._save(folder, self.start)

    def _save(self, folder: Folder, checkpoint: Checkpoint) -> None:
        began = time.monotonic()
        summary = self._saved_summary = self.summary()
        saved = Saved(
            checkpoint=checkpoint,
            ledger=self.statistics.state(),
            wall_seconds=summary.wall_seconds,
            files={},
        )
        totals = self._tables.totals()
        totals["summary.json"] = summary.model_dump_json(indent=2).encode() + b"\n"
        folder.save(saved, totals, self.finished)
        # Saving takes at most a tenth of the time, however large the state grows.
        now = time.monotonic()
        self._next_save = now + max(0.5, 10 * (now - began))
