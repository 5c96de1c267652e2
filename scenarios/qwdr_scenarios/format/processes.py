"""What channel models and arrival processes share: their memory, and the keys of a trace.

Each model is one class, which holds its keys and answers every question about its behaviour. No
other code asks which class it has.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from qwdr_scenarios import limits
from qwdr_scenarios.format.fields import Model, Name, Seconds, omitted_at

MeanSlots = Annotated[float, Field(ge=1, le=limits.SLOTS)]


class Process(Model):
    """A number for each slot."""

    @property
    @abstractmethod
    def cycle(self) -> float:
        """The mean slots until it draws its state afresh. It is at most 1 if it has no memory.

        A verdict waits for a run of many cycles, so too small a value makes it overconfident.
        """

    @property
    def spell(self) -> float:
        """The mean slots for which one burst or fade lasts."""
        return self.cycle

    @property
    def trace(self) -> "Trace | None":
        """Its values, if they are tied to slots and not drawn."""
        return None

    @property
    def is_timed(self) -> bool:
        """Whether its law depends on the slot, so that one part of a run is unlike another."""
        return self.trace is not None


class Trace(Process):
    """One number a slot, written out or converted from a file."""

    of_arrivals: ClassVar[bool] = False

    file: str | None = None
    """In place of `values`: a table, relative to the scenario. Loading turns it into `values`."""
    column: Name | None = None
    """Which column of the file to read, when it has several."""
    unit: Name | None = omitted_at(None)
    """The unit of that column, such as `Mbit/s` or `bytes`, if its heading has none."""
    time_column: Name | None = omitted_at(None)
    """Which column gives each row's time."""
    time_unit: Literal["ns", "us", "ms", "s", "min", "h"] | None = omitted_at(None)
    """The unit of the times, if their heading has none."""
    interval: Seconds | None = omitted_at(None)
    """How long each row lasts, such as `1s`, in a file with no times."""
    rows: Literal["slots", "intervals", "events", "totals"] | None = omitted_at(None)
    """Whether a row is one slot, lasts until the next, happens at its time, or is a sum."""
    values: tuple[float, ...] = ()
    repeat: bool = False
    """Start again at the end. Without it, a trace must cover the run."""

    @property
    def cycle(self) -> float:
        return 0.0

    @property
    def trace(self) -> "Trace":
        return self

    def mean_between(self, start: int, stop: int) -> float:
        """The mean value in the slots from `start` to `stop` - 1."""
        (first, skipped), (last, rest) = (divmod(slot, len(self.values)) for slot in (start, stop))
        laps = (last - first) * sum(self.values)
        return (laps + sum(self.values[:rest]) - sum(self.values[:skipped])) / (stop - start)


def moments(values: Sequence[float]) -> tuple[float, float, float]:
    """The mean, the variance, and the slots for which a value persists, by batch means."""
    series, batch = np.array(values, np.float64), math.isqrt(len(values))
    variance = float(series.var())
    batches = series[: len(series) // batch * batch].reshape(-1, batch).mean(axis=1)
    persists = (batch * float(batches.var()) / variance - 1) / 2 if variance else 0.0
    return float(series.mean()), variance, max(persists, 0.0)
