"""The one rule for a flow's verdict, whether the evidence is from one run or from several."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import groupby, pairwise
from typing import Literal, NamedTuple

import numpy as np

from qwdr.results.intervals import Interval
from qwdr.results.lateness import Lateness, unseen_share
from qwdr_scenarios import limits
from qwdr_scenarios.arrays import Floats, Ints
from qwdr_scenarios.errors import number
from qwdr_scenarios.network.timeline import Demand, demand_at


class TargetBounds(NamedTuple):
    """For judging one mean delay against a target that events change during the measured slots.

    Each target is for the packets delivered while it holds. No delay is negative, so the mean in a
    phase is at most the run's mean over the phase's share of the packets. That bound can show that
    every target is met. It is too loose for a close call, which is then left undecided.
    """

    met: float
    """A mean of the run at or below this meets the target of every phase."""
    missed: float
    """The least target that its own phase exceeded, or else the largest target."""
    last_change: int


def target_bounds(
    demands: Sequence[Demand], span: range, delays: Floats, packets: Ints
) -> TargetBounds | None:
    """`delays` and `packets` are sums over equal parts of `span`. None if there is one target."""
    measured = [demand_at(demands, span.start), *(d for d in demands if d.slot > span.start)]
    changes = [next(alike) for _, alike in groupby(measured, lambda demand: demand.target)]
    if len(changes) == 1:
        return None
    edges = span.start + np.arange(len(packets) + 1) * len(span) / len(packets)
    phases = pairwise([span.start, *(each.slot for each in changes[1:]), span.stop])
    targets = [each.target for each in changes if each.target]
    met, missed = min(targets), max(targets)
    for demand, (start, end) in zip(changes, phases, strict=True):
        inside = (start <= edges[:-1]) & (edges[1:] <= end)
        if demand.target and packets[(start < edges[1:]) & (edges[:-1] < end)].any():
            met = min(met, demand.target * float(packets[inside].sum() / packets.sum()))
            if delays[inside].sum() > demand.target * packets[inside].sum():
                missed = min(missed, demand.target)
    return TargetBounds(met, missed, changes[-1].slot)


def pooled_bounds(runs: Sequence[TargetBounds | None]) -> TargetBounds | None:
    """What holds in every seed."""
    if not (known := [each for each in runs if each]):
        return None
    met, missed, last_change = zip(*known, strict=True)
    return TargetBounds(min(met), max(missed), last_change[0])


Verdict = Literal["met", "missed", "undecided", "unstable"]
FEWEST_SEEDS = 5  # that are worth pooling
_ROUNDING = 1e-12  # so that exactly `max_loss` is not above it
_ROUGH = 20  # times the run's length, beyond which the slots needed are only a guess
_MARKOV = 20  # Under one seed in this many can be this many times later than the mean of all.
_PHASES = "its random phases, which each seed draws once"
_GEOMETRY = "the paths or shadowing, which each seed draws once"


class OnTime(NamedTuple):
    slots: float
    reliability: float
    lateness: Lateness
    ci95: Interval | None
    """For the on-time share."""


class Obstacle(NamedTuple):
    """Something other than the flow's own figures that rules out `met`."""

    reason: str
    certain: bool = False
    """Whether it is proved that the target cannot be met."""
    slots: float | None = None
    """The length of a run that would show what it does, if any would."""


