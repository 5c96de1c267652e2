"""Where nodes are: their paths, and the random waypoint model that can draw those.

A node goes in straight lines between timed points. It waits at the first, and stays at the last.
"""

import math
from collections.abc import Iterator
from itertools import count, pairwise
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from qwdr_scenarios import limits
from qwdr_scenarios.arrays import Floats
from qwdr_scenarios.draws import Stream
from qwdr_scenarios.format.fields import Model, Name, in_units

Point = tuple[float, ...]  # (seconds, x, y) or (seconds, x, y, z), in metres
_TIMES = {"s": 1, "ms": 1e-3, "min": 60, "h": 3600}
_LENGTHS = {"m": 1, "km": 1000}
_SPEEDS = {"m/s": 1, "km/h": 1 / 3.6}
_FAR = 1e12
_DIGITS = 6


def _in_base_units(point: object) -> object:
    if not isinstance(point, list | tuple) or len(point) not in (3, 4):
        raise ValueError("write a point as [time, x, y] or [time, x, y, z], in seconds and metres")
    return in_units(point[0], _TIMES), *(in_units(each, _LENGTHS) for each in point[1:])


def _in_order(path: tuple[Point, ...]) -> tuple[Point, ...]:
    if path[0][0] < 0:
        raise ValueError(f"it starts at {path[0][0]:g} s, before the run; count time from 0")
    if len({len(point) for point in path}) > 1:
        raise ValueError("only some points have a height; give all of them one, or none")
    for before, after in pairwise(path):
        if after[0] < before[0]:
            raise ValueError(f"{after[0]:g} s follows {before[0]:g} s; put the times in order")
    return path


def _pair(value: object) -> object:
    return value if isinstance(value, list | tuple) else (value, value)


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError("give the least first, and then the most")
    return pair


def _measure(units: dict[str, float]) -> BeforeValidator:
    return BeforeValidator(lambda value: in_units(value, units), json_schema_input_type=float | str)


_Number = Annotated[float, Field(ge=-_FAR, le=_FAR)]
_OR_ONE = BeforeValidator(_pair, json_schema_input_type=float | str | list[float | str])
Path = Annotated[
    tuple[
        Annotated[
            tuple[_Number, ...],
            BeforeValidator(_in_base_units, json_schema_input_type=list[float | str]),
        ],
        ...,
    ],
    Field(min_length=1, max_length=limits.WAYPOINTS),
    AfterValidator(_in_order),
]
Metres = Annotated[float, Field(gt=0, le=_FAR), _measure(_LENGTHS)]
_Latitude = Annotated[float, Field(ge=-90, le=90)]
_Longitude = Annotated[float, Field(ge=-180, le=360)]
_Speed = Annotated[float, Field(ge=0, le=1e6), _measure(_SPEEDS)]
_Pause = Annotated[float, Field(ge=0, le=_FAR), _measure(_TIMES)]


class Track(NamedTuple):
    """A path as arrays. Two points at one time are a jump."""

    times: Floats
    points: Floats

    @classmethod
    def of(cls, path: tuple[Point, ...], slot_duration: float = 1.0) -> "Track":
        """Its times are in slots of that length."""
        rows = np.zeros((len(path), 4))
        rows[:, : len(path[0])] = path
        return cls((rows[:, 0] / slot_duration).round(_DIGITS), rows[:, 1:])

    def at(self, times: Floats) -> tuple[Floats, Floats]:
        """The positions and the velocities."""
        after = np.searchsorted(self.times, times, side="right")
        before, after = np.maximum(after - 1, 0), np.minimum(after, len(self.times) - 1)
        lasts = self.times[after] - self.times[before]
        velocity = (self.points[after] - self.points[before]) / np.where(lasts, lasts, 1)[:, None]
        return self.points[before] + velocity * (times - self.times[before])[:, None], velocity

    @property
    def travelled(self) -> Floats:
        """The metres up to each point."""
        return np.append(0.0, np.linalg.norm(np.diff(self.points, axis=0), axis=1).cumsum())


