"""Running changed scenarios on a sweep's workers, for a limited time."""

import time
from collections.abc import Generator, Sequence
from contextlib import suppress
from itertools import chain, zip_longest
from typing import TypeVar

from qwdr.engines.job import Job, Progress, fastest_engine
from qwdr.explanation.case import Case
from qwdr.sweeps.fingerprints import plugin_source, release
from qwdr.sweeps.grid import Setup
from qwdr.sweeps.local import LocalWorkers
from qwdr.sweeps.point import Point
from qwdr.sweeps.results import Outcome
from qwdr_coordinator.results.summary import Summary
from qwdr_scenarios.errors import InputError

_T = TypeVar("_T")
Trial = tuple[Case, Sequence[str], int]  # with the changes to make, and a seed
Task = Generator[list[Trial], list[Summary | None], _T]
"""It yields the trials that it wants, and is sent their results: None if one could not run."""


class Trials:
    def __init__(self, processes: int, seconds: float, progress: Progress) -> None:
        self._progress, self._end = progress, time.monotonic() + seconds
        self._workers = LocalWorkers(processes, release())
        self._setups: dict[tuple[str, ...], Setup | None] = {}
        self.outcomes: dict[str, Outcome] = {}
        self.timed_out = False

    def close(self) -> None:
        self._workers.close()

    @property
    def seconds_left(self) -> float:
        self.timed_out |= (left := self._end - time.monotonic()) <= 0
        return max(0.0, left)

    def finish(self, tasks: Sequence[Task[None]]) -> None:
        """All take their next step together, which keeps the workers busy, until time is up."""
        answers: dict[Task[None], list[Summary | None] | None] = dict.fromkeys(tasks)
        while answers and self.seconds_left:
            asked = {}
            for task, answer in answers.items():
                if not self.seconds_left:  # choosing changes takes time too, in a large network
                    return
                with suppress(StopIteration):
                    trials = next(task) if answer is None else task.send(answer)
                    asked[task] = [self._point(*trial) for trial in trials]
            self._run([point for point in chain(*zip_longest(*asked.values())) if point])
            answers = {
                task: [point and self.outcomes[point.name].summary for point in points]
                for task, points in asked.items()
                if all(point.name in self.outcomes for point in points if point)
            }
        for task, answer in answers.items():  # so that they can note what did finish
            with suppress(StopIteration):
                answer and task.send(answer)

    def _run(self, points: Sequence[Point]) -> None:
        missing = list({p.name: p for p in points if p.name not in self.outcomes}.values())
        planned = len(self.outcomes) + len(missing)
        self._progress(len(self.outcomes), planned)
        try:
            for point, outcome in self._workers.run(missing, self.seconds_left):
                self.outcomes[point.name] = outcome
                self._progress(len(self.outcomes), planned)
        except TimeoutError:
            self._end, self.timed_out = 0.0, True

    def _point(self, case: Case, changes: Sequence[str], seed: int) -> Point | None:
        if (key := case.settings(changes)) not in self._setups:
            self._setups[key] = self._setup(case, changes) if self.seconds_left else None
        return setup.plan([seed])[1][0] if (setup := self._setups[key]) else None

    def _setup(self, case: Case, changes: Sequence[str]) -> Setup | None:
        """None if the scenario cannot take the change, as when a trace is too short for it."""
        allowed = case.allowed
        try:
            scenario = case.load(changes)
            engine = fastest_engine(scenario, allowed)
            Job(engine, allowed).check(scenario, record=False)
        except InputError:
            return None
        return Setup(scenario, {}, engine, allowed, plugin_source(scenario.policy.name), None)
