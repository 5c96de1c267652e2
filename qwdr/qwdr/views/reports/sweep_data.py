"""A sweep's cells, arranged as series along one axis."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from qwdr.results.standing import ranking, standing_of, urgency_over
from qwdr.results.summary import Verdict
from qwdr.studies.sweeps.sweep import Cell, FlowResult, Value, cell_scale, sweep_unit
from qwdr.studies.sweeps.sweep_folder import StoredSweep
from qwdr.views.reports.figures import SERIES
from qwdr.views.reports.maps import DrawnNetwork
from qwdr.views.study_tables import affected_by

_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "triangle-down", "star", "cross")


class CellSeries(NamedTuple):
    """Cells that differ only in their place along the axis."""

    name: str
    colour: str
    symbol: str
    cells: list[Cell]


def settings(cell: Cell) -> dict[str, Value]:
    return {"load": cell.load, **cell.values}


def shown(value: Value) -> str:
    return value if isinstance(value, str) else f"{value:g}"


def rank(cell: Cell) -> tuple[bool, int, float]:
    """A sort key that puts the best first: stable, then most targets met, then least delay."""
    return not cell.stable, cell.targets - cell.targets_met, cell.mean_delay.mean or float("inf")


def outcome(cell: Cell) -> Verdict:
    """Of all its flows together."""
    if not cell.stable:
        return "unstable"
    missed = any(flow.verdict == "missed" for flow in cell.flows)
    return "met" if cell.passes else "missed" if missed else "undecided"


class SweepData(DrawnNetwork):
    def __init__(self, stored: StoredSweep) -> None:
        self.stored, self.sweep = stored, stored.sweep
        cells = self.cells = [cell for cell in self.sweep.cells if cell.seeds]
        self.unit = sweep_unit(cells)
        self.charged = any(cell.airtime.mean for cell in cells)
        """Whether control took any airtime."""
        self.has_deadlines = any(flow.deadline for cell in cells for flow in cell.flows)
        self._varied = [
            path
            for path in ("load", *self.sweep.varied)
            if len({settings(cell)[path] for cell in self.sweep.cells}) > 1
        ]
        self.axis = self._varied[0] if self._varied else None
        """The load if that varies, or else the first value that does. A comparison has none."""
        varied = self.axis in self.sweep.varied
        self._affected = affected_by(str(self.axis), cells) if varied else {c.policy for c in cells}
        self.steps = list(dict.fromkeys(map(self.step, cells))) if self.axis else []
        self.numeric = not any(isinstance(step, str) for step in self.steps)
        if self.numeric:
            self.steps.sort()
            cells = sorted(cells, key=self.step)
        groups: dict[str, list[Cell]] = {self.name(cell): [] for cell in self.cells}
        for cell in cells:
            groups[self.name(cell)].append(cell)
        self.series = [
            CellSeries(name, SERIES[i % len(SERIES)], _SYMBOLS[i % len(_SYMBOLS)], members)
            for i, (name, members) in enumerate(groups.items())
        ]
        self._placed = {(self.name(cell), self.step(cell)): cell for cell in cells}
        self.rows = list({self.place(c): c for each in self.series for c in each.cells}.values())
        """A baseline that the axis does not affect has only one."""
        self.explained = [
            (f"{flow.name}, {self.place(cell)}", flow)
            for cell in self.rows
            for flow in cell.flows
            if flow.reason
        ]
        standings = [{flow.name: standing_of(flow) for flow in cell.flows} for cell in cells]
        self.worst_first = ranking(
            [
                urgency_over([cell[flow.name] for cell in standings if flow.name in cell])
                for flow in stored.scenario.flows
            ]
        )
        super().__init__(stored.scenario, self.worst_first)

    def step(self, cell: Cell) -> Any:
        return settings(cell)[self.axis or "load"]

    def cell_at(self, series: CellSeries, step: Value) -> Cell | None:
        return self._placed.get((series.name, step))

    def name(self, cell: Cell) -> str:
        """Of the cell's series."""
        others = [f"{path}={shown(settings(cell)[path])}" for path in self._varied[1:]]
        return ", ".join([cell.policy + " (oracle)" * cell.oracle, *others])

    def place(self, cell: Cell) -> str:
        if self.axis and cell.policy in self._affected:
            return f"{self.name(cell)} at {self.axis} {shown(self.step(cell))}"
        return self.name(cell)

    def scale(self, cell: Cell) -> float:
        return cell_scale(cell, self.unit)

    def flow_names(self, most: int) -> list[str]:
        """Of the flows that did worst, in scenario order."""
        return [self.scenario.flows[f].name for f in sorted(self.worst_first[:most])]


def result_of(cell: Cell, name: str) -> FlowResult | None:
    """A varied value can rename or remove a flow."""
    return next((flow for flow in cell.flows if flow.name == name), None)


def deployable(cells: Sequence[Cell]) -> Sequence[Cell]:
    """No real network could run an oracle, so one is the answer only if nothing else was run."""
    return [cell for cell in cells if not cell.oracle] or cells
