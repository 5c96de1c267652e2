"""The channel models: a working link's rate in each slot, and any chance of loss that they add."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar, Literal, NamedTuple, Protocol

import numpy as np

from qwdr_scenarios import limits
from qwdr_scenarios.arrays import Floats, Ints
from qwdr_scenarios.draws import Stream
from qwdr_scenarios.format.conversions import TracedRates
from qwdr_scenarios.format.processes import Process, Trace, moments

Rates = Callable[
    [int, int], Ints | Floats
]  # from a first slot and a count of slots, as a new array
Unrounded = Callable[[int, int], Floats]
Chances = Callable[[int, int], Floats]
_SAMPLES = 512  # for a variance
_DRAWS = 16  # behind each state of the capacity analysis
_AT_ONCE = 2**16  # slots
FAST_FADE = 10  # slots. Such a fade is over before routes could follow it.
_BLOCK = 32  # slots, over which a trace's level is measured


class Direction(Protocol):
    """What a model may know of the directed link whose rates it gives."""

    @property
    def scale(self) -> float:
        """The link's gain over its path loss."""

    def stream(self, seed: int, purpose: str = "channel") -> Stream: ...


class Variation(NamedTuple):
    """What the planner needs to know of a link's rate."""

    mean: float
    variance: float
    lowest: float
    """The least rate, or one that it is seldom below."""
    persistence: float
    """The further slots for which a rate persists."""


class LossState(NamedTuple):
    rate: float
    loss: float
    spell: float
    """The mean slots for which it lasts."""


