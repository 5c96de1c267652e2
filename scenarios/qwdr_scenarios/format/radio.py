"""A radio as its data sheet gives it, and the channel between two of them."""

import math
from bisect import bisect_right
from functools import lru_cache
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from qwdr_scenarios import limits
from qwdr_scenarios.arrays import Floats, Ints
from qwdr_scenarios.draws import Stream
from qwdr_scenarios.errors import shown
from qwdr_scenarios.format.channel_models import (
    FAST_FADE,
    ChannelModel,
    Direction,
    Rates,
    Variation,
    scaled_rate,
)
from qwdr_scenarios.format.conversions import Deadline, SteadyRate
from qwdr_scenarios.format.fields import Model, Share, in_units, omitted_at, split_unit
from qwdr_scenarios.format.path_loss import Rician, amplitude_quantiles
from qwdr_scenarios.format.paths import Metres
from qwdr_scenarios.format.processes import moments

Steps = tuple[tuple[int, float], ...]  # (slot, the rate from then on), from slot 0
_LIGHT = 299_792_458.0  # m/s
_HERTZ = {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}
_MILLIWATTS = {"W": 1e3, "mW": 1.0, "uW": 1e-3, "µW": 1e-3}
_TOP = 0.995  # the quantile at which a fade's gain is cut off, so that a link's reach has an end
_SAMPLES = 256  # slots, over which a fading link's mean is taken


def _power(value: object) -> float:
    """In dBm. A bare number above 0 could as well be in mW."""
    number, unit = split_unit(value)
    if unit in _MILLIWATTS and number > 0:
        number, unit = 10 * math.log10(number * _MILLIWATTS[unit]), "dBm"
    if not (unit.lower() == "dbm" or (not unit and number <= 0)) or not -250 <= number <= 100:
        raise ValueError(f"give -250 to 100 dBm with its unit, as in 14dBm, not {shown(value)}")
    return number


def _frequency(value: object) -> float:
    number, unit = split_unit(value)
    hertz = number * {name.lower(): size for name, size in _HERTZ.items()}.get(unit.lower(), 1)
    if unit.lower() not in ("", *map(str.lower, _HERTZ)) or not 1e5 <= hertz <= 1e13:
        raise ValueError(f"give 100 kHz or more with its unit, as in 2.4GHz, not {shown(value)}")
    return hertz


def _decibels(value: object) -> float:
    if not -50 <= (number := float(in_units(value, {"dB": 1, "dBi": 1}))) <= 50:
        raise ValueError(f"give -50 to 50 dB, not {shown(value)}")
    return number


def _written(unit: str) -> PlainSerializer:
    return PlainSerializer(lambda value: f"{repr(value).removesuffix('.0')}{unit}")


_Power = Annotated[float, PlainValidator(_power, json_schema_input_type=str), _written("dBm")]
_Frequency = Annotated[
    float, PlainValidator(_frequency, json_schema_input_type=str), _written("Hz")
]
_Decibels = Annotated[float, PlainValidator(_decibels, json_schema_input_type=float | str)]


class RadioRate(Model):
    sensitivity: _Power
    """The least power at which this rate is received, such as `-90dBm`."""
    rate: SteadyRate
    """Packets a slot, or a rate with a unit. Give what is left after the radio's overheads."""


class Radio(Model):
    power: _Power
    """What each node transmits, such as `14dBm` or `25mW`."""
    frequency: _Frequency
    """Such as `868MHz` or `2.4GHz`."""
    rates: Annotated[tuple[RadioRate, ...], Field(min_length=1, max_length=64)]
    """Each with a `sensitivity` and a `rate`. A link has the highest that its power reaches."""
    path_loss_exponent: Annotated[float, Field(ge=1, le=10)] = 2
    """The power of the distance by which the signal falls beyond a metre. Free space has 2."""
    antenna_gain: _Decibels = omitted_at(0.0)
    """In dBi, at each end."""
    loss: Share = omitted_at(0.0)
    """The chance that a packet is lost within range, besides a link's own `loss`."""
    fading: Literal["rayleigh", "rician"] | None = None
    """Fast fading around the mean power, drawn for each direction."""
    k_factor: Annotated[float, Field(ge=0, le=1e6)] | None = None
    """For `rician`: the power of the direct path over that of the scattered ones (not in dB)."""
    coherence: Deadline = omitted_at(1.0)
    """Slots or a time for which one fade holds."""
    shadowing: _Decibels = omitted_at(0.0)
    """The standard deviation in dB of each pair's shadowing, which the seed draws."""
    shadowing_distance: Metres = omitted_at(50.0)
    """The metres that a pair travels, together, before its shadowing is drawn afresh."""
    links: Literal["listed", "all"] | None = None
    """`all` links every pair that comes within range. It is the default if none is listed."""

    @model_validator(mode="after")
    def _is_sound(self) -> Self:
        if (self.fading == "rician") != (self.k_factor is not None):
            raise ValueError("`fading: rician` and `k_factor` go together; give both")
        if self.shadowing < 0:
            raise ValueError("`shadowing` is a standard deviation; give 0 or more")
        if not any(each.rate for each in self.rates):
            raise ValueError("every rate is 0; give one above that")
        return self

    @property
    def ranges(self) -> tuple[tuple[float, float], ...]:
        """(metres, rate) at the mean power, nearest first, for each rate that is ever the best."""
        at_a_metre = self.power + 2 * self.antenna_gain
        at_a_metre -= 20 * math.log10(4 * math.pi * self.frequency / _LIGHT)
        found: list[tuple[float, float]] = []
        for each in sorted(self.rates, key=lambda each: (each.sensitivity, -each.rate)):
            if each.rate > (found[0][1] if found else 0):
                found.insert(0, (self.stretch(at_a_metre - each.sensitivity), each.rate))
        return tuple(found)

    def stretch(self, decibels: float) -> float:
        """The factor by which that much more power lengthens every range."""
        return float(10 ** (decibels / (10 * self.path_loss_exponent)))

    @property
    def fades(self) -> "Fades | None":
        if not self.fading:
            return None
        return Fades(self.k_factor or 0.0, int(self.coherence), self.path_loss_exponent)


class Fades(NamedTuple):
    k_factor: float
    coherence: int
    exponent: float

    def stretches(self, stream: Stream, start: int, count: int) -> Floats:
        """Independent draws of the factor by which a fade changes every range."""
        law = Rician.model_construct(model="rician", k_factor=self.k_factor)
        gains = law.amplitudes(stream, start, count) ** 2 / 2
        return np.asarray(np.minimum(gains ** (1 / self.exponent), self.quantiles[-1]))

    @property
    def quantiles(self) -> Floats:
        """Equally likely values of that factor, in rising order."""
        return _quantiles(self.k_factor, self.exponent)


@lru_cache(maxsize=16)
def _quantiles(k_factor: float, exponent: float) -> Floats:
    gains = np.sort(amplitude_quantiles(k_factor), axis=None) ** 2 / 2
    return np.asarray(np.minimum(gains, gains[int(_TOP * len(gains))]) ** (1 / exponent))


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

    def unforeseen_loss(self, slots: Ints, tries: float) -> Floats:
        failing = np.zeros(len(slots))
        if (fading := self.fading) and (held := fading.fades.coherence) <= FAST_FADE:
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
