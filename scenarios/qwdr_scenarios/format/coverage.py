"""Which pairs of nodes come within range, and when.

Between two waypoints a pair's squared distance is a quadratic in time, so the slots in which it
crosses a range are found exactly. No work is done for each slot, or for a pair that stays far
apart. A node's position in a slot is the one at its start.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from qwdr_scenarios import limits
from qwdr_scenarios.arrays import Floats, Ints
from qwdr_scenarios.draws import Stream
from qwdr_scenarios.format.path_loss import Fixed, steady
from qwdr_scenarios.format.paths import Point, Track
from qwdr_scenarios.format.radio import Radio
from qwdr_scenarios.format.radio_channel import Fading, RadioChannel, Steps

Pair = tuple[int, int]
_T = TypeVar("_T")
_KEPT = 3
_DEVIATIONS = 3  # at which shadowing is cut off
_SHADOW_STEPS = 8  # in a `shadowing_distance`
_MOST_SLICES, _AT_ONCE = 500, 2**20


class TooLargeError(ValueError):
    """It says which limit is passed."""


class Recent(Generic[_T]):
    """The last few values, by keys that are too large to hash for every link that asks."""

    def __init__(self) -> None:
        self._kept: list[tuple[object, _T]] = []

    def get(self, key: object, make: Callable[[], _T]) -> _T:
        kept = self._kept
        found = next((value for known, value in kept if known == key), None) or make()
        # The key is replaced, since equal tuples compare at once if they hold the same objects.
        self._kept = [(key, found), *(each for each in kept if each[1] is not found)][:_KEPT]
        return found


class Setting(NamedTuple):
    """All that decides where nodes are in each slot."""

    ids: tuple[str, ...]
    paths: tuple[tuple[Point, ...], ...]
    """A node that stands still has one point."""
    slot_duration: float
    slots: int


class Geometry:
    def __init__(self, setting: Setting) -> None:
        self.setting, self.slots = setting, setting.slots
        self.tracks = [Track.of(path, setting.slot_duration) for path in setting.paths]

    def pairs_within(self, reach: float) -> list[Pair]:
        """Those that are ever that close. Raises TooLargeError."""
        found = (
            pair
            for pair in self.candidates(reach)
            if any(rate for _, rate in steps_of(self.legs(*pair), ((reach, 1),), self.slots))
        )
        return list(found)

    def candidates(self, reach: float) -> list[Pair]:
        """Those pairs, and a few more. Raises TooLargeError."""
        nodes, found = len(self.tracks), np.zeros(0, np.int64)
        for low, high in self._boxes(reach):
            for a, b in _near(low, high, reach * (1 + 1e-9)):
                found = np.union1d(found, np.minimum(a, b) * nodes + np.maximum(a, b))
                if len(found) > limits.RADIO_PAIRS:
                    raise TooLargeError(f"over {limits.RADIO_PAIRS:,} pairs of nodes come near")
        return [divmod(pair, nodes) for pair in found.tolist()]

    def _boxes(self, reach: float) -> Iterator[tuple[Floats, Floats]]:
        """For each slice of the run, the corners of a box around each node's way."""
        moving = [n for n, track in enumerate(self.tracks) if len(track.times) > 1]
        end = min(self.slots - 1, max((self.tracks[n].times[-1] for n in moving), default=0))
        longest = max((self._travelled(n, np.array([end]))[0] for n in moving), default=0)
        slices = int(np.clip(math.ceil(min(8 * longest / reach, _MOST_SLICES)), 1, _MOST_SLICES))
        edges = np.linspace(0, end, slices + 1)
        low, high = np.empty((2, len(moving), slices, 3))
        for i, track in enumerate(map(self.tracks.__getitem__, moving)):
            corners, inside = track.at(edges)[0], track.times <= end
            low[i], high[i] = (
                np.minimum(corners[:-1], corners[1:]),
                np.maximum(corners[:-1], corners[1:]),
            )
            # A jump at an edge belongs to the slices on both sides of it.
            for side in ("left", "right"):
                places = np.clip(
                    np.searchsorted(edges, track.times[inside], side) - 1, 0, slices - 1
                )
                np.minimum.at(low[i], places, track.points[inside])
                np.maximum.at(high[i], places, track.points[inside])
        first = np.array([track.points[0] for track in self.tracks])
        for k in range(slices):
            lows, highs = first.copy(), first.copy()
            lows[moving], highs[moving] = low[:, k], high[:, k]
            yield lows, highs

    def _travelled(self, node: int, slots: Floats) -> Floats:
        return np.interp(slots, self.tracks[node].times, self.tracks[node].travelled)

    def legs(self, a: int, b: int, further: Sequence[float] | Floats = ()) -> Floats:
        """Rows of a slot, and from then on the offset between the two and its velocity."""
        first, second = self.tracks[a], self.tracks[b]
        slots = np.unique(np.ceil(np.concatenate(([0.0], first.times, second.times, further))))
        slots = slots[slots < self.slots]
        (here, pace), (there, other) = first.at(slots), second.at(slots)
        return np.column_stack((slots, here - there, pace - other))

    def shadowed_legs(self, a: int, b: int, radio: Radio, seed: int) -> Floats:
        """Shadowing is folded in, as the distance at which the mean power would be the same."""
        times = np.union1d(self.tracks[a].times, self.tracks[b].times)
        times = np.append(times[times < self.slots], self.slots)
        gone = (self._travelled(a, times) + self._travelled(b, times)) / radio.shadowing_distance
        marks = np.arange(1, gone[-1] * _SHADOW_STEPS) / _SHADOW_STEPS
        legs = self.legs(a, b, np.interp(marks, gone, times))
        passed, part = np.divmod(np.interp(legs[:, 0], times, gone), 1)
        stream = Stream(seed, "shadowing", *sorted(self.setting.ids[node] for node in (a, b)))
        size, angle = stream.uniform(0, 2 * int(passed[-1]) + 4).reshape(-1, 2).T
        normal, k = np.sqrt(-2 * np.log(size)) * np.cos(2 * np.pi * angle), passed.astype(np.int64)
        # These weights keep the variance between two draws.
        mixed = normal[k] * np.cos(np.pi / 2 * part) + normal[k + 1] * np.sin(np.pi / 2 * part)
        decibels = radio.shadowing * np.clip(mixed, -_DEVIATIONS, _DEVIATIONS)
        legs[:, 1:] /= (radio.stretch(1) ** decibels)[:, None]
        return legs

    def longest_way(self) -> float:
        end = np.array([float(self.slots)])
        return max(float(self._travelled(n, end)[0]) for n in range(len(self.tracks)))


