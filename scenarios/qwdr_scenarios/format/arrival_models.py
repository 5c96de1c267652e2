"""The arrival processes: how many packets enter at a source in each slot."""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import lru_cache
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field

from qwdr_scenarios import limits
from qwdr_scenarios.arrays import Floats, Ints
from qwdr_scenarios.draws import Stream, TwoStateChain
from qwdr_scenarios.format.conversions import ArrivalChance, ArrivalRate, LinkRate, Phase
from qwdr_scenarios.format.fields import omitted_at
from qwdr_scenarios.format.processes import MeanSlots, Process, Trace, moments

if TYPE_CHECKING:
    from qwdr_scenarios.format.live import Live

Streams = Callable[[str], Stream]  # the source's own, by purpose
Counts = Callable[[float, int, int], Ints]  # from a mean rate, a first slot and a count of slots

_BINS = 1024  # a power of two, so that a draw's bin is exact


class Burstiness(NamedTuple):
    """What the planner needs to know of a source."""

    regularity: float = 0.0
    """From 0 for Poisson arrivals to 1 for evenly spaced ones."""
    bursts: float = 0.0
    """Half of the further variance a slot that bursts add in the long run."""
    peak: float = 1.0
    """The rate during bursts over the mean rate."""


class ArrivalModel(Process):
    """A subclass has a `process` name and a mean `rate`. The defaults are those of Poisson's.

    The load factor and events change the rate, so a method that depends on it is given it.
    """

    most_rate: ClassVar[float] = math.inf
    """The greatest `rate` that may be written, if it is below the limit for all sources."""

    @abstractmethod
    def sampler(self, streams: Streams) -> Counts:
        """A slot's count must be a function of that slot, the rate and the streams alone."""

    @property
    def cycle(self) -> float:
        return 0.0

    @property
    def dispersion(self) -> float:
        """The variance of a slot's arrivals over their mean, bursts aside."""
        return 1.0

    @property
    def peak_factor(self) -> float:
        """The greatest rate that it ever has, over its mean rate."""
        return 1.0

    @property
    def periodic_phase(self) -> float | Literal["random"] | None:
        """The phase of evenly spaced packets, or None if they are not evenly spaced."""
        return None

    @property
    def live(self) -> "Live | None":
        """Which packets it claims, if they come from real programs."""
        return None

    def mean_at(self, rate: float, start: int, stop: int) -> float:
        """The mean in the slots from `start` to `stop` - 1, if its long-run mean is `rate`."""
        return rate

    def burstiness(self, rate: float, slots: int) -> Burstiness:
        return Burstiness()


class Poisson(ArrivalModel):
    process: Literal["poisson"] = "poisson"
    rate: ArrivalRate
    """Mean packets a slot, or a rate with a unit, such as `64kbit/s`."""

    def sampler(self, streams: Streams) -> Counts:
        stream = streams("arrivals")
        return lambda rate, start, count: _poisson(stream.uniform(start, count), rate)


class Bernoulli(ArrivalModel):
    process: Literal["bernoulli"]
    rate: ArrivalChance
    """The chance of one packet in a slot."""

    most_rate: ClassVar[float] = 1

    def sampler(self, streams: Streams) -> Counts:
        stream = streams("arrivals")

        def counts(rate: float, start: int, count: int) -> Ints:
            # A load factor may take the rate past 1.
            return int(rate) + (stream.uniform(start, count) < rate % 1).astype(np.int64)

        return counts

    @property
    def dispersion(self) -> float:
        return 1 - self.rate

    def burstiness(self, rate: float, slots: int) -> Burstiness:
        return Burstiness(regularity=min(rate, 1.0))


class Constant(ArrivalModel):
    process: Literal["constant"]
    rate: ArrivalRate
    """Packets a slot, evenly spaced."""
    phase: Phase = omitted_at(0.0)
    """Slots or a time by which the packets come later, or `random`, drawn for each source."""

    def sampler(self, streams: Streams) -> Counts:
        stream = streams("arrivals")

        def counts(rate: float, start: int, count: int) -> Ints:
            slots = np.arange(start, start + count + 1)
            if self.phase == "random":  # A share of the period stays uniform at any rate.
                return _spread(slots, rate, head_start=stream.uniform(0, 1)[0])
            return _spread(np.asarray(slots - self.phase, np.float64), rate)

        return counts

    @property
    def dispersion(self) -> float:
        return 0.0

    @property
    def periodic_phase(self) -> float | Literal["random"]:
        return self.phase

    def burstiness(self, rate: float, slots: int) -> Burstiness:
        return Burstiness(regularity=1.0)


