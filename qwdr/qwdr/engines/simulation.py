"""One run of a scenario: its policy, network and engine, resolved once, and its results so far.

An engine plays reviews and hands them over a `Window` at a time. The totals depend on where windows
end, so single steps are joined into the windows that an unbroken run would have had.
"""

import logging
import time
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal, Protocol, Self

from qwdr.engines.edge import Edge
from qwdr.engines.job import Job, fastest_engine, network_under
from qwdr.engines.memory import MemoryEngine
from qwdr.engines.plugins import allow
from qwdr.engines.recorder import Recorder, check_record
from qwdr.results.migration import judged_today
from qwdr.results.stored import StoredRun
from qwdr.results.summary import Summary
from qwdr_broker.address import BrokerAddress
from qwdr_coordinator.disk import lock_folder
from qwdr_coordinator.review_periods import ReviewPeriods
from qwdr_coordinator.window import Checkpoint, Window
from qwdr_node.policies import AnyPolicy
from qwdr_scenarios.errors import BeyondCompiledError, InputError, RunError
from qwdr_scenarios.format.schema import Scenario
from qwdr_scenarios.loading import ScenarioLike, load
from qwdr_scenarios.network.graph import Network


class _Engine(Protocol):
    def play_window(self, end: int) -> Window:
        """The reviews that begin before this slot, or to the end of the window if that is sooner.

        They are good only until the next call.
        """


def new_engine(
    name: str,
    network: Network,
    policy: AnyPolicy,
    start: Checkpoint,
    record: bool = False,
    on_review: Callable[[int], None] = lambda slot: None,
    edge: Edge | None = None,
) -> _Engine:
    if name == "fast":
        from qwdr.engines.fast.engine import FastEngine

        return FastEngine(network, policy, start, edge)
    return MemoryEngine(network, policy, start, record, on_review, edge)


