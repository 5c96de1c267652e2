"""What each failure did. A case is the scenario with one part failing, over all its seeds."""

from typing import Any, Literal

from pydantic import Field, computed_field

from qwdr.results import standing
from qwdr.results.tabular import Tabular
from qwdr_coordinator.disk import Record
from qwdr_scenarios.format.fields import omitted_at

State = Literal["cut off", "unstable", "late", "undecided", "met"]
"""A flow's standing, with `late` for `missed`, since a flow with no target can be late too."""
UNMET: tuple[State, ...] = tuple("late" if s == "missed" else s for s in standing.UNMET)
FAILING = UNMET[: UNMET.index("undecided")]
Outcome = Literal[State, "nothing to judge", "not run"]
_BATTERY = ("battery_days", "shortest_lived")


class CaseFlow(Record):
    """A flow after the failure. Delays are in slots."""

    name: str
    state: State | None
    """`late` has a path, and misses a target or loses far more. None has no target, and no harm."""
    harmed: bool
    """Whether it fails, and is worse off than when nothing fails."""
    no_path: bool
    """Whether it is cut off, and no other route could reach its destination either."""
    reason: str | None
    mean_delay: float | None
    on_time: float | None
    delivery_ratio: float | None
    budget_used: float | None
    """Its mean delay, loss or late share, over what its targets allow. The largest counts."""


class Case(Record):
    node: str | None = Field(None, exclude_if=lambda value: value is None)
    link: tuple[str, str] | None = Field(None, exclude_if=lambda value: value is None)
    left_out: tuple[str, ...] = ()
    """The flows that end only at the failed node, or start only there."""
    silenced: tuple[str, ...] = ()
    """The living sources whose only destination is the failed node."""
    error: str | None = None
    """Why a run gave no result."""
    flows: tuple[CaseFlow, ...] = ()
    battery_days: float | None = omitted_at(None)
    """The shortest life of a battery after the failure."""
    shortest_lived: str | None = omitted_at(None)
    """The node that has it."""

    @property
    def label(self) -> str:
        if self.link:
            return f"link {self.link[0]} – {self.link[1]}"
        return f"node {self.node}" if self.node else "no failure"

    def named(self, *states: State) -> list[str]:
        return [flow.name for flow in self.flows if flow.state in states]

    def blamed_for(self, state: State) -> list[str]:
        return [flow.name for flow in self.flows if flow.harmed and flow.state == state]

    @property
    def tightest(self) -> CaseFlow | None:
        """Of the flows that have a path, the one that uses most of what its targets allow."""
        flows = [f for f in self.flows if f.budget_used is not None and f.state != "cut off"]
        return max(flows, key=lambda flow: flow.budget_used or 0, default=None)

    @computed_field  # type: ignore[prop-decorator]
    @property
    def outcome(self) -> Outcome:
        """The worst state of any flow, whether or not the failure is to blame."""
        if not self.flows:
            return "not run" if self.error else "nothing to judge"
        return next((state for state in UNMET if self.named(state)), "met")

    @computed_field  # type: ignore[prop-decorator]
    @property
    def targets_met(self) -> bool:
        """No flow that is judged fails or is undecided."""
        return self.outcome in ("met", "nothing to judge")

    @computed_field  # type: ignore[prop-decorator]
    @property
    def failing(self) -> list[str]:
        return self.named(*FAILING)

    @computed_field  # type: ignore[prop-decorator]
    @property
    def harmed(self) -> list[str]:
        return [flow.name for flow in self.flows if flow.harmed]

    @computed_field  # type: ignore[prop-decorator]
    @property
    def cut_off(self) -> list[str]:
        return self.named("cut off")

    @computed_field  # type: ignore[prop-decorator]
    @property
    def undecided(self) -> list[str]:
        return self.named("undecided")


class Failures(Record, Tabular):
    """The result of `try_failures`: the baseline, and a case for each part that failed."""

    format: int = 1
    scenario: str
    policy: str
    seeds: tuple[int, ...]
    slots: int
    failure_slot: int
    slot_duration: float | None
    notes: tuple[str, ...] = ()
    baseline: Case
    """With nothing failing."""
    cases: tuple[Case, ...]
    """The most harmful first."""

    @computed_field  # type: ignore[prop-decorator]
    @property
    def targets_met(self) -> bool:
        """Whether that holds for the baseline and for every case."""
        return all(case.targets_met for case in (self.baseline, *self.cases))

    def node(self, name: str) -> Case:
        """The case in which this node fails."""
        return {case.node: case for case in self.cases}[name]

    def link(self, a: str, b: str) -> Case:
        """The case in which the link between these nodes fails."""
        return {frozenset(case.link or ()): case for case in self.cases}[frozenset((a, b))]

    @property
    def rows(self) -> list[dict[str, Any]]:
        """One for each flow of each case, and one with no flow for a case that has none."""
        blank = dict.fromkeys(name for name in CaseFlow.model_fields if name != "name")
        return [
            {"failure": case.label, "outcome": case.outcome, "flow": flow and flow.name}
            | (flow.model_dump(exclude={"name"}) if flow else blank | {"reason": case.error})
            | {"silenced": ", ".join(case.silenced) or None}
            | {name: getattr(case, name) for name in _BATTERY if self.baseline.shortest_lived}
            for case in (self.baseline, *self.cases)
            for flow in case.flows or [None]
        ]

    def _caption(self) -> str:
        return f"{self.scenario} under {self.policy}, with failures at slot {self.failure_slot:,}"
