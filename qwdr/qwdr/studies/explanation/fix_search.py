"""The search for the smallest change of each kind.

A change is first tried on the seed that failed. Arrivals and fading are drawn from the seed and
the names alone, so that is the same traffic. If it helps there, it is tried on fresh seeds.
If the run is too short to show that a change works, it is made longer before a larger is tried.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from operator import itemgetter
from typing import NamedTuple, get_args

from qwdr.results.summary import Summary
from qwdr.studies.explanation import costly_changes, free_changes
from qwdr.studies.explanation.changes import Change, Ladder, Situation
from qwdr.studies.explanation.costly_changes import looser_targets
from qwdr.studies.explanation.criteria import (
    FRESH_SEEDS,
    are_too_short,
    distance,
    failing,
    has_margin,
    if_longer,
    if_recorded_longer,
    mended,
    strain,
    unstable,
)
from qwdr.studies.explanation.explanation import Kind
from qwdr.studies.explanation.rerouting import other_routes
from qwdr.studies.explanation.side_effects import costs
from qwdr.studies.explanation.trials import Task, Trial
from qwdr_scenarios.errors import InputError
from qwdr_scenarios.format.overrides import written

KINDS: tuple[Kind, ...] = get_args(Kind)
FREE = KINDS[: KINDS.index("buffer")]
EASING = KINDS[KINDS.index("target") :]
_LADDERS: dict[Kind, Callable[[Situation], Iterator[Ladder]]] = {
    "slots": free_changes.longer_run,
    "route": other_routes,
    "order": free_changes.other_orders,
    "policy": free_changes.other_policies,
    "dynamic": free_changes.dynamic_routing,
    "retries": free_changes.more_retries,
    "phase": free_changes.random_phases,
    "review": free_changes.other_reviews,
    "buffer": costly_changes.larger_buffers,
    "power": costly_changes.more_power,
    "link": costly_changes.better_links,
    "traffic": costly_changes.less_traffic,
    "load": costly_changes.less_load,
    "target": partial(looser_targets, keep_deadline=False),
    "reliability": partial(looser_targets, keep_deadline=True),
}
_AT_ONCE = 3  # ladders, so that later ones need not be tried if an early one will do
_FIRST_SEEDS = 2  # most changes that fail on fresh seeds fail on these
_ATTEMPTS = 5  # at a confirmation, for each kind
_HEAVIER = 1.05
LONGER = 4  # times, at each step, which halves an interval
_MOST_LONGER = dict.fromkeys(KINDS, 16) | dict.fromkeys(FREE, 64) | {"slots": 1024}
"""Times the scenario's length. The less a change costs the user, the more it is worth."""
_SEED_STEP = 1_000_003  # far from the seeds that a user would try next


class Found(NamedTuple):
    kind: Kind
    change: Change
    summary: Summary
    """On the same traffic."""
    seeds: int = 0
    confirmed: bool = False

    @property
    def rank(self) -> tuple[int, bool, int]:
        return len(failing(self.summary)), not self.confirmed, KINDS.index(self.kind)


def _lasting(change: Change, slots: int) -> Change:
    return change._replace(settings=[*change.settings, written("slots", slots)])


