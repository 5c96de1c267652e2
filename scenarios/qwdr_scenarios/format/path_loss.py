"""The channel models whose rate can follow from distance: fading ones, and the steady one."""

import math
from abc import abstractmethod
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from qwdr_scenarios import limits
from qwdr_scenarios.arrays import Floats, Ints
from qwdr_scenarios.draws import Stream
from qwdr_scenarios.format.channel_models import (
    ChannelModel,
    Direction,
    Rates,
    Unrounded,
    scaled_rate,
)
from qwdr_scenarios.format.conversions import SteadyRate
from qwdr_scenarios.format.fields import Positive, Whole


class PathLoss(ChannelModel):
    """A channel whose rate is floor(bandwidth · ln(1 + γ/noise)), with γ scaled by distance."""

    bandwidth: Positive = 1
    """A factor on the rate."""
    noise: Positive = 1
    """The noise power, by which the signal γ is divided."""
    path_loss_exponent: Annotated[float, Field(ge=0, le=10)] = 2
    """The power of the distance by which the signal falls."""
    coherence: Annotated[Whole, Field(ge=1, le=limits.SLOTS)] = 1
    """Slots for which one fading draw holds."""

    @property
    def needs_positions(self) -> bool:
        return self.stated_rate is None

    def path_loss(self, distance: float) -> float:
        return float(distance**self.path_loss_exponent)

    @property
    def has_spells(self) -> bool:
        return self.coherence > 1

    def scaled(self, factor: float) -> ChannelModel:
        if self.stated_rate is not None:
            return self.model_copy(update={"rate": scaled_rate(self.stated_rate, factor)})
        return self.model_copy(update={"bandwidth": self.bandwidth * factor})

    def rates_at(self, link: Direction, amplitudes: Floats) -> Ints:
        return self.unrounded_at(link, amplitudes).astype(np.int64)

    def unrounded_at(self, link: Direction, amplitudes: Floats) -> Floats:
        rates = self.bandwidth * np.log1p(amplitudes * min(link.scale / self.noise, 1e300))
        return np.asarray(np.minimum(rates, limits.LINK_RATE))


class Fading(PathLoss):
    """A subclass gives `amplitudes` and `mean`. Each draw holds for `coherence` slots."""

    @abstractmethod
    def amplitudes(self, stream: Stream, start: int, count: int) -> Floats:
        """Independent draws, with the mean square of a Rayleigh variable of scale 1."""

    def sampler(self, link: Direction, seed: int) -> Rates:
        rates = self.unrounded(link, seed)
        return lambda start, count: rates(start, count).astype(np.int64)

    def unrounded(self, link: Direction, seed: int) -> Unrounded:
        stream, held = link.stream(seed), self.coherence

        def rates(start: int, count: int) -> Floats:
            first, last = start // held, (start + count - 1) // held
            drawn = self.unrounded_at(link, self.amplitudes(stream, first, last - first + 1))
            return drawn if held == 1 else drawn[np.arange(start, start + count) // held - first]

        return rates

    @property
    def cycle(self) -> float:
        return self.coherence

    def sample(self, link: Direction, seed: int, count: int) -> Ints:
        return self.rates_at(link, self.amplitudes(link.stream(seed), 0, count))


class Rayleigh(Fading):
    model: Literal["rayleigh"] = "rayleigh"

    def amplitudes(self, stream: Stream, start: int, count: int) -> Floats:
        return np.asarray(np.sqrt(-2 * np.log(stream.uniform(start, count))))

    def mean(self, link: Direction) -> float:
        return float(self.rates_at(link, amplitude_quantiles(0.0)).mean())


class Rician(Fading):
    model: Literal["rician"]
    k_factor: Annotated[float, Field(ge=0, le=1e6)]
    """Power of the direct path over that of the scattered ones (not in dB)."""

    def amplitudes(self, stream: Stream, start: int, count: int) -> Floats:
        draws = stream.uniform(2 * start, 2 * count)
        scattered, phase = np.sqrt(-2 * np.log(draws[::2])), 2 * np.pi * draws[1::2]
        along = math.sqrt(2 * self.k_factor) + scattered * np.cos(phase)
        amplitude: Floats = np.hypot(along, scattered * np.sin(phase))
        return amplitude / math.sqrt(self.k_factor + 1)

    def mean(self, link: Direction) -> float:
        return float(self.rates_at(link, amplitude_quantiles(self.k_factor)).mean())


def amplitude_quantiles(k: float) -> Floats:
    """Rician amplitudes at the scattered part's quantiles, and its phases if they matter."""
    scattered = np.sqrt(-2 * np.log((np.arange(512) + 0.5) / 512))[:, None]
    phases = np.exp(1j * np.pi * (np.arange(16 if k else 1) + 0.5) / 16)
    return np.asarray(np.abs(math.sqrt(2 * k) + scattered * phases) / math.sqrt(k + 1))


class Fixed(PathLoss):
    """No fading: the rate is `rate`, or else follows from the distance."""

    model: Literal["fixed"]
    rate: SteadyRate | None = None
    """Packets a slot, or a rate with a unit. With it, nodes need no positions."""

    is_random: ClassVar[bool] = False

    def sampler(self, link: Direction, seed: int) -> Rates:
        rate = self.mean(link)
        return lambda start, count: np.full(count, rate)

    def unrounded(self, link: Direction, seed: int) -> Unrounded:
        rate = self.unrounded_at(link, np.ones(1))[0] if self.rate is None else self.rate
        return lambda start, count: np.full(count, rate, np.float64)

    def mean(self, link: Direction) -> float:
        return float(self.rates_at(link, np.ones(1))[0] if self.rate is None else self.rate)

    @property
    def cycle(self) -> float:
        return 0.0

    @property
    def stated_rate(self) -> float | None:
        return self.rate

    def states(self, link: Direction, seed: int, span: range, slots: Ints) -> Floats:
        return np.full(len(slots), self.mean(link))


def steady(rate: float) -> Fixed:
    """The channel of a link with this rate."""
    return Fixed.model_construct(model="fixed", rate=rate)
