"""Addressed randomness: a draw is a function of (seed, purpose, place, index) alone.

Only Philox's raw output is used. numpy keeps that stable between releases, and makes no such
promise for its distributions.
"""

import hashlib
import json
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qwdr_scenarios.arrays import Floats


class Stream:
    """An endless sequence of uniform draws that can be read from any index."""

    def __init__(self, seed: int, purpose: str, *place: str | int) -> None:
        address = json.dumps([seed, purpose, *place]).encode()
        self._key = int.from_bytes(hashlib.sha256(address).digest()[:16], "little")

    def uniform(self, start: int, count: int) -> Floats:
        """Draws `start` to `start + count - 1`, each strictly between 0 and 1."""
        block, skip = divmod(start, 4)  # Philox gives four words for each value of its counter
        raw = np.random.Philox(counter=block, key=self._key).random_raw(skip + count)[skip:]
        raw >>= np.uint64(12)
        draws = np.add(raw.view(np.int64), 0.5, dtype=np.float64)
        draws *= 2.0**-52
        return np.asarray(draws)


class TwoStateChain:
    """An on-off Markov chain that starts in its stationary law and steps once a slot."""

    _CATCH_UP = 1 << 16

    def __init__(self, stream: Stream, mean_on: float, mean_off: float) -> None:
        self._stream = stream
        self._stay_on, self._turn_on = 1 - 1 / mean_on, 1 / mean_off
        self.share_on = mean_on / (mean_on + mean_off)
        self._slot, self._on = 0, False

    def states(self, start: int, count: int) -> NDArray[np.bool_]:
        if start < self._slot:
            self._slot = 0
        while self._slot < start:
            self._advance(min(self._CATCH_UP, start - self._slot))
        return self._advance(count)

    def _advance(self, count: int) -> NDArray[np.bool_]:
        draws = self._stream.uniform(self._slot, count)
        from_on, from_off = draws < self._stay_on, draws < self._turn_on
        if self._slot == 0:
            from_on[0] = from_off[0] = draws[0] < self.share_on
        # A draw sets the state outright, keeps it or flips it, so no loop over slots is needed.
        setter = np.maximum.accumulate(np.where(from_on == from_off, np.arange(1, count + 1), 0))
        flips = np.concatenate(([0], np.cumsum(from_off & ~from_on)))
        last_set = np.concatenate(([self._on], from_on))[setter]
        states: NDArray[np.bool_] = last_set ^ ((flips[1:] - flips[setter]) % 2 == 1)
        self._slot, self._on = self._slot + count, bool(states[-1])
        return states


class Reader:
    """Reads a few slots at a time from a source that is only cheap in blocks."""

    _BLOCK = 256

    def __init__(self, draw: Callable[[int, int], NDArray[Any]]) -> None:
        self._draw = draw
        self._start = 0
        self._values: list[Any] = []

    def read(self, slot: int, count: int) -> list[Any]:
        offset = slot - self._start
        if offset < 0 or offset + count > len(self._values):
            # What is left is kept, so that a Markov chain is only ever read forwards.
            kept = self._values[offset:] if offset >= 0 else []
            self._values = kept + self._draw(slot + len(kept), max(self._BLOCK, count)).tolist()
            self._start, offset = slot, 0
        return self._values[offset : offset + count]

    def put(self, slots: range, slot: int, value: Any) -> None:
        """Replace the value of one of these slots, which are the next to be read."""
        self.read(slots.start, len(slots))
        self._values[slot - self._start] = value