class Movement(Model):
    file: str | None = None
    """An ns-2 movement file or a table of waypoints, relative to the scenario."""
    time_unit: Literal["s", "ms", "us", "ns", "min", "h"] | None = None
    """Of a table's times, if its heading gives none. The default is seconds."""
    origin: tuple[_Latitude, _Longitude] | None = None
    """For a table in degrees: the latitude and longitude at which `x` and `y` are 0."""
    model: Literal["waypoint"] | None = None
    """Each node goes to one random point after another, drawn from the seed."""
    area: Annotated[tuple[Metres, Metres], _OR_ONE] | None = None
    """The width and depth in metres, from the origin, or one side of a square."""
    speed: Annotated[tuple[_Speed, _Speed], _OR_ONE, AfterValidator(_rising)] | None = None
    """In m/s, or the least and the most, between which speeds are uniform at every moment."""
    pause: Annotated[tuple[_Pause, _Pause], _OR_ONE, AfterValidator(_rising)] = (0.0, 0.0)
    """Seconds at each point, or the least and the most."""
    nodes: tuple[Name, ...] | None = None
    """Those to move. By default, a file's own, or those with no position, or all with no path."""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.file:
            if self.model or self.area or self.speed or any(self.pause):
                raise ValueError("a `file` has its own paths; drop it or the keys of the model")
        elif self.time_unit or self.origin:
            raise ValueError("`time_unit` and `origin` need a `file`; add it or drop them")
        elif not (self.model and self.area and self.speed):
            raise ValueError("give a `file`, or `model: waypoint` with an `area` and a `speed`")
        return self

    @property
    def mean_cycle(self) -> float:
        """The seconds from one waypoint to the next, with the pause."""
        (width, depth), speeds = self.area or (1, 1), self.speed or (0, 0)
        gaps = (np.arange(256) + 0.5) / 256  # between two uniform points, with density 2 − 2 gap
        weights = (1 - gaps) / 128
        length = float(weights @ np.hypot(width * gaps[:, None], depth * gaps) @ weights)
        return (2 * length / sum(speeds) if any(speeds) else math.inf) + sum(self.pause) / 2

    def drawn(self, seed: int, node: str, seconds: float, cycle: float) -> tuple[Point, ...]:
        """A path that lasts at least that long. `cycle` is the `mean_cycle`.

        Slow legs last longest, so the usual model slows down as it runs. Here a leg's speed is
        drawn in proportion to its value, which cancels that, and the node starts in the steady
        state (Le Boudec and Vojnović, IEEE/ACM Transactions on Networking, 2006).
        """
        (width, depth), speeds = self.area or (1, 1), self.speed or (0, 0)
        draw = _draws(Stream(seed, "waypoints", node)).__next__

        def somewhere() -> tuple[float, float]:
            return width * draw(), depth * draw()

        def by_size(least: float, most: float) -> float:
            return math.sqrt(least * least + draw() * (most * most - least * least))

        here = there = somewhere()
        if not any(speeds):
            return ((0.0, *here),)
        if draw() * cycle < sum(self.pause) / 2:
            time = by_size(*self.pause) * draw()
            path = [(0.0, *here), (time, *here)]
        else:
            while math.dist(here, there) < draw() * math.hypot(
                width, depth
            ):  # a long leg is likelier
                here, there = somewhere(), somewhere()
            done, speed = draw(), speeds[0] + draw() * (speeds[1] - speeds[0])
            here = (here[0] + done * (there[0] - here[0]), here[1] + done * (there[1] - here[1]))
            path = [(0.0, *here), (time := math.dist(here, there) / speed, *there)]
        while time < seconds:
            if path[-1][1:] != path[-2][1:] and any(self.pause):
                time += self.pause[0] + draw() * (self.pause[1] - self.pause[0])
            else:
                here, there = there, somewhere()
                time += math.dist(here, there) / by_size(*speeds)
            path.append((time, *there))
        return tuple(tuple(round(each, _DIGITS) for each in point) for point in path)


def _draws(stream: Stream) -> Iterator[float]:
    for start in count(0, 256):
        yield from stream.uniform(start, 256).tolist()