class PhaseRange(NamedTuple):
    """By how many slots other draws of `phase: random` could shorten or lengthen the delay."""

    less: float
    more: float
    spared: float = 0.0
    """For a deadline or a clash: the largest share of its packets that they could save."""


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
    deadline: OnTime | None = None
    target_bounds: TargetBounds | None = None
    losses: Lateness | None = None
    """None if chance plays no part in what the flow loses."""
    delivery_ci95: Interval | None = None
    obstacle: Obstacle | None = None
    phase_range: PhaseRange | None = None
    seeds: int = 1
    fixed_timeline: bool = False
    most_slots: int = limits.SLOTS
    recorded: bool = False
    draws_geometry: bool = False
    clash: str | None = None

    def widened(self, factor: float) -> "Evidence":
        """With every margin multiplied, which is the evidence at a stricter level."""

        def wide(ends: Interval | None, centre: float | None) -> Interval | None:
            if ends is None or centre is None:
                return ends
            return centre + factor * (ends[0] - centre), centre + factor * (ends[1] - centre)

        due, losses = self.deadline, self.losses
        return self._replace(
            ci95=wide(self.ci95, self.mean),
            deadline=due and due._replace(ci95=wide(due.ci95, due.lateness.on_time)),
            delivery_ci95=wide(self.delivery_ci95, losses.on_time if losses else None),
        )


class Judgement(NamedTuple):
    verdict: Verdict | None
    reason: str | None = None
    slots_needed: int | None = None
    seeds_needed: int | None = None
    helped_by: Literal["slots", "seeds"] | None = None
    """What could change the verdict, however much of it that would take."""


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
    found = [_by_deadline(flow, flow.deadline)] if flow.deadline else []
    if flow.target is not None:
        found += [_by_loss(flow), _by_delay(flow, flow.target)]
    worst = _with_context(flow, max(found, key=_severity))
    if flow.draws_geometry and flow.seeds < FEWEST_SEEDS and not flow.recorded:
        return _of_few_geometries(flow, worst)
    return worst


def _of_few_geometries(flow: Evidence, found: Judgement) -> Judgement:
    """One seed is one flight, and says little of others unless it misses by far."""
    why = (found.reason or "").removesuffix(".")
    if found.verdict == "missed" and _misses_by_far(flow):
        text = f"{why}. That depends on {_GEOMETRY}, so try more, which `--until-decided` adds."
        return Judgement("missed", text, helped_by="seeds")
    if found.verdict == "undecided":
        return found
    seeds = "this seed" if flow.seeds == 1 else f"these {flow.seeds} seeds"
    return _more_seeds(
        flow, f"{why or f'It met its target in {seeds}'}, but that depends on {_GEOMETRY}"
    )


def _misses_by_far(flow: Evidence) -> bool:
    due, factor = flow.deadline, _MARKOV / flow.seeds
    if due and due.lateness.late > factor * (1 - due.reliability) * due.lateness.packets:
        return True
    if flow.target is None:
        return False
    return (flow.mean or 0) > factor * flow.target or _lost(flow) > factor * flow.max_loss


def _with_context(flow: Evidence, worst: Judgement) -> Judgement:
    if flow.obstacle and (worst.verdict != "missed" or (flow.obstacle.certain and worst.helped_by)):
        reason, certain, slots = flow.obstacle
        if slots:
            return _longer(flow, reason, slots)
        return Judgement("missed" if certain else "undecided", f"{reason}.")
    if flow.draws_geometry and flow.seeds > 1:
        return worst
    if flow.cut_off and worst.reason and "cut off" not in worst.reason:
        return worst._replace(reason=with_cause(worst.reason, "it is cut off from its destination"))
    return worst if flow.cut_off else worst._replace(reason=with_cause(worst.reason, flow.clash))


def with_cause(reason: str | None, cause: str | None) -> str | None:
    return f"{reason.removesuffix('.')}; {cause}." if reason and cause else reason


def _severity(found: Judgement) -> tuple[bool, bool, bool, float]:
    """Of two doubts, the one that takes more to settle is the worse."""
    needed = found.slots_needed or found.seeds_needed or math.inf
    return found.verdict == "missed", found.verdict != "met", not found.helped_by, needed


