"""What the search may change, and what it knows when it chooses.

Every change is tried by loading it from the text that is printed, on top of the user's own file
and settings. So what is pasted onto `qwdr run` is exactly what was tried.
"""

import logging
import math
import os
import shlex
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from qwdr.results.standing import is_failing, worst_first
from qwdr.results.summary import Summary
from qwdr.studies.explanation.explanation import FlowDiagnosis, Hop
from qwdr_node.policies import BUILT_IN
from qwdr_scenarios.format.overrides import parse_settings, path_to, split_setting, written
from qwdr_scenarios.format.schema import Scenario, Source
from qwdr_scenarios.loading import ScenarioLike, load_quietly
from qwdr_scenarios.network.graph import Network
from qwdr_scenarios.network.timeline import depends_on_length

MOST_FLOWS = 200  # that one change may name, so that it can still be pasted


@dataclass(frozen=True)
class GivenScenario:
    """The scenario to be explained, as the user gave it."""

    source: ScenarioLike
    own: tuple[str, ...]
    """The user's own changes, as arguments for `--set`."""
    allowed: tuple[str, ...]

    def settings(self, changes: Sequence[str]) -> tuple[str, ...]:
        """Without the seed, so that `--seed` can be added, and without what is set again."""
        last: dict[str, str] = {}
        for setting in (*self.own, *changes):
            path = split_setting(setting)[0]
            last.pop(path, None)
            last[path] = setting
        return tuple(setting for path, setting in last.items() if path != "seed")

    def load(self, changes: Sequence[str]) -> Scenario:
        with _no_notes():
            return load_quietly(self.source, parse_settings(self.settings(changes)))

    def command(self, changes: Sequence[str], run: Summary) -> str | None:
        policy = run.policy
        if not isinstance(self.source, str | os.PathLike):
            return None
        file = os.fspath(self.source)
        words = ["qwdr", "emulate" if run.recorded else "run", "./" * file.startswith("-") + file]
        words += ["--allow-policy", policy] * (policy not in BUILT_IN)
        for setting in self.settings(changes):
            words += ["--set", setting]
        return shlex.join(words)


@contextmanager
def _no_notes() -> Iterator[None]:
    """Notes on a change that is only being tried would confuse."""

    def silent(record: logging.LogRecord) -> bool:
        return False

    logging.getLogger("qwdr").addFilter(silent)
    try:
        yield
    finally:
        logging.getLogger("qwdr").removeFilter(silent)


class Change(NamedTuple):
    description: str
    settings: Sequence[str]


Ladder = list[Change]
"""One change in growing sizes. Many have only one size."""


@dataclass
class Situation:
    given: GivenScenario
    network: Network
    summary: Summary
    flows: Sequence[FlowDiagnosis]
    modelled: Summary | None = None
    """For a run with programs: `summary` without what only they saw, which no trial can show."""
    past_target: frozenset[int] = frozenset()
    """The flows that failed for more than a wide interval, before any change was made."""
    _paths: dict[tuple[str, int, str], str] = field(default_factory=dict)

    @property
    def scenario(self) -> Scenario:
        return self.network.scenario

    @cached_property
    def document(self) -> dict[str, Any]:
        return self.scenario.document()

    @cached_property
    def can_run_longer(self) -> bool:
        """A longer run that dilutes an outage would pass for a fix."""
        return not depends_on_length(self.scenario)

    @cached_property
    def failing(self) -> list[int]:
        return [f for f in worst_first(self.summary) if is_failing(self.summary.flows[f])]

    @cached_property
    def trouble(self) -> list[tuple[int, Hop, float]]:
        """The failing flows' hops, each with its part in the waits and losses, the worst first."""
        found = []
        for f in self.failing:
            flow, arrived = self.flows[f], max(1, self.summary.flows[f].arrived)
            for hop in flow.hops:
                gone = hop.queued + hop.dropped.total
                found.append(
                    (f, hop, (hop.mean_wait or 0) / (flow.mean_delay or 1) + gone / arrived)
                )
        return sorted(found, key=lambda each: -each[2])

    @cached_property
    def competitors(self) -> list[int]:
        """The flows that held the air where others had trouble, the worst first."""
        index = {flow.name: f for f, flow in enumerate(self.flows)}
        blame: dict[int, float] = defaultdict(float)
        for f, hop, part in self.trouble:
            for holder in hop.air:
                if index[holder.flow] != f:
                    blame[index[holder.flow]] += part * holder.share
        return sorted(blame, key=lambda f: -blame[f])

    def setting(self, section: str, position: int, key: str, value: object) -> str:
        if (place := (section, position, key)) not in self._paths:
            self._paths[place] = path_to(self.document, *place)
        return written(self._paths[place], value)

    def parts(self, f: int) -> list[tuple[str, Source]]:
        """The flow and each of its `sources`, with the start of their keys."""
        flow = self.scenario.flows[f]
        return [("", flow), *((f"sources.{i}.", s) for i, s in enumerate(flow.sources or ()))]

    def at_source(self, f: int, source: int, key: str, value: object) -> str:
        inside = f"sources.{source}." if self.scenario.flows[f].sources else ""
        return self.setting("flows", f, inside + key, value)


def rounded(value: float, figures: int = 3, up: bool = False) -> float:
    """A number that is short enough to read, and an integer if it is whole."""
    if value and up:
        step = 10.0 ** (math.floor(math.log10(value)) - figures + 1)
        value = math.ceil(value / step - 1e-9) * step
    value = float(f"{value:.{figures}g}")
    return int(value) if value.is_integer() else value
