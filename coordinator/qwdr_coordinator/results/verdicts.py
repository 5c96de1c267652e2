"""The one rule for a flow's verdict, whether the evidence is from one run or from several."""

import math
from typing import Literal, NamedTuple

from qwdr_coordinator.results.intervals import Interval
from qwdr_scenarios import limits
from qwdr_scenarios.errors import number

Verdict = Literal["met", "missed", "undecided", "unstable"]
_ROUNDING = 1e-12  # so that exactly `max_loss` is not above it


class Evidence(NamedTuple):
    """Over several runs, counts and shares are means. Delays and lengths are in slots."""

    target: float | None
    max_loss: float
    growing: float
    """The share of runs in which the backlog kept growing."""
    arrived: float
    queued: float
    stranded: float
    delivery_ratio: float | None
    mean: float | None
    """The mean delay, with the waits of queued packets."""
    ci95: Interval | None
    slots: int
    """The planned length of a run."""
    least_slots: float
    """How long a run must be before it can be `met`, or 0 if it was long enough."""
    finished: bool
    slot_duration: float | None
    cut_off: bool = False


class Judgement(NamedTuple):
    verdict: Verdict | None
    reason: str | None = None
    slots_needed: int | None = None


def judge(flow: Evidence) -> Judgement:
    """A flow is `met` only if it is stable, its packets get through, and they are surely quick."""
    if flow.growing >= 0.5:
        held = _stranded(flow) if flow.stranded else f"{number(flow.queued)} packets are queued"
        return Judgement("unstable", f"Its backlog keeps growing, and {held}.")
    if flow.target is None:
        return Judgement(None)
    if not flow.finished:
        return Judgement(
            "undecided", f"The run has not yet reached its {flow.slots:,} slots.", flow.slots
        )
    if not flow.arrived:
        return Judgement("undecided", "No packet arrived; it needs traffic, or many more slots.")
    return _by_loss(flow) or _by_delay(flow, flow.target)


def with_cause(reason: str | None, cause: str | None) -> str | None:
    return f"{reason.removesuffix('.')}; {cause}." if reason and cause else reason


def _by_loss(flow: Evidence) -> Judgement | None:
    delivered = 1.0 if flow.delivery_ratio is None else flow.delivery_ratio
    lost = 1 - delivered * (1 - flow.stranded / flow.arrived)
    allowed = f"max_loss allows {_percent(flow.max_loss)}"
    if 1 - delivered > flow.max_loss + _ROUNDING:
        dropped = _percent(1 - delivered, beside=flow.max_loss)
        return Judgement("missed", f"{dropped} of its packets were dropped, and {allowed}.")
    if lost > flow.max_loss + _ROUNDING:
        text = f"{_stranded(flow)}, so {_percent(lost, beside=flow.max_loss)} do not get through"
        return Judgement("missed", f"{text}, and {allowed}.")
    return None


def _by_delay(flow: Evidence, target: float) -> Judgement:
    def time(slots: float) -> str:
        if flow.slot_duration:
            return f"{number(slots * flow.slot_duration * 1000)} ms"
        return f"{number(slots)} slots"

    mean = flow.mean or 0.0
    if flow.ci95 and flow.ci95[0] > target:
        text = f"Its packets wait {time(mean)} on average, queued ones included"
        return Judgement("missed", f"{text}, against a target of {time(target)}.")
    if flow.stranded:
        text = f"{_stranded(flow)}, which is too few so far to pass max_loss"
        return _undecided(text, 2 * flow.slots)
    if flow.growing:
        text = f"Its backlog kept growing in {_percent(flow.growing)} of the runs"
        return _undecided(text, 10 * flow.slots)
    if flow.ci95 is None or flow.least_slots:
        return _undecided("The run is too short to tell", 2 * max(flow.least_slots, flow.slots))
    if flow.ci95[1] <= target:
        return Judgement("met")
    # A margin shrinks with the square root of the run's length, and the mean will move too.
    margin = flow.ci95[1] - mean if mean < target else mean - flow.ci95[0]
    factor = 2 * (margin / max(abs(target - mean), 1e-9 * target)) ** 2
    low, high = time(flow.ci95[0]).split()[0], time(flow.ci95[1])
    text = f"The target of {time(target)} is inside the 95% interval of {low} to {high}"
    return _undecided(text, max(factor, 2) * flow.slots)


def _undecided(why: str, slots: float) -> Judgement:
    if slots > limits.SLOTS:
        return Judgement("undecided", f"{why}; not even {limits.SLOTS:,} slots would decide it.")
    step = 10 ** max(0, math.floor(math.log10(slots)) - 1)
    needed = math.ceil(slots / step) * step
    return Judgement("undecided", f"{why}; about {needed:,} slots would decide it.", needed)


def _stranded(flow: Evidence) -> str:
    packets = "1 packet is" if flow.stranded == 1 else f"{number(flow.stranded)} packets are"
    text = f"{packets} stranded behind a dead link when the run ends"
    return f"{text}, with the destination cut off" if flow.cut_off else text


def _percent(share: float, beside: float | None = None) -> str:
    """With enough figures to tell it from the share that it is compared with."""
    figures = 3
    while beside is not None and figures < 12 and f"{share:.{figures}g}" == f"{beside:.{figures}g}":
        figures += 1
    return f"{100 * share:.{figures}g}%"
