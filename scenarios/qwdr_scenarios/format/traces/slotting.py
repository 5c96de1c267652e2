"""From packets in time to whole packets in slots, with fractions carried over."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from qwdr_scenarios import limits
from qwdr_scenarios.arrays import Floats

_SLACK = 1e-6  # of a slot or a packet, for the rounding of floats
_FINE = 1000  # Cutting a repeat at a whole slot and packet may change its mean by one part in this.


@dataclass(frozen=True)
class Series:
    """Each row's packets come evenly from its start to its end, or at once. Times are in slots."""

    starts: Floats
    ends: Floats | None
    packets: Floats
    length: float

    def laps(self) -> int:
        """How often to write out a repeating series, so that its fractions are not lost."""
        sizes = [size for size in (self.length, float(self.packets.sum())) if size > _SLACK]
        laps = math.lcm(*(_laps(size) for size in sizes))
        laps = min(laps, math.ceil(_FINE / min(sizes, default=1)))
        return max(1, min(laps, int(limits.TRACE_SLOTS / max(self.length, _SLACK))))

    def in_slots(self, count: int, *, repeat: bool, wraps: bool) -> tuple[int, ...]:
        """`wraps` puts what comes at the very end into the first slot, as the next lap would."""
        edges = np.arange(count + 1.0)
        if self.ends is None:
            edges -= _SLACK  # A packet on an edge belongs to the later slot.
        laps = np.floor(edges / self.length) if repeat else np.zeros(count + 1)
        so_far = laps * self.packets.sum() + self._before(edges - laps * self.length)
        if not wraps:
            so_far[0] = 0
        return tuple(np.diff(np.floor(so_far + _SLACK)).astype(np.int64).tolist())

    def _before(self, times: Floats) -> Floats:
        totals = np.concatenate(([0], np.cumsum(self.packets)))
        if self.ends is None:
            return np.asarray(totals[np.searchsorted(self.starts, times)])
        corners = np.column_stack((self.starts, self.ends)).ravel()
        return np.asarray(np.interp(times, corners, np.repeat(totals, 2)[1:-1]))


def _laps(size: float) -> int:
    near = Fraction(size).limit_denominator(_FINE)
    return near.denominator if abs(near - size) < _SLACK else math.ceil(_FINE / size)


def usual_step(times: Floats) -> tuple[float, bool]:
    """The median time between rows, and whether most rows are that far apart."""
    steps = np.diff(np.unique(times))
    if not len(steps):
        return 0.0, False
    step = float(np.sort(steps)[(len(steps) - 1) // 2])
    return step, bool(np.mean(np.abs(steps - step) <= step / 10) > 0.5)
