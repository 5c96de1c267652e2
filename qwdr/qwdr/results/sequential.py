"""`--until-decided`: when to stop looking at a case, and how much to run for the next look.

Each look at a 95% interval is another chance to be wrong. So this is the group-sequential design
of Haybittle (British Journal of Radiology, 1971) and Peto et al. (British Journal of Cancer, 1976):
a look may end the study early only with verdicts that hold at 99.9%, and the last is judged at 95%.
An early look adds at most 0.05% to the 2.5% of seeds that pass a target which they should not.
"""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from qwdr.results.intervals import BATCHES
from qwdr.results.pooling import pooled_evidence, student
from qwdr.results.summary import Summary
from qwdr.results.verdicts import FEWEST_SEEDS, Evidence, judge
from qwdr_scenarios import limits
from qwdr_scenarios.errors import InputError

_EARLY_LEVEL, _GROWTH = 0.999, 4
_BUDGET_FACTOR, _LEAST_BUDGET = 100, 1_000_000
MOST_SEEDS = 1000  # since each run has a cost of its own, however short it is


class Effort(NamedTuple):
    slots: int
    seeds: int

    @property
    def cost(self) -> int:
        return self.slots * self.seeds


def check_budget(until_decided: bool, budget: int | None, first: Effort) -> None:
    if budget is not None and not until_decided:
        raise InputError("--budget limits --until-decided; add that, or drop --budget")
    if budget is not None and not (isinstance(budget, int) and budget >= first.cost):
        raise InputError(
            f"--budget {budget}: give a whole number of slots, and at least the {first.cost:,} "
            "of the first look"
        )


class Looks:
    """At one case. Their sizes depend on the results only through the choice of slots or seeds."""

    def __init__(self, first: Effort, budget: int | None, unjudged: Collection[str] = ()) -> None:
        self._first = self._effort = first
        self._budget = budget or max(_BUDGET_FACTOR * first.cost, _LEAST_BUDGET)
        self._unjudged, self._unstable = unjudged, set[str]()
        self.out_of_budget = False

    def after(self, runs: Sequence[Summary]) -> Effort | None:
        """The next look, or None if the verdicts of these runs are the answer."""
        by_flow = zip(*(run.flows for run in runs), strict=True)
        flows = {
            each[0].name: pooled_evidence(each, runs[0])
            for each in by_flow
            if each[0].name not in self._unjudged
        }
        wanted = {self._wanted(name, flow) for name, flow in flows.items()} - {None}
        verdicts = {name: judge(flow) for name, flow in flows.items()}
        self._unstable = {name for name, found in verdicts.items() if found.verdict == "unstable"}
        if runs[0].fixed_timeline and wanted:
            wanted = {"seeds"}
        if wanted and (grown := self._grown("slots" in wanted, "seeds" in wanted)):
            self._effort = grown
            return grown
        self.out_of_budget = any(found.helped_by for found in verdicts.values())
        return None

    def _wanted(self, name: str, flow: Evidence) -> str | None:
        found = judge(flow)
        if found.verdict == "unstable":
            # A long busy period can pass for growth, but not in two looks running.
            if flow.draws_geometry and flow.seeds < FEWEST_SEEDS:
                return "seeds"
            return None if flow.cut_off or name in self._unstable else "slots"
        samples = BATCHES if flow.seeds == 1 else flow.seeds
        strict = judge(flow.widened(student(samples, _EARLY_LEVEL) / student(samples)))
        return found.helped_by or (strict.helped_by if strict.verdict != found.verdict else None)

    def _grown(self, by_slots: bool, by_seeds: bool) -> Effort | None:
        slots, seeds = self._effort
        room = self._budget / self._effort.cost
        factor = _GROWTH if room >= 2 * _GROWTH else room  # so that no look adds little
        if by_seeds:
            share = factor**0.5 if by_slots else factor
            most = min(self._budget // slots, max(MOST_SEEDS, seeds))
            seeds = min(most, max(FEWEST_SEEDS, int(seeds * share)))
        if by_slots:
            cost = min(self._budget, round(self._effort.cost * factor))
            slots = min(limits.SLOTS, max(slots, cost // seeds))
        grown = Effort(slots, seeds)
        return grown if grown.cost > 1.1 * self._effort.cost else None

    def notes(self, stored: bool) -> Iterator[str]:
        """For a single run's summary."""
        slots, seeds = self._effort
        if seeds > 1:
            yield (
                f"--until-decided took {seeds:,} seeds of {slots:,} slots. Delays, shares and "
                "verdicts are over all of them, and counts are those of the first."
                + " The folder holds only that seed; `qwdr sweep --out` stores them all."
                * stored
            )
        elif slots > self._first.slots:
            yield f"--until-decided took {slots:,} slots."
        if self.out_of_budget:
            limit = f"{seeds:,} seeds are the most that it takes; try `qwdr sweep --seeds`"
            if seeds < MOST_SEEDS:
                limit = f"its budget of {self._budget:,} slots is spent; raise --budget"
            yield f"--until-decided left a verdict open, since {limit}."
