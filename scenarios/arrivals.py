"""How many packets enter at a source in each slot."""

import math
from functools import lru_cache

import numpy as np

from scenarios.fields import Model
from scenarios.schema import Arrivals, ArrivalTrace, Bernoulli, Constant, OnOff
from scenarios.streams import Floats, Ints, Stream, TwoStateChain


class Traffic(Model):
    """One source of one flow."""

    flow: str
    node: str
    arrivals: Arrivals
    rates: tuple[tuple[int, float], ...]
    """(slot, mean rate from then on), after the load factor and events."""


class ArrivalProcess:
    def __init__(self, traffic: Traffic, seed: int) -> None:
        self._arrivals = arrivals = traffic.arrivals
        self._rates = traffic.rates
        self._stream = Stream(seed, "arrivals", traffic.flow, traffic.node)
        if isinstance(arrivals, OnOff):
            bursts = Stream(seed, "bursts", traffic.flow, traffic.node)
            self._bursts = TwoStateChain(bursts, arrivals.mean_on, arrivals.mean_off)
        if isinstance(arrivals, ArrivalTrace):
            self._so_far = np.cumsum((0, *arrivals.values))

    def counts(self, start: int, count: int) -> Ints:
        """Arrivals in each of `count` slots from `start`."""
        stop = start + count
        ends = [slot for slot, _ in self._rates[1:]] + [stop]
        pieces = [
            self._at_rate(rate, max(begin, start), min(end, stop))
            for (begin, rate), end in zip(self._rates, ends, strict=True)
            if max(begin, start) < min(end, stop)
        ]
        return np.concatenate(pieces)

    def _at_rate(self, rate: float, start: int, stop: int) -> Ints:
        arrivals, count = self._arrivals, stop - start
        if isinstance(arrivals, Constant):
            return _spread(np.arange(start, stop + 1), rate)
        if isinstance(arrivals, ArrivalTrace):
            length, total = len(self._so_far) - 1, int(self._so_far[-1])
            laps, within = np.divmod(np.arange(start, stop + 1), length)
            scale = rate / (total / length) if total else 0.0
            return _spread(laps * total + self._so_far[within], scale)
        draws = self._stream.uniform(start, count)
        if isinstance(arrivals, Bernoulli):  # a load factor may take the rate past 1
            return int(rate) + (draws < rate % 1).astype(np.int64)
        if isinstance(arrivals, OnOff):
            on = self._bursts.states(start, count)
            return _poisson(draws, rate / self._bursts.share_on) * on
        return _poisson(draws, rate)


def _spread(so_far: Ints, scale: float) -> Ints:
    """Whole packets a slot whose running total follows `so_far` times `scale`."""
    return np.diff(np.floor(so_far * scale + 1e-9)).astype(np.int64)


def _poisson(draws: Floats, rate: float) -> Ints:
    if rate == 0:
        return np.zeros(len(draws), np.int64)
    least, cumulative = _poisson_table(rate)
    return least + np.searchsorted(cumulative, draws).astype(np.int64)


@lru_cache(maxsize=256)
def _poisson_table(rate: float) -> tuple[int, Floats]:
    """The distribution function over all counts likelier than the smallest draw."""
    reach = 10 * math.sqrt(rate) + 25
    least = max(0, int(rate - reach))
    ratios = math.log(rate) - np.log(np.arange(least + 1, int(rate + reach)))
    logs = np.concatenate(([0.0], np.cumsum(ratios)))
    cumulative = np.cumsum(np.exp(logs - logs.max()))
    return least, cumulative / cumulative[-1]