class FixSearch:
    """For one kind. `best` is kept up to date, since time may run out at any step."""

    def __init__(
        self, now: Situation, kind: Kind, is_worth: Callable[[Summary, int], bool]
    ) -> None:
        self._is_worth = is_worth
        self._now, self._kind, self._seed = now, kind, now.summary.seed
        self._fresh = [(self._seed + _SEED_STEP * n) % 2**63 for n in range(1, FRESH_SEEDS + 1)]
        self._kept: list[Found] = []
        self._pending: Found | None = None
        self._attempts = 0
        # A flow that lacks only slots must be given them, whatever else is changed.
        waiting = failing(now.summary) - failing(if_longer(now.summary))
        needed = max((now.summary.flows[f].slots_needed or 0 for f in waiting), default=0)
        times = max(_MOST_LONGER[kind], math.ceil(LONGER * needed / now.summary.slots))
        self._most_slots = min(times, _MOST_LONGER["slots"]) * now.summary.slots
        self.near: list[tuple[tuple[int, float], Found]] = []
        """Free changes that helped but were not enough, each with its distance from the targets."""

    @property
    def best(self) -> Found | None:
        found = [*self._kept, *filter(None, [self._pending])]
        return min(found, key=lambda each: each.rank, default=None)

    def is_hopeful(self) -> bool:
        return bool((best := self.best) and not failing(best.summary))

    def is_solved(self) -> bool:
        return any(each.confirmed and not failing(each.summary) for each in self._kept)

    def task(self) -> Task[None]:
        ladders: list[Ladder] = []
        with suppress(InputError):  # the scenario cannot take this kind, as when it is too large
            ladders += filter(None, _LADDERS[self._kind](self._now))
        hopeful: list[tuple[Ladder, Summary]] = []
        for first in range(0, len(ladders), _AT_ONCE):
            batch = ladders[first : first + _AT_ONCE]
            runs = yield from self._tried([ladder[-1] for ladder in batch])
            for ladder, run in zip(batch, runs, strict=True) if self._kind in FREE else ():
                if run and (left := distance(self._now.summary, run)) and left[0]:
                    self.near.append((left, self._found(ladder[-1], run)))
            hopeful += [(k, r) for k, r in zip(batch, runs, strict=True) if r and self._mends(r)]
            whole = [(ladder, run) for ladder, run in hopeful if not failing(run)]
            hopeful = [(ladder, run) for ladder, run in hopeful if failing(run)]
            if (yield from self._settle(whole)):
                return
        most = min((len(failing(run)) for _, run in hopeful), default=0)
        yield from self._settle([each for each in hopeful if len(failing(each[1])) == most])

    def _trial(self, change: Change, seed: int | None = None) -> Trial:
        return self._now.given, change.settings, self._seed if seed is None else seed

    def _found(self, change: Change, run: Summary) -> Found:
        if run.slots != self._now.summary.slots:
            change = _lasting(change, run.slots)
        return Found(self._kind, change, run)

    def _longer(self, change: Change, run: Summary) -> Task[Summary | None]:
        slots = min(LONGER * run.slots, self._most_slots)
        if slots <= run.slots or not self._now.can_run_longer or not self._is_worth(run, slots):
            return None
        return (yield [self._trial(_lasting(change, slots))])[0]

    def _tried(self, changes: Sequence[Change]) -> Task[list[Summary | None]]:
        """On the same traffic, and for longer while that is likely to show more flows mended."""
        hoped = partial(if_longer, room=0) if self._kind == "slots" else if_longer
        runs = yield [self._trial(change) for change in changes]
        # A target is eased until it is met, since any that is above the mean would be in doubt.
        eased = failing(self._now.summary) if self._kind in EASING else frozenset()
        runs = [run and if_recorded_longer(run, self._now.past_target - eased) for run in runs]
        for i, change in enumerate(changes):
            while (run := runs[i]) and self._mends(hoped(run)) > self._mends(run):
                if not (longer := (yield from self._longer(change, run))):
                    break
                runs[i] = longer
        return runs

    def _mends(self, run: Summary | None) -> frozenset[int]:
        return mended(self._now.summary, run)

    def _settle(self, hopeful: Sequence[tuple[Ladder, Summary]]) -> Task[bool]:
        """Confirm the smallest step that mends what its ladder's largest does."""
        steps: list[tuple[bool, int, bool, int, Ladder, Summary]] = []
        for ladder, run in hopeful:
            self._pending = self._pending or self._found(ladder[-1], run)
            step, run = yield from self._smallest(ladder, run)
            # Among changes of one size, the earlier is the likelier, unless it is near the limit.
            near = strain(run, self._mends(run)) > 0.9
            costly = any(costs(self._now, ladder[step], run))
            steps.append((costly, step, near, len(steps), ladder, run))
        while steps and self._attempts < _ATTEMPTS:
            steps.sort(key=lambda each: each[:4])
            costly, step, near, place, ladder, run = steps.pop(0)
            self._attempts += 1
            if (yield from self._confirm(self._found(ladder[step], run))):
                return True
            # Larger steps, ever faster, so that the attempts can reach the largest.
            while step < len(ladder) - 1:
                step = min(step + 1 + self._attempts // 2, len(ladder) - 1)
                [larger] = yield from self._tried([ladder[step]])
                if larger and self._mends(larger) >= self._mends(run):
                    steps.append((costly, step, near, place, ladder, larger))
                    break
        self._pending = None
        return False

    def _smallest(self, ladder: Ladder, largest: Summary) -> Task[tuple[int, Summary]]:
        low, high, best = 0, len(ladder) - 1, largest
        while low < high:
            middle = (low + high) // 2
            [run] = yield from self._tried([ladder[middle]])
            if run and self._mends(run) >= self._mends(largest):
                high, best = middle, run
                self._pending = self._found(ladder[high], best)
            else:
                low = middle + 1
        return high, best

    def _confirm(self, found: Found) -> Task[bool]:
        if found.summary.recorded:  # only the programs could confirm it, and the search is over
            self._kept.append(found)
            return True
        while True:
            runs, left = [found.summary], failing(found.summary)
            if (yield from self._holds(found, runs)):
                return True
            if not are_too_short(runs, set(range(len(found.summary.flows))) - left):
                return False
            longer = yield from self._longer(found.change, found.summary)
            if not longer or not self._mends(longer) >= self._mends(found.summary):
                return False
            found = self._found(found.change, longer)

    def _holds(self, found: Found, runs: list[Summary]) -> Task[bool]:
        """On fresh seeds, whose results are added to `runs`."""
        left = failing(found.summary)
        for seeds in (self._fresh[:_FIRST_SEEDS], self._fresh[_FIRST_SEEDS:]):
            self._pending = found._replace(seeds=len(runs) - 1)
            fresh = yield [self._trial(found.change, seed) for seed in seeds]
            runs += filter(None, fresh)
            if not all(run and failing(run) <= left for run in fresh):
                self._pending = None
                return False
        self._pending = found._replace(seeds=FRESH_SEEDS)
        confirmed = has_margin(runs, set(range(len(found.summary.flows))) - left)
        confirmed = confirmed and (yield from self._has_headroom(found))
        self._kept.append(found._replace(seeds=FRESH_SEEDS, confirmed=confirmed))
        self._pending = None
        return confirmed

    def _has_headroom(self, found: Found) -> Task[bool]:
        """A slight overload looks stable for long, so the change is tried under more traffic.

        So does one that begins late, so what the events leave at the end is tried from the start.
        """
        given = self._now.given
        for from_start in (False, True)[: 1 + bool(self._now.network.timeline.slots)]:
            trials: list[Trial] = []
            for settings in ([written("slots", found.summary.slots)], found.change.settings):
                scenario = given.load(settings)
                harder = [written("load", _HEAVIER * scenario.load)]
                if from_start:
                    events = sorted(scenario.document()["events"], key=itemgetter("slot"))
                    at_once = [e | {"slot": 0} for e in events if e["slot"] < scenario.slots]
                    harder.append(written("events", at_once))
                trials.append((given, [*settings, *harder], self._seed))
            before, after = map(unstable, (yield trials))
            if not after <= failing(found.summary) | (before - unstable(self._now.summary)):
                return False
        return True
