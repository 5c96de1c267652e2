"""sweep.json, and the names of the files beside it."""

from collections.abc import Mapping

from qwdr.sweeps.results import Kind, Outcome, Place
from qwdr_coordinator.results.summary import Record, Summary

MANIFEST, SCENARIO, POINTS = "sweep.json", "scenario.json", "points"
CSV, PARQUET = "table.csv", "table.parquet"


class PlannedCell(Place):
    points: tuple[str, ...]
    """For each seed, the name of its file in points/: a hash of all that decides its result."""

    def summaries(self, outcomes: Mapping[str, Outcome]) -> list[Summary]:
        found = (outcomes.get(point, Outcome()).summary for point in self.points)
        return [summary for summary in found if summary]


class Manifest(Record):
    format: int = 1
    kind: Kind
    qwdr: str
    """The release, with a hash of the code that computes results."""
    solver: str | None = None
    """The version of SciPy, if a result can depend on it."""
    scenario: str
    scenario_hash: str
    """Of the base scenario, without its seed."""
    seeds: tuple[int, ...]
    varied: tuple[str, ...]
    finished: bool = False
    cells: tuple[PlannedCell, ...] = ()