def _by_deadline(flow: Evidence, deadline: OnTime) -> Judgement:
    lateness, wanted, ci95 = deadline.lateness, deadline.reliability, deadline.ci95
    within, on_time = f"within {_time(flow, deadline.slots)}", lateness.on_time or 0.0
    seen = f"{percent(on_time, wanted)} of its packets arrived {within}"
    # With no way through, or no miss allowed, a longer run could not mend a shortfall.
    short = lateness.on_time is not None and on_time < wanted - _ROUNDING
    if (ci95 and ci95[1] < wanted) or (short and (_stays_cut_off(flow) or wanted == 1)):
        text = f"{seen}, and {_exact(wanted)} must"
        return _fell_short(flow, text, on_time, ci95[1] if ci95 else on_time, wanted)
    if wanted == 1:
        text = "No packet was late, but no run can show 100%; ask for a reliability such as 0.999."
        return Judgement("undecided", text)
    by_seeds = _takes_seeds(flow) or (bool(lateness.exposed) and lateness.at_worst <= wanted)
    growth = lateness.growth_to_decide(wanted, by_seeds) if lateness.packets else 1.0
    if doubt := _doubt(flow, ci95, 1 if by_seeds and not flow.fixed_timeline else growth):
        return doubt
    assert ci95
    if ci95[0] >= wanted:
        return Judgement("met")
    text = f"No packet was late, but there were too few to show {_exact(wanted)} {within}"
    if lateness.exposed and lateness.at_worst <= wanted <= on_time:
        text = f"{seen}, but that depends on {_PHASES}"
    elif lateness.late:
        ends = " to ".join(percent(end, wanted) for end in ci95)
        text = f"The reliability of {_exact(wanted)} is inside the 95% interval of {ends} {within}"
    return _undecided(flow, text, 2 * growth, by_seeds)  # twice, since the share will move too


def _fell_short(flow: Evidence, text: str, share: float, best: float, wanted: float) -> Judgement:
    """`missed`, unless other phases could lift this share, which is at most `best`, to `wanted`."""
    spared = flow.phase_range.spared if flow.phase_range else 0
    if flow.seeds > 1 or flow.cut_off or not spared or best + spared < wanted:
        return Judgement("missed", f"{text}.")
    if 1 - share < _MARKOV * (1 - wanted):
        return _more_seeds(flow, f"{text}, but that depends on {_PHASES}")
    fix = "try more seeds, which `--until-decided` adds"
    return Judgement("missed", f"{text}. That depends on {_PHASES}, so {fix}.", helped_by="seeds")


def _doubt(flow: Evidence, ci95: Interval | None, growth: float = 1.0) -> Judgement | None:
    """What withholds `met`, whatever the interval says."""
    if flow.draws_geometry:  # some seeds end out of range, and their stranded packets count as lost
        flow = flow._replace(stranded=0, cut_off=False)
    if flow.stranded and not flow.cut_off:
        text = f"{_stranded(flow)}, although its sources still have a path"
        if flow.deadline:  # they expire in time
            return _longer(flow, text, 2 * flow.slots)
        fix = "a longer run would not free them, but a `deadline` would drop them"
        return Judgement("undecided", f"{text}; {fix}.")
    if flow.stranded and flow.deadline is None:
        text = f"{_stranded(flow)}, which is too few so far to pass max_loss"
        return _longer(flow, text, 2 * flow.slots)
    if flow.cut_off:
        text = "It is cut off from its destination when the run ends, but has lost little so far"
        return _longer(flow, text, 2 * flow.slots)
    if flow.growing:
        text = f"Its backlog kept growing in {_percent(flow.growing)} of the runs"
        if flow.fixed_timeline:
            return Judgement("undecided", f"{text}.")
        return _longer(flow, text, 10 * flow.slots)
    if ci95 is None or flow.least_slots:
        # So short a run may have hit the reliability by chance, and then no growth would do.
        growth = growth if growth * flow.slots < limits.SLOTS / 2 else 1
        least = flow.least_slots / flow.slots / (flow.seeds if flow.fixed_timeline else 1)
        text = "The run is too short to tell" if flow.arrived else "No packet arrived"
        by_seeds = flow.fixed_timeline or (flow.draws_geometry and not flow.least_slots)
        return _undecided(flow, text, 2 * max(least, growth), by_seeds)
    return None