class Simulation:
    """A run that can be played a review at a time, on the `memory` or the `fast` engine.

    The arguments are those of `run`, and the engine is the fastest that can run the policy unless
    one is named. However it is stepped, it ends with the results that `run` gives.
    """

    def __init__(
        self,
        scenario: ScenarioLike,
        *,
        engine: Literal["memory", "fast"] | None = None,
        policy: str | None = None,
        slots: int | None = None,
        seed: int | None = None,
        settings: Mapping[str, Any] | None = None,
        allow_policy: Collection[str] = (),
    ) -> None:
        if engine not in (None, "memory", "fast"):
            raise InputError(f"engine {engine!r} cannot be stepped; use 'memory' or 'fast'")
        loaded = load(scenario, policy=policy, slots=slots, seed=seed, settings=settings)
        allowed = allow(allow_policy, policy)
        self._begin(loaded, Job(engine or fastest_engine(loaded, allowed), allowed))

    @classmethod
    def for_job(
        cls,
        scenario: Scenario,
        job: Job,
        record: bool = False,
        optimality: bool = False,
        stored: StoredRun | None = None,
    ) -> Self:
        simulation = cls.__new__(cls)
        simulation._begin(scenario, job, record, optimality, stored)
        return simulation

    def _begin(
        self,
        scenario: Scenario,
        job: Job,
        record: bool = False,
        optimality: bool = False,
        stored: StoredRun | None = None,
    ) -> None:
        self._job, self._policy = job, job.check(scenario, record)
        if isinstance(job.broker, BrokerAddress):
            from qwdr_broker.mqtt import probe

            probe(job.broker)
        self.network = network_under(scenario, self._policy)
        self.recorder = (
            Recorder.reopen(stored, self.network, job.engine)
            if stored
            else Recorder(self.network, job.engine, record, optimality)
        )
        self._periods = ReviewPeriods(self.network)
        self._engine: _Engine | None = None
        self._open: Window | None = None  # the steps that do not yet make a whole window
        self._failure: BaseException | None = None

    @property
    def slot(self) -> int:
        """The slots that have been played."""
        return int(self._open.slots[-1]) if self._open else self.recorder.statistics.slot

    @property
    def finished(self) -> bool:
        """Whether all of the scenario's slots have been played."""
        return self.recorder.finished

    def step(self) -> None:
        """Play one review, which lasts a slot or more. Raises RunError if the run is finished."""
        self._play(self.slot + 1)

    def summary(self) -> Summary:
        """The results so far. No flow is `met` or `missed` until the run is finished."""
        return self.recorder.summary(self._open)

    def run(self) -> Summary:
        """Play all the remaining reviews, which is quicker than stepping, and give the results."""
        slots = self.network.scenario.slots
        if self._job.engine == "mqtt" and not self.finished:
            return self._run_on_broker()
        # Agents report after each review, but compiled code must be stepped to keep a pace.
        stepped = self._job.pace and self._job.engine == "fast"
        self._reported = self.slot, time.monotonic()
        while not self.finished:
            self._play(self.slot + 1 if stepped else slots)
            self._report(self.slot)
        return self.summary()

    def step_as_compiled(self) -> Window:
        """`step`, for a trial of a policy: it gives the review, and agents never take over."""
        return self._play(self.slot + 1, falls_back=False)

    def _play(self, end: int, falls_back: bool = True) -> Window:
        if self.finished:
            raise RunError(f"the run has played all of its {self.slot:,} slots")
        if self._failure:
            raise RunError("a review was cut short, so the run cannot go on") from self._failure
        closes = self._periods.window_end(self.recorder.statistics.slot)
        try:
            played = self._played(min(end, closes), falls_back)
            window = self._open.joined(played) if self._open else played
            self._open = window.kept() if window.slots[-1] < closes else None
            if not self._open:
                self.recorder.add(window)
        except BaseException as error:  # Ctrl-C in a notebook too
            self._failure = error
            raise
        return played

    def _played(self, end: int, falls_back: bool) -> Window:
        self._engine = self._engine or self._new_engine()
        try:
            return self._engine.play_window(end)
        except BeyondCompiledError as error:
            if not falls_back:
                raise
            text = "%s; the run goes on in Python, which is slower"
            logging.getLogger("qwdr").warning(text, error)
        # Playing it all again, in this rare case, costs less than a checkpoint after every window.
        compiled, start, slot = self._new_engine(), self.recorder.start, self.recorder.start.slot
        while slot < self.slot:
            window = compiled.play_window(min(self.slot, self._periods.window_end(slot)))
            slot = int(window.slots[-1])
            start = window.checkpoint() if slot == self.slot else start
        self._engine = MemoryEngine(self.network, self._policy, start, on_review=self._report)
        return self._engine.play_window(end)

    def _new_engine(self) -> _Engine:
        start, record = self.recorder.start, self.recorder.record
        return new_engine(self._job.engine, self.network, self._policy, start, record, self._report)

    def _report(self, slot: int) -> None:
        """Say that this slot is reached, once the pace allows it."""
        job, slots = self._job, self.network.scenario.slots
        if job.pace:
            before, since = self._reported
            while (left := since + job.pace * (slot - before) - time.monotonic()) > 0:
                job.progress(before, slots)  # which is where a cancelled run stops
                time.sleep(min(left, 0.1))
            self._reported = slot, time.monotonic()
        job.progress(slot, slots)

    def _run_on_broker(self) -> Summary:
        from qwdr.engines.mqtt.supervisor import Supervisor

        with TemporaryDirectory(prefix="qwdr-") as scratch:
            # There is always a folder, from which a killed coordinator can go on.
            folder = self.recorder.folder or self.recorder.store_in(Path(scratch, "run"), False)
            folder.close()  # the coordinator's process takes it over
            Supervisor(self.network, folder.path.resolve(), Path(scratch), self._job).run()
            return StoredRun(folder.path).summary


def simulate(
    scenario: Scenario,
    job: Job,
    out: Path | None = None,
    overwrite: bool = False,
    record: bool = False,
    optimality: bool = False,
) -> Summary:
    check_record(record, out)
    simulation = Simulation.for_job(scenario, job, record, optimality)
    with simulation.recorder as recorder:
        if out:
            recorder.store_in(out, overwrite)
        return simulation.run()


def stopped_run(folder: Path) -> StoredRun:
    """The run in a folder, once the processes of a killed run have made their last save."""
    if folder.is_dir():
        with lock_folder(folder):
            pass
    return StoredRun(folder)


def finish(stored: StoredRun, job: Job) -> Summary:
    if stored.manifest.finished:
        return judged_today(stored)
    simulation = Simulation.for_job(stored.scenario, job, stored.manifest.record, stored=stored)
    with simulation.recorder:
        return simulation.run()