class OnOff(ArrivalModel):
    """Poisson arrivals during bursts, and none between them."""

    process: Literal["on-off"]
    rate: ArrivalRate
    """Mean packets a slot, over bursts and silences together."""
    mean_on: MeanSlots
    """The mean length of a burst in slots. Lengths are geometric."""
    mean_off: MeanSlots
    """The mean length of a silence in slots."""

    def sampler(self, streams: Streams) -> Counts:
        stream = streams("arrivals")
        bursts = TwoStateChain(streams("bursts"), self.mean_on, self.mean_off)

        def counts(rate: float, start: int, count: int) -> Ints:
            during = _poisson(stream.uniform(start, count), rate / bursts.share_on)
            return during * bursts.states(start, count)

        return counts

    @property
    def cycle(self) -> float:
        return self.mean_on + self.mean_off

    @property
    def spell(self) -> float:
        return self.mean_on

    @property
    def peak_factor(self) -> float:
        return 1 + self.mean_off / self.mean_on

    def burstiness(self, rate: float, slots: int) -> Burstiness:
        on, off = self.mean_on, self.mean_off
        return Burstiness(0.0, rate * rate * off * off / (on + off), (on + off) / on)


class ArrivalTrace(Trace, ArrivalModel):
    process: Literal["trace"]
    values: Annotated[tuple[LinkRate, ...], Field(max_length=limits.TRACE_SLOTS)] = ()
    """One whole number for each slot, written out."""

    of_arrivals: ClassVar[bool] = True

    @property
    def rate(self) -> float:
        return sum(self.values) / max(1, len(self.values))

    def sampler(self, streams: Streams) -> Counts:
        so_far = np.cumsum((0, *self.values))
        length, total = len(self.values), int(so_far[-1])

        def counts(rate: float, start: int, count: int) -> Ints:
            laps, within = np.divmod(np.arange(start, start + count + 1), length)
            return _spread(laps * total + so_far[within], rate / (total / length) if total else 0.0)

        return counts

    @property
    def dispersion(self) -> float:
        return 0.0

    @property
    def peak_factor(self) -> float:
        return max(self.values) / self.rate if any(self.values) else 1.0

    def mean_at(self, rate: float, start: int, stop: int) -> float:
        if rate and (whole := self.rate):
            return rate * (self.mean_between(start, stop) / whole)
        return 0.0  # No event can scale up a trace of zeros.

    def burstiness(self, rate: float, slots: int) -> Burstiness:
        if not any(values := self.values[:slots]):
            return Burstiness()
        mean, variance, persists = moments(values)
        bursts = variance * (0.5 + persists) * rate * rate / (mean * mean)
        return Burstiness(1.0, bursts, max(values) / mean)


def _spread(so_far: Ints | Floats, scale: float, head_start: float = 0.0) -> Ints:
    """Whole packets a slot whose running total follows `so_far` times `scale`."""
    return np.diff(np.floor(so_far * scale + head_start + 1e-9)).astype(np.int64)


def _poisson(draws: Floats, rate: float) -> Ints:
    if rate == 0:
        return np.zeros(len(draws), np.int64)
    least, cumulative = _poisson_table(rate)
    counts: Ints = _poisson_guide(rate).take((draws * _BINS).astype(np.int64))
    unsure = np.flatnonzero(counts < 0)
    counts[unsure] = least + cumulative.searchsorted(draws[unsure])
    return counts


@lru_cache(maxsize=256)
def _poisson_guide(rate: float) -> Ints:
    """By equal bins of the draws, the count of all in it, or −1. That saves most searches."""
    least, cumulative = _poisson_table(rate)
    ends = cumulative.searchsorted(np.arange(_BINS + 1) / _BINS).astype(np.int64)
    return np.where(ends[:-1] == ends[1:], least + ends[:-1], -1)


@lru_cache(maxsize=256)
def _poisson_table(rate: float) -> tuple[int, Floats]:
    """The distribution function over all counts likelier than the smallest draw."""
    reach = 10 * math.sqrt(rate) + 25
    least = max(0, int(rate - reach))
    ratios = math.log(rate) - np.log(np.arange(least + 1, int(rate + reach)))
    logs = np.concatenate(([0.0], np.cumsum(ratios)))
    cumulative = np.cumsum(np.exp(logs - logs.max()))
    return least, cumulative / cumulative[-1]