def _time(flow: Evidence, slots: float) -> str:
    if flow.slot_duration:
        return f"{number(slots * flow.slot_duration * 1000)} ms"
    return f"{number(slots)} slots"


def _delivered(flow: Evidence) -> float:
    return 1.0 if flow.delivery_ratio is None else flow.delivery_ratio


def _lost(flow: Evidence) -> float:
    return 1 - _delivered(flow) * (1 - flow.stranded / (flow.arrived or 1))


def _stays_cut_off(flow: Evidence) -> bool:
    """Whether being cut off is the scenario's doing, and not that of some seeds."""
    return flow.cut_off and not flow.draws_geometry


def _by_loss(flow: Evidence) -> Judgement:
    delivered, lost = _delivered(flow), _lost(flow)
    allowed, wanted = f"max_loss allows {_percent(flow.max_loss)}", 1 - flow.max_loss - _ROUNDING
    low, high = flow.delivery_ci95 or (1 - lost, 1 - lost)
    # With no way through, or no loss allowed, a longer run could not mend a shortfall.
    if 1 - lost < wanted and (high < wanted or _stays_cut_off(flow) or not flow.max_loss):
        text = f"{_percent(1 - delivered, beside=flow.max_loss)} of its packets were dropped"
        if delivered >= wanted:
            text = f"{_stranded(flow)}, so {_percent(lost, flow.max_loss)} do not get through"
        if flow.clash and flow.max_loss:
            return _fell_short(flow, f"{text}, and {allowed}", 1 - lost, high, wanted)
        return Judgement("missed", f"{text}, and {allowed}.")
    if low >= wanted or flow.losses is None:
        return Judgement("met")
    if not flow.max_loss:
        text = "No packet was dropped, but no run can show that none ever is"
        return Judgement("undecided", f"{text}; ask for a max_loss such as 0.001.")
    limit = f"max_loss of {_percent(flow.max_loss)}"
    text = f"No packet was dropped, but there were too few to show its {limit}"
    by_phases = bool(flow.losses.exposed) and flow.losses.at_worst <= wanted
    if by_phases and 1 - lost >= wanted:
        text = f"It kept within its {limit}, but that depends on {_PHASES}"
    elif flow.losses.late:
        ends = " to ".join(_percent(max(0.0, 1 - end), flow.max_loss) for end in (high, low))
        text = f"Its {limit} is inside the 95% interval of {ends} for its loss"
    # A run that is too short to lose any would otherwise plan on never losing one.
    growth = flow.losses.growth_to_decide(wanted, bool(flow.clash), flow.max_loss / 3)
    return _undecided(flow, text, 2 * growth, by_phases or _takes_seeds(flow))


def _by_delay(flow: Evidence, target: float) -> Judgement:
    time, mean = partial(_time, flow), flow.mean or 0.0
    met, missed, last_change = flow.target_bounds or (target, target, None)
    less, more, _ = flow.phase_range or PhaseRange(0.0, 0.0)
    # The spread of several seeds shows what phases do, but for those that none of them drew.
    less, more = less * (flow.seeds == 1), more * unseen_share(flow.seeds)
    # Seeds differ too much for a fixed timeline's interval, but seldom by so large a factor.
    by_far = flow.fixed_timeline and flow.seeds == 1 and mean > _MARKOV * missed
    if by_far or (flow.ci95 and flow.ci95[0] - less > missed):
        text = f"Its packets wait {time(mean)} on average, queued ones included"
        return Judgement("missed", f"{text}, against a target of {time(missed)}.")
    if doubt := _doubt(flow, flow.ci95):
        return doubt
    assert flow.ci95
    if flow.ci95[1] + more <= met:
        return Judgement("met")
    if last_change:
        text = (
            f"Its target changes at slot {last_change:,}, and one mean cannot show that each is met"
        )
        fix = "end the run there, or set `warmup` to that slot, to judge one at a time"
        return Judgement("undecided", f"{text}; {fix}.")
    gap = max(target - mean - more, mean - less - target)
    if (less or more) and (gap <= 0 or not flow.ci95[0] <= target < flow.ci95[1]):
        text = f"Its packets wait {time(mean)} on average, but that depends on {_PHASES}"
        # A clash can add many times the room that is left, and that shrinks only as 1 / seeds.
        shrink = more / (target - mean) if flow.clash and mean < target else 0
        return _more_seeds(flow, text, max(4, 2 * shrink))
    # A margin shrinks with the square root of the run's length, and the mean will move too.
    margin = flow.ci95[1] - mean if mean < target else mean - flow.ci95[0]
    factor = 2 * (margin / max(gap, 1e-9 * target)) ** 2
    low, high = time(flow.ci95[0]).split()[0], time(flow.ci95[1])
    text = f"The target of {time(target)} is inside the 95% interval of {low} to {high}"
    # Near the target, a small move in the mean changes that factor many times over.
    guess = f"if the mean stays at {time(mean)}, " if factor > _ROUGH else ""
    return _undecided(flow, text, max(factor, 2), _takes_seeds(flow), guess)