def _near(low: Floats, high: Floats, reach: float) -> Iterator[tuple[Ints, Ints]]:
    """The pairs of boxes within that reach, by a sweep along the axis that spreads them most."""
    axis = int(low.std(axis=0).argmax())
    order = np.argsort(low[:, axis], kind="stable")
    ahead = np.searchsorted(low[order, axis], high[order, axis] + reach, side="right")
    counts = ahead - np.arange(len(order)) - 1
    parts = np.searchsorted(counts.cumsum(), np.arange(_AT_ONCE, counts.sum(), _AT_ONCE))
    for some in np.split(np.arange(len(order)), parts):
        first = np.repeat(some, counts[some])
        rank = np.arange(len(first)) - np.repeat(counts[some].cumsum() - counts[some], counts[some])
        a, b = order[first], order[first + 1 + rank]
        gaps = np.maximum(np.maximum(low[a] - high[b], low[b] - high[a]), 0)
        close = (gaps * gaps).sum(axis=1) <= reach * reach
        yield a[close], b[close]


def steps_of(legs: Floats, ranges: Sequence[tuple[float, float]], slots: int) -> Steps:
    """`ranges` are as those of a `Radio`."""
    starts, offset, velocity = legs[:, :1], legs[:, 1:4], legs[:, 4:]
    metres, rates = np.array(ranges).T
    speed = (velocity * velocity).sum(axis=1, keepdims=True)  # squared, as is `spare`
    nearest = -(offset * velocity).sum(axis=1, keepdims=True) / np.where(speed, speed, 1)
    spare = metres * metres * (1 + 1e-12) - ((offset + velocity * nearest) ** 2).sum(
        1, keepdims=True
    )
    half = np.where(speed, np.sqrt(np.abs(spare) / np.where(speed, speed, 1)), np.inf)
    ends = np.append(starts[1:], slots)[:, None]
    enters = np.clip(starts + np.ceil(nearest - half), starts, ends)
    leaves = np.where(
        spare < 0, enters, np.clip(starts + np.floor(nearest + half) + 1, enters, ends)
    )
    changes = np.unique(np.concatenate((starts, enters, leaves), axis=None))
    changes = changes[changes < slots]
    leg = np.searchsorted(starts[:, 0], changes, side="right") - 1
    within = (enters[leg] <= changes[:, None]) & (changes[:, None] < leaves[leg])
    found = (within * rates).max(axis=1)
    kept = np.append(True, found[1:] != found[:-1])
    return tuple(zip(changes[kept].astype(np.int64).tolist(), found[kept].tolist(), strict=True))


