"""One source's arrivals in a run: its model, at the rates that the load factor and events give."""

from collections.abc import Iterator

import numpy as np

from qwdr_scenarios.arrays import Ints
from qwdr_scenarios.draws import Stream
from qwdr_scenarios.format.fields import Model
from qwdr_scenarios.format.schema import Arrivals


class Traffic(Model):
    """One source of one flow."""

    flow: str
    node: str
    arrivals: Arrivals
    rates: tuple[tuple[int, float], ...]
    """(slot, mean rate from then on), after the load factor and events."""

    def pieces(self, start: int, stop: int) -> Iterator[tuple[int, int, float]]:
        """The slots from `start` to `stop` - 1, as (start, stop, rate) for each rate in force."""
        ends = [slot for slot, _ in self.rates[1:]] + [stop]
        for (begin, rate), end in zip(self.rates, ends, strict=True):
            if max(begin, start) < min(end, stop):
                yield max(begin, start), min(end, stop), rate

    def silences(self, start: int, stop: int) -> list[tuple[int, int]]:
        """The spans of those slots in which its rate is 0. A pause in its process is not one."""
        if self.arrivals.live:  # programs send whatever the rate says
            return []
        return [(begin, end) for begin, end, rate in self.pieces(start, stop) if not rate]

    def mean_rate(self, start: int, stop: int) -> float:
        """Expected packets a slot from `start` to `stop` - 1. Only those slots of a trace count."""
        mean = 0.0
        for begin, end, rate in self.pieces(start, stop):
            mean += self.arrivals.mean_at(rate, begin, end) * ((end - begin) / (stop - start))
        return mean


class ArrivalProcess:
    def __init__(self, traffic: Traffic, seed: int) -> None:
        self._pieces = traffic.pieces
        self._at_rate = traffic.arrivals.sampler(
            lambda purpose: Stream(seed, purpose, traffic.flow, traffic.node)
        )

    def counts(self, start: int, count: int) -> Ints:
        """Arrivals in each of `count` slots from `start`."""
        pieces = self._pieces(start, start + count)
        return np.concatenate([self._at_rate(rate, at, end - at) for at, end, rate in pieces])
