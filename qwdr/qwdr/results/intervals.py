"""Intervals for a mean delay, percentiles, and the test for a growing backlog.

Delays in a queue are correlated and skewed, and a plain Student interval allows for neither. It
fails on the dangerous side: a run that happened to miss the long busy periods has both a low mean
and a low variance. The interval here is that of batch means, with the two adjustments of Skart
(Tafazzoli and Wilson, IIE Transactions, 2011). The variance is inflated for the correlation of
neighbouring batches, and the limits are shifted for their skewness, as in Willink (2005).

Ten batches seldom show their skewness in the very runs where it matters. The packets' own delays
do show it, so the upper limit is also widened by a term of the same order, in which their
skewness stands in. `benchmarks/coverage.py` measures the result on queues with a known mean.
"""

import math
from typing import NamedTuple

import numpy as np

from qwdr_scenarios.arrays import Floats, Ints

Interval = tuple[float, float]

# A fixed number, since choosing it by a test on the same data would narrow the interval.
BATCHES = 10
STUDENT = 2.262  # for 9 degrees of freedom; written out, since the containers have no SciPy
_TAIL_GAIN, _TAIL_CAP = 8.0, 2.0  # fitted on single queues at loads from 0.5 to 0.95
_LEAST_SLOTS, _LEAST_PACKETS, _LEAST_DELAYS = 200, 50, 25
_LEAST_SLOTS_FOR_GROWTH = 1000
_STEADY_RISE = 0.7  # a correlation with time that independent batches reach in one run of 80
_RISES_TO_COME = 20


class Shape(NamedTuple):
    """Of the distribution of single packets' delays."""

    sd: float
    skewness: float


def shape_of(delays: Ints, packets: Ints) -> Shape:
    deviations = delays - np.average(delays, weights=packets)
    variance, third = (float(np.average(deviations**power, weights=packets)) for power in (2, 3))
    return Shape(math.sqrt(variance), third / variance**1.5 if variance > 1e-18 else 0.0)


def least_slots(mean: float, packets: Ints, slots: int, cycle: float) -> float:
    """How many slots must be measured before an interval can be trusted.

    `packets` are counts over equal parts of the `slots` that were. `cycle` is the time in which
    the slowest source or channel that affects the flow passes through its states.
    """
    total, occupied = max(1, int(packets.sum())), max(1, int(np.count_nonzero(packets)))
    sparse = slots * max(_LEAST_PACKETS / total, BATCHES / occupied)
    return max(_LEAST_SLOTS, _LEAST_DELAYS * mean, BATCHES * cycle, sparse)


def batch_means_interval(delays: Floats, packets: Ints, shape: Shape) -> Interval:
    """A 95% interval for the mean delay, from sums over parts of which at least ten hold any."""
    deviations, inflation = batches(delays, packets)
    return interval(float(delays.sum() / packets.sum()), deviations, STUDENT, shape, inflation)


def batches(sums: Floats, packets: Ints) -> tuple[Floats, float]:
    """The batches' deviations from the mean per packet, and the factor for their correlation."""
    mean, total = float(sums.sum() / packets.sum()), int(packets.sum())
    residuals = (sums - mean * packets)[packets > 0]
    starts = np.arange(BATCHES) * len(residuals) // BATCHES
    deviations = np.add.reduceat(residuals, starts) * BATCHES / total
    power = float(deviations @ deviations)
    correlation = max(0.0, float(deviations[1:] @ deviations[:-1]) / power) if power else 0.0
    return deviations, (1 + correlation) / (1 - correlation)


def interval(
    mean: float, deviations: Floats, quantile: float, shape: Shape, inflation: float = 1.0
) -> Interval:
    """From two or more estimates, given as deviations from their mean, and Student's quantile."""
    count = len(deviations)
    variance = float(deviations @ deviations) / (count - 1)
    error = math.sqrt(inflation * variance / count)
    tilt = 0.0
    if count > 2 and variance > 1e-18:
        third = count * float((deviations**3).sum()) / ((count - 1) * (count - 2))
        tilt = third / variance**1.5 / (6 * math.sqrt(count))
    above = max(-_willink(-quantile, tilt) * error, widened(quantile * error, shape))
    return max(0.0, mean - _willink(quantile, tilt) * error), mean + above


def widened(half_width: float, shape: Shape) -> float:
    """The margin above the mean. It tends to `half_width` as the run grows."""
    if shape.skewness <= 0:
        return half_width
    return half_width * (1 + min(_TAIL_CAP, _TAIL_GAIN * shape.skewness * half_width / shape.sd))


def _willink(quantile: float, tilt: float) -> float:
    """The quantile of the t statistic of skewed samples."""
    if abs(tilt) < 1e-9:
        return quantile
    return (math.cbrt(1 + 6 * tilt * (quantile - tilt)) - 1) / (2 * tilt)


def trend(delays: Floats, packets: Ints) -> float | None:
    """The mean delay in the second half of these parts, less that in the first."""
    sums, counts = (each.reshape(2, -1).sum(axis=1) for each in (delays, packets))
    return float(np.diff(sums / counts)[0]) if counts.all() else None


def rise_to_come(delays: Floats, packets: Ints) -> float:
    """How much more the delay may rise, if it has risen steadily from batch to batch.

    Backpressure near capacity needs long queues at every hop, and fills them from the sources on.
    That takes far longer than any one queue needs to settle.
    """
    sums, counts = (each.reshape(BATCHES, -1).sum(axis=1) for each in (delays, packets))
    if not counts.all() or np.ptp(means := sums / counts) == 0:
        return 0.0
    steady = np.corrcoef(means, np.arange(BATCHES))[0, 1] >= _STEADY_RISE
    return _RISES_TO_COME * (trend(delays, packets) or 0.0) if steady else 0.0


def percentile(histogram: Ints, percent: int, late: int = 0) -> int | None:
    """The least delay that this percentage of packets did not exceed. The `late` exceed any."""
    cumulative, total = np.cumsum(histogram), int(histogram.sum())
    rank = -(-(total + late) * percent // 100)
    return int(np.searchsorted(cumulative, rank)) if 0 < rank <= total else None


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


def is_draining(backlog: Floats, arrived: Ints, slots: Ints, queued: int) -> bool:
    """Whether the last backlog is below its peak, by more than chance could explain."""
    peak = float((backlog / np.maximum(slots, 1)).max())
    return queued < 0.95 * peak - 3 * math.sqrt(arrived.max())


def stands_out(backlog: Floats, arrived: Ints, slots: Ints, parts: slice) -> bool:
    """Whether these parts of a run hold a backlog that dwarfs that of all the others."""
    means, inside = backlog / np.maximum(slots, 1), np.zeros(len(slots), bool)
    inside[parts] = True
    peak, usual = float(means[inside].max()), float(means[~inside].max())
    return peak > 4 * usual + math.sqrt(arrived.mean()) / 4