class Coverage:
    """The links that a radio gives in a geometry."""

    def __init__(self, geometry: Geometry, radio: Radio, seed: int) -> None:
        self.geometry, self._radio, self._seed = geometry, radio, seed
        self._index = {node: i for i, node in enumerate(geometry.setting.ids)}
        self._ranges, self._fades = radio.ranges, radio.fades
        self._top = float(self._fades.quantiles[-1]) if self._fades else 1.0
        self._channels: dict[tuple[int, int, float], Fixed | RadioChannel] = {}
        self._pairs: list[Pair] | None = None

    def pairs(self) -> list[Pair]:
        """Those that ever have a rate. Raises TooLargeError."""
        if self._pairs is None:
            radio = self._radio
            reach = self._ranges[-1][0] * self._top * radio.stretch(_DEVIATIONS * radio.shadowing)
            near = self.geometry.candidates(reach)
            self.check_size(near)
            self._pairs = [pair for pair in near if self._between(*pair, 1).stated_rate != 0]
        return self._pairs

    def check_size(self, pairs: Sequence[Pair]) -> None:
        """Raises TooLargeError."""
        geometry, radio = self.geometry, self._radio
        points = [int((track.times < geometry.slots).sum()) for track in geometry.tracks]
        legs = float(sum(points[a] + points[b] for a, b in pairs))
        if radio.shadowing:
            legs += len(pairs) * geometry.longest_way() / radio.shadowing_distance * _SHADOW_STEPS
        if legs > limits.RADIO_LEGS:
            raise TooLargeError(
                f"the pairs that come near have {legs:,.0f} straight legs between them, "
                f"and the limit is {limits.RADIO_LEGS:,}"
            )

    def channel(self, start: str, end: str, gain: float) -> Fixed | RadioChannel:
        a, b = sorted((self._index[start], self._index[end]))
        return self._between(a, b, gain)

    def _between(self, a: int, b: int, gain: float) -> Fixed | RadioChannel:
        if (a, b, gain) not in self._channels:
            self._channels[a, b, gain] = self._worked_out(a, b, gain)
        return self._channels[a, b, gain]

    def _worked_out(self, a: int, b: int, gain: float) -> Fixed | RadioChannel:
        geometry, radio, fades = self.geometry, self._radio, self._fades
        legs = (
            geometry.shadowed_legs(a, b, radio, self._seed)
            if radio.shadowing
            else geometry.legs(a, b)
        )
        legs[:, 1:] /= radio.stretch(10 * math.log10(gain))
        steps = steps_of(legs, [(m * self._top, rate) for m, rate in self._ranges], geometry.slots)
        if len(steps) == 1 and not (fades and steps[0][1]):
            return steady(steps[0][1] if steps[0][1] % 1 else int(steps[0][1]))
        rows = tuple(map(tuple, legs.tolist()))
        fading = fades and Fading.model_construct(fades=fades, ranges=self._ranges, legs=rows)
        return RadioChannel.model_construct(steps=steps, slots=geometry.slots, fading=fading)
