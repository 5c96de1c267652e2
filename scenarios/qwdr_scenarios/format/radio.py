"""A radio as its data sheet gives it: its ranges, and how fades change them."""

import math
from functools import lru_cache
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from qwdr_scenarios.arrays import Floats
from qwdr_scenarios.draws import Stream
from qwdr_scenarios.errors import shown
from qwdr_scenarios.format.conversions import Deadline, SteadyRate
from qwdr_scenarios.format.fields import Model, Share, in_units, omitted_at, split_unit
from qwdr_scenarios.format.path_loss import Rician, amplitude_quantiles
from qwdr_scenarios.format.paths import Metres

_LIGHT = 299_792_458.0  # m/s
_HERTZ = {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}
_MILLIWATTS = {"W": 1e3, "mW": 1.0, "uW": 1e-3, "µW": 1e-3}
_TOP = 0.995  # the quantile at which a fade's gain is cut off, so that a link's reach has an end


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
    return PlainSerializer(lambda value: f"{repr(value).removesuffix('.0')}{unit}", return_type=str)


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
