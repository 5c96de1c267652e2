"""The coordinator as a process on a broker."""

import contextlib
import logging
import os
import secrets
import sys
from collections.abc import Callable
from pathlib import Path

from qwdr.analysis.causes import diagnose
from qwdr_broker.address import BrokerAddress
from qwdr_broker.mqtt import CONNECT_WITHIN, serve
from qwdr_broker.topics import Topics
from qwdr_coordinator.clock import Clock
from qwdr_coordinator.results.recorder import Books, check_record
from qwdr_coordinator.results.stored import StoredRun
from qwdr_coordinator.results.summary import Summary
from qwdr_coordinator.session import Session
from qwdr_coordinator.telemetry import Bulletin
from qwdr_coordinator.timeouts import Patience
from qwdr_scenarios.errors import InputError
from qwdr_scenarios.format.schema import Scenario
from qwdr_scenarios.network.graph import Network

log = logging.getLogger("qwdr")
SLOT_LINE = "at slot "


def unfinished_run(folder: Path, scenario: Scenario) -> StoredRun | None:
    """The run in this folder, if it is an unfinished run of this very scenario."""
    if not (folder / "checkpoint.json").exists() or not (folder / "run.json").exists():
        return None
    stored = StoredRun(folder)
    return stored if not stored.manifest.finished and stored.scenario == scenario else None


def folder_under(parent: Path, scenario: Scenario) -> Path:
    """The last numbered folder if its run can go on, or else the next."""
    numbers = [int(p.name[4:]) for p in parent.glob("run-*") if p.name[4:].isdecimal()]
    last = max(numbers, default=0)
    with contextlib.suppress(InputError):
        if unfinished_run(parent / f"run-{last:03}", scenario):
            return parent / f"run-{last:03}"
    return parent / f"run-{last + 1:03}"


def open_books(
    scenario: Scenario, out: Path | None, overwrite: bool, record: bool, optimality: bool
) -> Books:
    """A coordinator that is started again goes on where it was, so that a restart loses nothing."""
    check_record(record, out)
    if out and not overwrite and (stored := unfinished_run(out, scenario)):
        books = Books.reopen(stored, "mqtt", diagnose)
        if books.start.slot:
            log.info("going on with the unfinished run from slot %d", books.start.slot)
        return books
    books = Books(Network(scenario), "mqtt", diagnose, record, optimality)
    if out:
        books.store_in(out, overwrite)
    return books


def tell_supervisor(slot: int) -> None:
    with contextlib.suppress(OSError):  # it may have been killed
        os.write(sys.stdout.fileno(), f"{SLOT_LINE}{slot}\n".encode())


class _Reporting(Session):
    on_slot: Callable[[int], None]
    _due = 0.0

    def tick(self, now: float) -> None:
        super().tick(now)
        if self.clock.review and now >= self._due:
            self._due = now + 0.2
            self.on_slot(self.clock.review.slot)


def coordinate(
    books: Books,
    address: BrokerAddress,
    topics: Topics,
    patience: Patience,
    progress: Callable[[int], None],
) -> Summary:
    clock = Clock(books.network, books.start, books.record, books.add)
    bulletin = Bulletin(books.ledger, books.summary)
    session = _Reporting(clock, bulletin, topics, secrets.token_hex(6), patience)
    session.on_slot = progress
    try:
        serve(session, address, min(patience.wait, CONNECT_WITHIN))
    finally:
        counters = session.transport_counters()
        if books.folder and counters:
            books.folder.manifest.transport = counters
            with contextlib.suppress(OSError):  # a full disk has been reported already
                books.folder.write_manifest()
    # A slow review alone causes a few repeats, which are not worth a line.
    if counters.keys() - {"duplicates", "retransmissions"}:
        told = ", ".join(f"{count} {name.replace('_', ' ')}" for name, count in counters.items())
        log.info("on the broker: %s", told)
    return books.summary()