def _takes_seeds(flow: Evidence) -> bool:
    """Whether more slots would measure something else, or leave the seeds as far apart."""
    drawn = flow.draws_geometry or (flow.seeds > 1 and flow.phase_range is not None)
    return flow.fixed_timeline or drawn


def _undecided(
    flow: Evidence, why: str, growth: float, by_seeds: bool, guess: str = ""
) -> Judgement:
    if by_seeds:
        return _more_seeds(flow, why, growth, guess)
    return _longer(flow, why, growth * flow.slots, guess)


def _longer(flow: Evidence, why: str, slots: float, guess: str = "") -> Judgement:
    if flow.recorded:
        return _with_programs(why)
    end = "slots would decide it" + "; if it moves, far fewer may" * bool(guess)
    if slots > limits.SLOTS:
        text = f"{why}; {guess}not even {limits.SLOTS:,} {end}."
        return Judgement("undecided", text, helped_by="slots")
    if (needed := _rounded_up(slots)) > flow.most_slots:
        fix = f"a longer run would decide it, but a trace ends at slot {flow.most_slots:,}"
        return Judgement("undecided", f"{why}; {fix}.")
    return Judgement("undecided", f"{why}; {guess}about {needed:,} {end}.", needed, None, "slots")


def _more_seeds(flow: Evidence, why: str, growth: float = 1.0, guess: str = "") -> Judgement:
    if flow.recorded:
        return _with_programs(why)
    if flow.seeds == 1:  # and one seed says nothing of how far others are from it
        fixed = "events, traces or paths fix its timeline, so " * flow.fixed_timeline
        if flow.draws_geometry:
            fixed = "each seed draws other paths or shadowing, so " * (_GEOMETRY not in why)
        fix = "it needs more seeds and not more slots, and `--until-decided` adds them"
        return Judgement("undecided", f"{why}; {fixed}{fix}.", None, FEWEST_SEEDS, "seeds")
    end = "seeds would decide it" + "; if it moves, far fewer may" * bool(guess)
    if growth * flow.seeds > limits.RUNS:
        text = f"{why}; {guess}not even {limits.RUNS:,} {end}."
        return Judgement("undecided", text, helped_by="seeds")
    needed = _rounded_up(max(FEWEST_SEEDS, growth * flow.seeds))
    return Judgement("undecided", f"{why}; {guess}about {needed:,} {end}.", None, needed, "seeds")


def _with_programs(why: str) -> Judgement:
    """A recording has no more slots, and a real TCP would have answered another seed's losses."""
    return Judgement("undecided", f"{why}; let the programs run for longer.")


def _rounded_up(count: float) -> int:
    """To two figures."""
    step: int = 10 ** max(0, math.floor(math.log10(count)) - 1)
    return math.ceil(count / step - 1e-9) * step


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
