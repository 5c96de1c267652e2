"""The coordinator as a process on a broker."""

import contextlib
import logging
import secrets
from collections.abc import Callable, Collection
from pathlib import Path

from qwdr.engines.job import runnable_network
from qwdr.engines.recorder import Recorder, check_record
from qwdr.results.stored import StoredRun
from qwdr.results.summary import Summary
from qwdr.results.telemetry import Telemetry
from qwdr_broker.address import BrokerAddress
from qwdr_broker.mqtt import CONNECT_WITHIN, serve
from qwdr_broker.topics import Topics
from qwdr_coordinator.clock import Clock
from qwdr_coordinator.session import Session
from qwdr_coordinator.timeouts import Timeouts
from qwdr_node.policies import schedule_configurations
from qwdr_scenarios.errors import InputError
from qwdr_scenarios.format.schema import Scenario

log = logging.getLogger("qwdr")


def unfinished_run(folder: Path, scenario: Scenario | None) -> StoredRun | None:
    """The run in this folder, if it is an unfinished run of this very scenario."""
    if not (folder / "checkpoint.json").exists() or not (folder / "run.json").exists():
        return None
    stored = StoredRun(folder)
    return stored if not stored.manifest.finished and stored.scenario == scenario else None


def folder_under(parent: Path, scenario: Scenario | None) -> Path:
    """The last numbered folder if its run of this scenario can go on, or else the next."""
    numbers = [int(p.name[4:]) for p in parent.glob("run-*") if p.name[4:].isdecimal()]
    last = max(numbers, default=0)
    with contextlib.suppress(InputError):
        if unfinished_run(parent / f"run-{last:03}", scenario):
            return parent / f"run-{last:03}"
    return parent / f"run-{last + 1:03}"


def open_recorder(
    scenario: Scenario,
    out: Path | None,
    overwrite: bool,
    record: bool,
    optimality: bool,
    allowed: Collection[str],
) -> Recorder:
    """A coordinator that is started again goes on where it was, so that a restart loses nothing."""
    check_record(record, out)
    if out and not overwrite and (stored := unfinished_run(out, scenario)):
        recorder = Recorder.reopen(stored, runnable_network(stored.scenario, allowed), "mqtt")
        if recorder.start.slot:
            log.info("going on with the unfinished run from slot %d", recorder.start.slot)
        return recorder
    recorder = Recorder(runnable_network(scenario, allowed), "mqtt", record, optimality)
    if out:
        recorder.store_in(out, overwrite)
    return recorder


class _Reporting(Session):
    on_slot: Callable[[int], None]
    _due = 0.0

    def tick(self, now: float) -> None:
        super().tick(now)
        if self.clock.review and now >= self._due:
            self._due = now + 0.2
            self.on_slot(self.clock.review.slot)


def coordinate(
    recorder: Recorder,
    address: BrokerAddress,
    topics: Topics,
    timeouts: Timeouts,
    progress: Callable[[int], None],
    pace: float = 0.0,
) -> Summary:
    clock = Clock(recorder.network, recorder.start, recorder.record, recorder.add)
    telemetry = Telemetry(recorder.statistics, recorder.summary)
    session = _Reporting(
        clock,
        telemetry,
        topics,
        secrets.token_hex(6),
        timeouts,
        schedule_configurations(recorder.network),
        pace,
    )
    session.on_slot = progress
    try:
        serve(session, address, min(timeouts.wait, CONNECT_WITHIN))
    finally:
        counters = session.transport_counters()
        if recorder.folder and counters:
            recorder.folder.manifest.transport = counters
            with contextlib.suppress(OSError):  # a full disk has been reported already
                recorder.folder.write_manifest()
    # A slow review alone causes a few repeats, which are not worth a line.
    if counters.keys() - {"duplicates", "retransmissions"}:
        told = ", ".join(f"{count} {name.replace('_', ' ')}" for name, count in counters.items())
        log.info("on the broker: %s", told)
    return recorder.summary()
