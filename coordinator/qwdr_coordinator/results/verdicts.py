"""The one rule for a flow's verdict, whether the evidence is from one run or from several."""

import math
from functools import partial
from typing import Literal, NamedTuple

from qwdr_coordinator.results.changing_targets import TargetBounds
from qwdr_coordinator.results.deadlines import Lateness
from qwdr_coordinator.results.intervals import Interval
from qwdr_scenarios import limits
from qwdr_scenarios.errors import number

Verdict = Literal["met", "missed", "undecided", "unstable"]
_ROUNDING = 1e-12  # so that exactly `max_loss` is not above it
_ROUGH = 20  # times the run's length, beyond which the slots needed are only a guess


class Deadline(NamedTuple):
    slots: float
    reliability: float
    lateness: Lateness
    ci95: Interval | None
    """For the on-time share."""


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
    deadline: Deadline | None = None
    target_bounds: TargetBounds | None = None


class Judgement(NamedTuple):
    verdict: Verdict | None
    reason: str | None = None
    slots_needed: int | None = None


def judge(flow: Evidence) -> Judgement:
    """A flow is `met` only if it is stable, can get through, and surely meets each target."""
    if flow.growing >= 0.5:
        held = _stranded(flow) if flow.stranded else f"{number(flow.queued)} packets are queued"
        return Judgement("unstable", f"Its backlog keeps growing, and {held}.")
    if flow.target is None and flow.deadline is None:
        return Judgement(None)
    if not flow.finished:
        return Judgement(
            "undecided", f"The run has not yet reached its {flow.slots:,} slots.", flow.slots
        )
    if not flow.arrived:
        return Judgement("undecided", "No packet arrived; it needs traffic, or many more slots.")
    found = [_by_deadline(flow, flow.deadline)] if flow.deadline else []
    if flow.target is not None:
        found.append(_by_loss(flow) or _by_delay(flow, flow.target))
    worst = max(found, key=_severity)
    if flow.cut_off and worst.reason and "cut off" not in worst.reason:
        return worst._replace(reason=with_cause(worst.reason, "it is cut off from its destination"))
    return worst


def with_cause(reason: str | None, cause: str | None) -> str | None:
    return f"{reason.removesuffix('.')}; {cause}." if reason and cause else reason


def _severity(found: Judgement) -> tuple[bool, bool, float]:
    return found.verdict == "missed", found.verdict != "met", found.slots_needed or math.inf


def _by_deadline(flow: Evidence, deadline: Deadline) -> Judgement:
    lateness, wanted, ci95 = deadline.lateness, deadline.reliability, deadline.ci95
    within = f"within {_time(flow, deadline.slots)}"
    # With no way through, or no miss allowed, a longer run could not mend a shortfall.
    short = lateness.on_time is not None and lateness.on_time < wanted - _ROUNDING
    if (ci95 and ci95[1] < wanted) or (short and (flow.cut_off or wanted == 1)):
        share = percent(lateness.on_time or 0.0, wanted)
        return Judgement(
            "missed", f"{share} of its packets arrived {within}, and {_exact(wanted)} must."
        )
    if wanted == 1:
        text = "No packet was late, but no run can show 100%; ask for a reliability such as 0.999."
        return Judgement("undecided", text)
    growth = lateness.growth_to_decide(wanted) if lateness.packets else 1.0
    if doubt := _doubt(flow, ci95, growth):
        return doubt
    assert ci95
    if ci95[0] >= wanted:
        return Judgement("met")
    text = f"No packet was late, but there were too few to show {_exact(wanted)} {within}"
    if lateness.late:
        ends = " to ".join(percent(end, wanted) for end in ci95)
        text = f"The reliability of {_exact(wanted)} is inside the 95% interval of {ends} {within}"
    return _undecided(text, 2 * growth * flow.slots)  # twice, since the share will move too


