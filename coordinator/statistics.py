"""Intervals, percentiles and the test for a growing backlog."""

import math

import numpy as np

from scenarios.streams import Floats, Ints

_STUDENT_975 = {20: 2.093, 10: 2.262, 5: 2.776}  # by number of batches
_LEAST_SLOTS, _LEAST_PACKETS = 200, 50
_LEAST_SLOTS_FOR_GROWTH = 1000


def interval(delays: Floats, packets: Ints, slots: int) -> tuple[float, float] | None:
    """A 95% interval for the mean delay by batch means, or None if the run is too short.

    `delays` and `packets` are sums over equal batches that together last `slots`. Batches are
    merged until they are much longer than the delay and neighbouring halves look unrelated.
    """
    if slots < _LEAST_SLOTS or packets.sum() < _LEAST_PACKETS:
        return None
    mean = float(delays.sum() / packets.sum())
    residuals = delays - mean * packets
    for batches, student in _STUDENT_975.items():
        if slots / batches < 5 * mean or np.count_nonzero(_merged(packets, batches)) < batches / 2:
            continue
        if batches > min(_STUDENT_975) and _lag_one(_merged(residuals, 2 * batches)) > 0.15:
            continue
        variance = float((_merged(residuals, batches) ** 2).sum()) / (batches - 1)
        half = student * math.sqrt(variance * batches) / int(packets.sum())
        return max(0.0, mean - half), mean + half
    return None


def percentile(histogram: Ints, percent: int) -> int | None:
    """The least delay that this percentage of packets did not exceed."""
    cumulative = np.cumsum(histogram)
    if not cumulative.any():
        return None
    return int(np.searchsorted(cumulative, -(-int(cumulative[-1]) * percent // 100)))


def keeps_growing(backlog: Floats, arrived: Ints, slots: Ints) -> bool:
    """Whether a backlog rose to the end, by more than chance in the arrivals could explain.

    The arguments are sums over equal parts of the run. Either each of the last five eighths holds
    more than the one before, or the last three do and they dwarf all that came earlier.
    """
    done = int(np.flatnonzero(slots)[-1]) + 1 if slots.any() else 0
    if slots.sum() < _LEAST_SLOTS_FOR_GROWTH or done < 8:
        return False
    cuts = np.arange(8) * done // 8
    means = np.add.reduceat(backlog, cuts) / np.maximum(np.add.reduceat(slots, cuts), 1)
    arrivals = np.add.reduceat(arrived, cuts)
    for first, factor in ((3, 1.25), (5, 4.0)):
        before = means[first] if first == 3 else means[: first + 1].max()
        chance = 3 * math.sqrt(arrivals[first + 1 :].sum())
        if (np.diff(means[first:]) > 0).all() and means[-1] > max(factor * before, before + chance):
            return True
    return False


def _merged(values: Floats | Ints, batches: int) -> Floats:
    return np.asarray(values.reshape(batches, -1).sum(axis=1), np.float64)


def _lag_one(residuals: Floats) -> float:
    power = float((residuals**2).sum())
    return float((residuals[1:] * residuals[:-1]).sum()) / power if power else 0.0
