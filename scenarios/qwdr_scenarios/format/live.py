"""Packets that real programs send, and the addresses of the nodes that run those programs."""

from contextlib import suppress
from functools import cached_property
from ipaddress import IPv4Address
from itertools import pairwise
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from qwdr_scenarios import limits
from qwdr_scenarios.arrays import Ints
from qwdr_scenarios.format.arrival_models import ArrivalModel, Counts, Poisson, Streams
from qwdr_scenarios.format.conversions import ArrivalRate

_Count = Annotated[int, Field(ge=0, le=limits.SLOTS)]


def _host_address(written: str) -> str:
    with suppress(ValueError):
        address = IPv4Address(written.strip())
        if not (address.is_loopback or address.packed[0] == 0 or address.packed[0] >= 224):
            return str(address)
    raise ValueError(f"{written!r} is not the IPv4 address of a host; write one like 10.0.0.1")


Address = Annotated[str, AfterValidator(_host_address)]


class Live(ArrivalModel):
    """Packets come from programs, under `qwdr emulate`. Elsewhere they are Poisson at `rate`."""

    process: Literal["live"]
    rate: ArrivalRate = 0.0
    """The mean rate that policies, the planner and `check` are told to expect."""
    protocol: Literal["tcp", "udp", "icmp", "ack"] | None = None
    """The flow claims only packets of this protocol. `ack` is for TCP's that hold no data."""
    port: Annotated[int, Field(ge=1, le=65535)] | None = None
    """The flow claims only packets that come from this port or go to it."""
    recorded: (
        Annotated[tuple[tuple[_Count, _Count], ...], Field(max_length=limits.RECORDED)] | None
    ) = None
    """Pairs of a slot and its packets, which `qwdr emulate` stores. `load` does not scale them."""

    @model_validator(mode="after")
    def _is_sound(self) -> Self:
        if self.port and self.protocol == "icmp":
            raise ValueError("icmp has no ports; drop `port`")
        if any(a[0] >= b[0] for a, b in pairwise(self.recorded or ())):
            raise ValueError("`recorded` must have each slot once, in rising order")
        return self

    @property
    def live(self) -> Self:
        return self

    @property
    def is_timed(self) -> bool:
        return self.recorded is not None

    def sampler(self, streams: Streams) -> Counts:
        if self.recorded is None:
            return Poisson(rate=0).sampler(streams)

        def counts(rate: float, start: int, count: int) -> Ints:
            found, (slots, packets) = np.zeros(count, np.int64), self._between(start, start + count)
            found[slots - start] = packets
            return found

        return counts

    def mean_at(self, rate: float, start: int, stop: int) -> float:
        if self.recorded is None:
            return rate
        return float(self._between(start, stop)[1].sum()) / (stop - start)

    def _between(self, start: int, stop: int) -> Ints:
        first, last = np.searchsorted(self._columns.rows[0], (start, stop))
        return self._columns.rows[:, first:last]

    @cached_property
    def _columns(self) -> "_Columns":
        return _Columns(np.array(self.recorded, np.int64).reshape(-1, 2).T.copy())

    def with_recording(self, recorded: tuple[tuple[int, int], ...] | None) -> "Live":
        copy = self.model_copy(update={"recorded": recorded})
        vars(copy).pop("_columns", None)
        return copy


class _Columns:
    """Pydantic compares cached values too, and an array's `==` gives no truth value."""

    def __init__(self, rows: Ints) -> None:
        self.rows = rows
