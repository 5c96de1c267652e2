"""The channel between two radios whose rate changes, as they move or fade."""

import math
from bisect import bisect_right
from typing import Literal

import numpy as np

from qwdr_scenarios import limits
from qwdr_scenarios.arrays import Floats, Ints
from qwdr_scenarios.format.channel_models import (
    FAST_FADE,
    ChannelModel,
    Direction,
    Rates,
    Variation,
    scaled_rate,
)
from qwdr_scenarios.format.fields import Model
from qwdr_scenarios.format.processes import moments
from qwdr_scenarios.format.radio import Fades

Steps = tuple[tuple[int, float], ...]  # (slot, the rate from then on), from slot 0
_SAMPLES = 256  # slots, over which a fading link's mean is taken


class Fading(Model):
    """What a fading link needs to find its rate in any slot."""

    fades: Fades
    ranges: tuple[tuple[float, float], ...]
    legs: tuple[tuple[float, ...], ...]
    """A slot, and from then on the offset between the ends and its velocity, both shadowed."""

    def distances(self, legs: Floats, slots: Ints) -> Floats:
        rows = legs[np.searchsorted(legs[:, 0], slots, side="right") - 1]
        apart = rows[:, 1:4] + rows[:, 4:] * (slots - rows[:, 0])[:, None]
        return np.asarray(np.sqrt((apart * apart).sum(axis=1)))

    def rates_at(self, distances: Floats) -> Floats:
        metres, rates = zip(*self.ranges, strict=True)
        return np.asarray(np.array([*rates, 0.0])[np.searchsorted(metres, distances)])

    def expected(self, slots: Ints) -> Floats:
        metres, rates = np.array(self.ranges).T
        needed, law = (
            self.distances(np.array(self.legs), slots)[:, None] / metres,
            self.fades.quantiles,
        )
        return np.asarray((1 - np.searchsorted(law, needed) / len(law)) @ -np.diff(rates, append=0))


