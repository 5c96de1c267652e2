"""What a movement file holds, in whichever format."""

from typing import NamedTuple

from qwdr_scenarios import limits
from qwdr_scenarios.errors import InputError
from qwdr_scenarios.format.paths import Point

FARTHEST = 1e11  # metres or seconds
SOUND = 343  # m/s


class FilePaths(NamedTuple):
    kind: str
    paths: dict[str, tuple[Point, ...]]
    notes: list[str]
    from_degrees: bool = False

    @property
    def seconds(self) -> float:
        return max(path[-1][0] for path in self.paths.values())


def check_size(count: int, origin: str) -> None:
    if count > limits.WAYPOINTS:
        most = limits.WAYPOINTS
        raise InputError(f"{origin}: is over the limit of {most:,} waypoints; thin them out")
