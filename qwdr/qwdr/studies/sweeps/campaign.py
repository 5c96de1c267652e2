"""Running the points that a sweep still lacks, and keeping each result as it comes."""

import logging
from collections.abc import Mapping, Sequence

from qwdr.engines.job import Progress
from qwdr.results.sequential import Effort, Looks
from qwdr.studies.sweeps.cell_pooling import pool_cell, pool_sweep
from qwdr.studies.sweeps.grid import CellSetup
from qwdr.studies.sweeps.max_load import LoadSearch
from qwdr.studies.sweeps.point import Point, Workers
from qwdr.studies.sweeps.sweep import Outcome, PlannedCell, Sweep, SweepManifest
from qwdr.studies.sweeps.sweep_folder import SweepFolder


class Campaign:
    def __init__(
        self,
        manifest: SweepManifest,
        workers: Workers,
        folder: SweepFolder | None,
        progress: Progress,
        until_decided: bool = False,
        budget: int | None = None,
    ) -> None:
        self._until_decided, self._budget = until_decided, budget
        self._manifest, self._workers = manifest, workers
        self._folder, self._progress = folder, progress
        self._cells: dict[tuple[int, float], PlannedCell] = {}
        self.outcomes: dict[str, Outcome] = {}
        self._reused = 0

    @property
    def manifest(self) -> SweepManifest:
        return self._manifest

    @property
    def cells(self) -> tuple[PlannedCell, ...]:
        return self._manifest.cells

    def run_grid(self, setups: Sequence[CellSetup]) -> None:
        self._run(dict(enumerate(setups)))

    def run_searches(self, searches: Sequence[LoadSearch]) -> None:
        """All take their next step together, which keeps the workers busy."""
        while steps := {i: step for i, s in enumerate(searches) if (step := s.next_setup())}:
            for i, cell in self._run(steps).items():
                searches[i].note(pool_cell(cell, cell.summaries(self.outcomes)).passes)

    def finish(self) -> Sweep:
        manifest = self._manifest.model_copy(update={"finished": True})
        sweep = pool_sweep(manifest, self.outcomes)
        if self._folder:
            self._folder.write_tables(sweep)
            self._folder.write_manifest(manifest)
            self._tell_reuse(self._folder)
        return sweep

    def finish_with(self, table: bytes) -> None:
        """`finish`, for a caller that judges the outcomes itself."""
        if self._folder:
            self._folder.write_csv(table)
            self._folder.write_manifest(self._manifest.model_copy(update={"finished": True}))
            self._tell_reuse(self._folder)

    def _tell_reuse(self, folder: SweepFolder) -> None:
        if self._reused:
            counts = f"{self._reused:,} of {len(self.outcomes):,}"
            logging.getLogger("qwdr").info("reused %s runs from %s", counts, folder.path)

    def _run(self, setups: dict[int, CellSetup]) -> dict[int, PlannedCell]:
        """The keys say where the cells go in the table. Those that share one go by load."""
        first = self._manifest.seeds
        cells = self._look({i: (setup, first) for i, setup in setups.items()})
        going = {
            i: Looks(Effort(setup.scenario.slots, len(first)), self._budget, setup.unjudged)
            for i, setup in setups.items()
            if self._until_decided
        }
        while going:
            further = {}
            for i, looks in going.items():
                runs = cells[i].summaries(self.outcomes)
                if len(runs) == len(cells[i].points) and (effort := looks.after(runs)):
                    seeds = range(first[0], first[0] + effort.seeds)
                    further[i] = setups[i].lasting(effort.slots), seeds
                elif looks.out_of_budget:
                    cells[i] = cells[i].model_copy(update={"out_of_budget": True})
            for i, cell in self._look(further).items():
                slots = further[i][0].scenario.slots
                longer = slots > setups[i].scenario.slots
                cells[i] = cell.model_copy(update={"slots": slots if longer else None})
            self._add(cells)
            going = {i: going[i] for i in further}
        return cells

    def _look(
        self, wanted: Mapping[int, tuple[CellSetup, Sequence[int]]]
    ) -> dict[int, PlannedCell]:
        cells, missing = {}, dict[str, Point]()
        for position, (setup, seeds) in wanted.items():
            cells[position], points = setup.plan(seeds)
            for point in points:
                if self._folder and (stored := self._folder.result_of(point.name)):
                    self._reused += point.name not in self.outcomes
                    self.outcomes[point.name] = stored
                elif point.name not in self.outcomes:
                    missing[point.name] = point
        self._add(cells)
        planned = len(self.outcomes) + len(missing)
        self._progress(len(self.outcomes), planned)
        for point, outcome in self._workers.run(list(missing.values())):
            self.outcomes[point.name] = outcome
            if self._folder:
                self._folder.write_point(point.name, outcome)
            self._progress(len(self.outcomes), planned)
        return cells

    def _add(self, cells: dict[int, PlannedCell]) -> None:
        self._cells |= {(position, cell.load): cell for position, cell in cells.items()}
        ordered = tuple(self._cells[key] for key in sorted(self._cells))
        self._manifest = self._manifest.model_copy(update={"cells": ordered})
        if self._folder:
            self._folder.write_manifest(self._manifest)