class ChannelModel(Process):
    """A subclass has a `model` name, and gives `sampler`, `mean` and `cycle`.

    All else has a default, which is estimated from those where a model has no formula for it.
    """

    is_random: ClassVar[bool] = True
    """Whether the seed changes its rates."""

    @abstractmethod
    def sampler(self, link: Direction, seed: int) -> Rates:
        """A slot's rate must be a function of that slot and of the link's own streams alone."""

    @abstractmethod
    def mean(self, link: Direction) -> float:
        """The expected rate. The scenario's seed does not change it."""

    def mean_in(self, link: Direction, span: range) -> float:
        return self.mean(link)

    def first_rate(self, link: Direction) -> float:
        """The rate that its transmitter expects when the run starts."""
        return self.mean(link)

    def working_rate(self, link: Direction) -> float:
        """The mean while its ends are within reach of each other, by which policies scale."""
        return self.mean(link)

    def losses(self, link: Direction, seed: int) -> Chances | None:
        """The chance of loss in each slot, for a model that loses packets. No sender is told it."""
        return None

    @property
    def mean_loss(self) -> float:
        """The share of transmissions that it loses on a link that is always busy."""
        return 0.0

    @property
    def least_loss(self) -> float:
        """The same between its bursts."""
        return min((state.loss for state in self.loss_states if state.rate), default=self.mean_loss)

    @property
    def has_long_fades(self) -> bool:
        """Whether it can stay far from its mean for so long that dynamic routes should follow."""
        return self.spell > FAST_FADE

    def unforeseen_loss(self, slots: Ints, tries: float, brief: float) -> Floats:
        """At each slot, the chance that fades of up to `brief` slots would take all those tries.

        It is NaN while the link is out of reach, and 0 if the model itself loses those packets.
        """
        return np.zeros(len(slots))

    @property
    def loss_states(self) -> tuple[LossState, ...]:
        """For the analysis of a model that loses packets: the two states that it moves between."""
        return ()

    def without_losses(self, worth: Callable[[float], float]) -> "ChannelModel":
        """For the analysis: each of `loss_states` has its rate times the `worth` of its loss."""
        return self

    @property
    def peak_rate(self) -> float:
        """No slot has a higher rate."""
        return self.stated_rate or math.inf

    def holds_until(self, slot: int) -> int:
        """The first later slot whose rate may differ from this one's."""
        return slot + 1 if self.stated_rate is None else limits.SLOTS

    def most_in(self, slot: int) -> float:
        """No seed gives that slot a higher rate."""
        return self.peak_rate if self.stated_rate is None else self.stated_rate

    def unrounded(self, link: Direction, seed: int) -> Unrounded:
        """The rates of `sampler` before they are rounded down, for a model that rounds them."""
        rates = self.sampler(link, seed)
        return lambda start, count: rates(start, count).astype(np.float64)

    def scaled(self, factor: float) -> "ChannelModel":
        """For the capacity analysis: the channel whose rate is floor(factor · unrounded rate)."""
        return Scaled(channel=self, factor=factor)

    @property
    def needs_positions(self) -> bool:
        """Whether its rates follow from the link's `scale`."""
        return False

    def path_loss(self, distance: float) -> float:
        return 1.0

    @property
    def stated_rate(self) -> float | None:
        """The one rate that it has on any link in any slot, if it has one."""
        return None

    @property
    def has_spells(self) -> bool:
        """Whether its idle slots can come in runs, for more reason than chance."""
        return self.cycle > 1

    def sample(self, link: Direction, seed: int, count: int) -> Ints | Floats:
        """A rate from each cycle, at a random place in it, in case the model is periodic."""
        rates, step = self.sampler(link, seed), max(1, math.ceil(self.cycle))
        size = max(1, _AT_ONCE // step)
        blocks = ((first, min(size, count - first)) for first in range(0, count, size))
        places = (link.stream(seed, "sample").uniform(0, count) * step).astype(np.int64) % step
        return np.concatenate(
            [rates(i * step, n * step)[np.arange(n) * step + places[i : i + n]] for i, n in blocks]
        )

    def long_run_variance(self, link: Direction) -> float:
        """The variance that each slot adds to a long sum of rates."""
        if not self.is_random:
            return 0.0
        return float(self.sample(link, 0, _SAMPLES).var()) * max(1, self.cycle)

    def variation(self, link: Direction, slots: int) -> Variation:
        mean, sample = self.mean(link), np.sort(self.sample(link, 0, _SAMPLES)).tolist()
        lowest = min(sample[_SAMPLES // 20], mean)
        return Variation(mean, moments(sample)[1], lowest, (max(1, self.cycle) - 1) / 2)

    def states(self, link: Direction, seed: int, span: range, slots: Ints) -> Floats:
        """A rate for each equally likely state of the network, for the capacity analysis.

        Each state has one of `slots`, which count from the start of `span`.
        """
        order = np.argsort(link.stream(seed, "states").uniform(0, len(slots)))
        return self.strata(link, seed, len(slots))[order]

    def strata(self, link: Direction, seed: int, count: int) -> Floats:
        """The mean rate in each of `count` equally likely slices of its law."""
        draws = np.sort(self.sample(link, seed, count * _DRAWS))
        return np.asarray(draws.reshape(count, _DRAWS).mean(axis=1))


class Scaled(ChannelModel):
    """What `scaled` gives for a model with no formula of its own. No scenario can name it."""

    channel: ChannelModel
    factor: float

    def sampler(self, link: Direction, seed: int) -> Rates:
        rates = self.channel.unrounded(link, seed)
        return lambda start, count: (self.factor * rates(start, count)).astype(np.int64)

    def mean(self, link: Direction) -> float:
        return float(self.sample(link, 0, _SAMPLES * _DRAWS).mean())

    @property
    def cycle(self) -> float:
        return self.channel.cycle


class RateTrace(Trace, ChannelModel):
    model: Literal["trace"]
    values: TracedRates = ()
    """One rate for each slot, written out."""

    is_random: ClassVar[bool] = False

    def sampler(self, link: Direction, seed: int) -> Rates:
        values = np.array(self.values, np.float64)
        return lambda start, count: values[np.arange(start, start + count) % len(values)]

    def mean(self, link: Direction) -> float:
        return sum(self.values) / len(self.values)

    def mean_in(self, link: Direction, span: range) -> float:
        return self.mean_between(span.start, span.stop)

    def scaled(self, factor: float) -> ChannelModel:
        return self.model_copy(
            update={"values": tuple(scaled_rate(v, factor) for v in self.values)}
        )

    @property
    def has_spells(self) -> bool:
        return True

    @property
    def has_long_fades(self) -> bool:
        """It has none if it is noise around one level, which nodes need not spend time on."""
        values = np.fromiter(self.values, np.float64, len(self.values))
        values = np.resize(values, (len(values) // _BLOCK + 2) * _BLOCK)
        mean, steps = values.sum() / len(values), values[1:] - values[:-1]
        for far in (values < mean / 2, values > 2 * mean):
            if np.count_nonzero(far) and (far[3:] & far[2:-1] & far[1:-2] & far[:-3]).any():
                return True
        drift = np.abs(values.reshape(-1, _BLOCK).sum(axis=1) / _BLOCK - mean).max()
        return bool(drift > max(0.05 * mean, np.abs(steps).sum() / len(steps)))

    @property
    def peak_rate(self) -> float:
        return max(self.values) or math.inf

    def variation(self, link: Direction, slots: int) -> Variation:
        mean, variance, persists = moments(values := self.values[:slots])
        return Variation(mean, variance, min(values), persists)

    def states(self, link: Direction, seed: int, span: range, slots: Ints) -> Floats:
        values, mean = np.array(self.values[: span.stop], float), self.mean_in(link, span)
        seen = values[(span.start + slots) % len(values)]
        # Held to the trace's own mean, so that a sample cannot miss a link that is seldom up.
        return np.asarray(seen * (mean / seen.mean())) if seen.any() else np.full(len(seen), mean)


def scaled_rate(rate: float, factor: float) -> float:
    return max(rate, int(factor * rate))