class RadioChannel(ChannelModel):
    """That of a `radio` link whose rate changes. It is worked out for a run, and never written."""

    model: Literal["radio"] = "radio"
    steps: Steps
    """Under fading, these are the most that it can have."""
    slots: int
    """Those that its means are over."""
    fading: Fading | None = None

    @property
    def is_random(self) -> bool:  # type: ignore[override]
        return self.fading is not None

    @property
    def is_timed(self) -> bool:
        return len(self.fading.legs) > 1 or any(self.fading.legs[0][4:]) if self.fading else True

    def sampler(self, link: Direction, seed: int) -> Rates:
        starts, rates = np.array(self.steps).T
        starts = starts.astype(np.int64)

        def most(start: int, count: int) -> Floats:
            first, last = np.searchsorted(starts, (start, start + count - 1), side="right")
            if first == last:
                return np.full(count, rates[first - 1])
            return np.repeat(
                rates[first - 1 : last], np.diff([start, *starts[first:last], start + count])
            )

        if not (fading := self.fading):
            return most
        stream, legs, held = link.stream(seed), np.array(fading.legs), fading.fades.coherence

        def faded(start: int, count: int) -> Floats:
            if not (bound := most(start, count)).any():
                return bound
            slots, first = np.arange(start, start + count), start // held
            drawn = fading.fades.stretches(stream, first, int(slots[-1]) // held - first + 1)
            distances = fading.distances(legs, slots) / drawn[slots // held - first]
            return np.asarray(np.minimum(fading.rates_at(distances), bound))

        return faded

    def mean(self, link: Direction) -> float:
        return self.mean_in(link, range(self.slots))

    def mean_in(self, link: Direction, span: range) -> float:
        up, rate = self._while_up(span)
        return up * rate

    def first_rate(self, link: Direction) -> float:
        return self.mean_in(link, range(1))

    def working_rate(self, link: Direction) -> float:
        return self._while_up(range(self.slots))[1]

    def _while_up(self, span: range) -> tuple[float, float]:
        """The share of those slots in which it is within reach, and its mean rate in them."""
        ends = [*(slot for slot, _ in self.steps[1:]), span.stop]
        parts = [
            (first, length, rate)
            for (start, rate), end in zip(self.steps, ends, strict=True)
            if rate and (length := min(end, span.stop) - (first := max(start, span.start))) > 0
        ]
        if not (up := sum(length for _, length, _ in parts)):
            return 0.0, 0.0
        if not self.fading:
            return up / len(span), math.fsum(length * rate for _, length, rate in parts) / up
        firsts, lengths, _ = np.array(parts).T
        passed, places = np.cumsum(lengths), (np.arange(_SAMPLES) + 0.5) * up / _SAMPLES
        slots = places + (firsts + lengths - passed)[np.searchsorted(passed, places)]
        return up / len(span), float(self.fading.expected(slots.astype(np.int64)).mean())

    @property
    def cycle(self) -> float:
        return self.fading.fades.coherence if self.fading else 0.0

    @property
    def has_spells(self) -> bool:
        return self.is_timed or self.cycle > 1

    @property
    def has_long_fades(self) -> bool:
        return self.is_timed or self.cycle > FAST_FADE

    def unforeseen_loss(self, slots: Ints, tries: float, brief: float) -> Floats:
        failing = np.zeros(len(slots))
        if (fading := self.fading) and (held := fading.fades.coherence) <= brief:
            needed = fading.distances(np.array(fading.legs), slots) / fading.ranges[-1][0]
            law = fading.fades.quantiles
            failing = (np.searchsorted(law, needed) / len(law)) ** (1 + (tries - 1) / held)
        return np.where(self._most_at(slots) > 0, failing, np.nan)

    def _most_at(self, slots: Ints) -> Floats:
        starts, rates = np.array(self.steps).T
        return np.asarray(rates[np.searchsorted(starts, slots, side="right") - 1])

    @property
    def peak_rate(self) -> float:
        return max(rate for _, rate in self.steps)

    def holds_until(self, slot: int) -> int:
        following = bisect_right(self.steps, (slot, math.inf))
        if self.fading and self.steps[following - 1][1]:
            return slot + 1
        return self.steps[following][0] if following < len(self.steps) else limits.SLOTS

    def most_in(self, slot: int) -> float:
        return self.steps[bisect_right(self.steps, (slot, math.inf)) - 1][1]

    def scaled(self, factor: float) -> ChannelModel:
        def faster(pairs: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
            return tuple((at, scaled_rate(rate, factor)) for at, rate in pairs)

        fading = self.fading and self.fading.model_copy(
            update={"ranges": faster(self.fading.ranges)}
        )
        return self.model_copy(update={"steps": faster(self.steps), "fading": fading})

    def variation(self, link: Direction, slots: int) -> Variation:
        if not self.is_timed:
            return super().variation(link, slots)
        rates = self._seen(link, 0, np.arange(_SAMPLES) * slots // _SAMPLES)
        persists = slots / len(self.steps) / 2
        return Variation(self.mean(link), moments(rates.tolist())[1], float(rates.min()), persists)

    def states(self, link: Direction, seed: int, span: range, slots: Ints) -> Floats:
        seen, mean = self._seen(link, seed, span.start + slots), self.mean_in(link, span)
        # Held to its own mean, so that a sample cannot miss a link that is seldom up.
        return np.asarray(seen * (mean / seen.mean())) if seen.any() else np.full(len(seen), mean)

    def _seen(self, link: Direction, seed: int, slots: Ints) -> Floats:
        """The rates in these slots, each with a fade of its own."""
        most = self._most_at(slots)
        if not (fading := self.fading):
            return most
        drawn = fading.fades.stretches(link.stream(seed, "states"), 0, len(slots))
        distances = fading.distances(np.array(fading.legs), slots) / drawn
        return np.asarray(np.minimum(fading.rates_at(distances), most))