def _doubt(flow: Evidence, ci95: Interval | None, growth: float = 1.0) -> Judgement | None:
    """What withholds `met`, whatever the interval says."""
    if flow.stranded and not flow.cut_off:
        text = f"{_stranded(flow)}, although its sources still have a path"
        if flow.deadline:  # they expire in time
            return _undecided(text, 2 * flow.slots)
        fix = "a longer run would not free them, but a `deadline` would drop them"
        return Judgement("undecided", f"{text}; {fix}.")
    if flow.stranded and flow.deadline is None:
        text = f"{_stranded(flow)}, which is too few so far to pass max_loss"
        return _undecided(text, 2 * flow.slots)
    if flow.cut_off:
        text = "It is cut off from its destination when the run ends, but has lost little so far"
        return _undecided(text, 2 * flow.slots)
    if flow.growing:
        text = f"Its backlog kept growing in {_percent(flow.growing)} of the runs"
        return _undecided(text, 10 * flow.slots)
    if ci95 is None or flow.least_slots:
        # So short a run may have hit the reliability by chance, and then no growth would do.
        slots = growth * flow.slots if growth * flow.slots < limits.SLOTS / 2 else flow.slots
        return _undecided("The run is too short to tell", 2 * max(flow.least_slots, slots))
    return None


def _time(flow: Evidence, slots: float) -> str:
    if flow.slot_duration:
        return f"{number(slots * flow.slot_duration * 1000)} ms"
    return f"{number(slots)} slots"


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
    time, mean = partial(_time, flow), flow.mean or 0.0
    met, missed, last_change = flow.target_bounds or (target, target, None)
    if flow.ci95 and flow.ci95[0] > missed:
        text = f"Its packets wait {time(mean)} on average, queued ones included"
        return Judgement("missed", f"{text}, against a target of {time(missed)}.")
    if doubt := _doubt(flow, flow.ci95):
        return doubt
    assert flow.ci95
    if flow.ci95[1] <= met:
        return Judgement("met")
    if last_change:
        text = (
            f"Its target changes at slot {last_change:,}, and one mean cannot show that each is met"
        )
        fix = "end the run there, or set `warmup` to that slot, to judge one at a time"
        return Judgement("undecided", f"{text}; {fix}.")
    # A margin shrinks with the square root of the run's length, and the mean will move too.
    margin = flow.ci95[1] - mean if mean < target else mean - flow.ci95[0]
    factor = 2 * (margin / max(abs(target - mean), 1e-9 * target)) ** 2
    low, high = time(flow.ci95[0]).split()[0], time(flow.ci95[1])
    text = f"The target of {time(target)} is inside the 95% interval of {low} to {high}"
    # Near the target, a small move in the mean changes that factor many times over.
    guess = f"if the mean stays at {time(mean)}, " if factor > _ROUGH else ""
    return _undecided(text, max(factor, 2) * flow.slots, guess)


def _undecided(why: str, slots: float, guess: str = "") -> Judgement:
    end = "slots would decide it" + "; if it moves, far fewer may" * bool(guess)
    if slots > limits.SLOTS:
        return Judgement("undecided", f"{why}; {guess}not even {limits.SLOTS:,} {end}.")
    step = 10 ** max(0, math.floor(math.log10(slots)) - 1)
    needed = math.ceil(slots / step) * step
    return Judgement("undecided", f"{why}; {guess}about {needed:,} {end}.", needed)


def _stranded(flow: Evidence) -> str:
    packets = "1 packet is" if flow.stranded == 1 else f"{number(flow.stranded)} packets are"
    text = f"{packets} stranded behind a dead link when the run ends"
    return f"{text}, with the destination cut off" if flow.cut_off else text


def percent(share: float | None, reliability: float | None = None) -> str:
    """Rounded down, so that only a whole share reads as 100%, and finely enough to compare."""
    steps = 10 ** min(9, max(3, len(f"{reliability or 0:.9f}".rstrip("0")) - 1))
    return "–" if share is None else f"{100 * math.floor(share * steps + 1e-9) / steps:.10g}%"


def _exact(share: float) -> str:
    return f"{100 * share:.10g}%"


def _percent(share: float, beside: float | None = None) -> str:
    """With enough figures to tell it from the share that it is compared with."""
    figures = 3
    while beside is not None and figures < 12 and f"{share:.{figures}g}" == f"{beside:.{figures}g}":
        figures += 1
    return f"{100 * share:.{figures}g}%"
