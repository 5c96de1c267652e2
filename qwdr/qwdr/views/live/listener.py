"""The viewer on the broker, and what it knows of each run, in the form that the page takes.

It subscribes to coordinators' telemetry, and to a run's own traffic only while a page shows that
run. It publishes nothing.
"""

import logging
import re
import secrets
import threading
from collections import deque
from collections.abc import Sequence
from dataclasses import asdict
from functools import cached_property
from typing import Any

from qwdr.results.standing import ranking, standing_so_far
from qwdr.views.live.exchange import Exchange
from qwdr.views.node_positions import positions
from qwdr_broker.address import ANONYMOUS
from qwdr_broker.endpoint import Endpoint
from qwdr_broker.frames import Batch, Outline, Progress, Reports, Tick
from qwdr_broker.topics import DEFAULT_RUN, Topics
from qwdr_scenarios import limits
from qwdr_scenarios.errors import InputError

SILENCE = 4.0  # seconds without a frame, after which the coordinator is taken to be gone
HISTORY = 240  # readings kept for a page that is opened late: two minutes
log = logging.getLogger("qwdr")
_MOST_RUNS = 32
_REST = 0.2  # seconds between the end of one followed review and the start of the next
_QUIET = 5.0  # seconds without telemetry, after which an account's rights are in doubt


def is_sound(outline: Outline) -> bool:
    nodes, flows = len(outline.nodes), len(outline.flows)
    return (
        2 <= nodes <= limits.NODES
        and outline.slots > 0
        and all(a < nodes and b < nodes for a, b in outline.links)
        and all(a < nodes and b < nodes and f <= flows for a, b, f in outline.elements)
    )


class Run:
    """One life of one coordinator."""

    def __init__(self, name: str, outline: Outline, now: float) -> None:
        self.name, self.outline, self.heard = name, outline, now
        self.progress: Progress | None = None
        self.history: deque[dict[str, Any]] = deque(maxlen=HISTORY)
        self.pages = 0
        self.exchange: Exchange | None = None
        """The review that is being followed."""
        self.exchanges: dict[str, Any] | None = None
        self._rests_until = 0.0

    @property
    def traffic(self) -> set[str]:
        topics = Topics(self.name)
        return {topics.tick, topics.of_worker("+", "air"), topics.of_worker("+", "reports")}

    def hear_tick(self, tick: Tick, now: float) -> None:
        # A repeated tick comes in the middle of its review, whose beginning may have been missed.
        if tick.missing or tick.epoch.rpartition(".")[0] != self.outline.incarnation:
            return
        has_shares = tick.review.checkpoint or tick.review.record
        if has_shares and now >= self._rests_until:
            self.exchange = Exchange(self.outline, tick)
        elif self.exchange and tick.review.review > self.exchange.review.review + 1:
            self.exchange = None  # a frame was lost

    def keep(self, review: dict[str, Any], now: float) -> None:
        """A review in which every β_ex was empty does not replace one that had values."""
        shown = self.exchanges["shown"] if self.exchanges else review
        latest = {"review": review["review"], "told": review["told"]}
        shown = review if review["told"] or not shown["told"] else shown
        self.exchanges, self._rests_until = {"shown": shown, "latest": latest}, now + _REST

    @property
    def ended(self) -> bool:
        return self.progress is not None and self.progress.state in ("finished", "failed")

    def state(self, now: float) -> str:
        if not self.ended and now - self.heard > SILENCE:
            return "silent"
        return self.progress.state if self.progress else "waiting"

    def is_live(self, now: float) -> bool:
        return self.state(now) in ("waiting", "running")

    def fits(self, progress: Progress) -> bool:
        outline = self.outline
        return (
            len(progress.queues) == len(progress.schedule) in (0, len(outline.elements))
            and len(progress.flows) == len(outline.flows)
            and all(node < len(outline.nodes) for node in progress.awaited)
            and len(progress.serving) in (0, len(outline.elements))
            and all(flow <= len(outline.flows) for flow in progress.serving)
            and all(n < len(outline.nodes) and f < len(outline.flows) for n, f, _ in progress.held)
            and all(e < len(outline.elements) for flow in progress.flows for e, _ in flow.shares)
            and len(progress.positions) in (0, len(outline.nodes))
            and all(link < len(outline.links) for link in progress.in_range)
            and progress.slot <= outline.slots
        )

    def advance(self, progress: Progress, now: float) -> None:
        self.progress, self.heard = progress, now
        history = self.history
        while history and history[-1]["slot"] > progress.slot:  # back at a checkpoint
            history.pop()
        if progress.queues and not (history and history[-1]["slot"] == progress.slot):
            delays = [flow.recent_delay for flow in progress.flows]
            slot, backlog = progress.slot, _backlog(progress)
            history.append({"slot": slot, "time": now, "backlog": backlog, "delays": delays})

    @cached_property
    def drawing(self) -> dict[str, Any]:
        """It can take a second, so the thread that reads from the broker never asks for it."""
        outline = self.outline
        given = [node[1:] for node in outline.nodes]
        return asdict(outline) | {
            "run": self.name,
            "nodes": [name for name, _, _ in outline.nodes],
            "positions": given if outline.area else positions(given, outline.links),
        }


def _backlog(progress: Progress) -> int:
    return sum(progress.queues) + sum(packets for _, _, packets in progress.held)


def reading(progress: Progress, history: Sequence[dict[str, Any]] = ()) -> dict[str, Any]:
    def latest_delay(f: int) -> float | None:
        delays = (point["delays"][f] for point in reversed(history))
        return next((delay for delay in delays if delay is not None), None)

    # There is no mean until a checkpoint after the warm-up, so the latest delay stands in.
    standings = [
        standing_so_far(flow, latest_delay(f) if flow.mean_delay is None else flow.mean_delay)
        for f, flow in enumerate(progress.flows)
    ]
    return asdict(progress) | {
        # Bit masks are too wide for JavaScript's numbers.
        "schedule": [slots.bit_count() for slots in progress.schedule],
        "backlog": _backlog(progress),
        "latest": history[-1:],
        "delays": [each.mean_delay for each in standings],
        "past": [each.past() for each in standings],
        "worst_first": ranking([each.urgency for each in standings]),
    }


class Listener(Endpoint):
    """One thread drives it. Others read `runs` and `now` while they hold `changed`."""

    if_denied = "the live view cannot show β_ex"

    def __init__(self, run_id: str | None) -> None:
        topics = Topics(DEFAULT_RUN if run_id is None else run_id)
        super().__init__(topics, f"view-{secrets.token_hex(6)}")
        self.run_id = run_id
        self._telemetry = {topics.outline, topics.progress}
        if run_id is None:
            self._telemetry = {re.sub("/[^/]+", "/+", t, count=1) for t in self._telemetry}
        self.subscriptions = set(self._telemetry)
        self.runs: dict[str, Run] = {}
        """In the order in which they were found."""
        self.now = 0.0
        self.changed = threading.Condition()
        self.subscribed = threading.Event()
        self._checked = False

    @property
    def advice(self) -> str:
        topics = " and ".join(sorted(self._telemetry))
        return f"check --broker and --run-id, and that {self.account} may read {topics}"

    def tick(self, now: float) -> None:
        if now > _QUIET and not self._checked:
            self._checked = True
            if self.account != ANONYMOUS and not any(run.progress for run in self.runs.values()):
                log.info("no run has been heard yet; if one is going on, %s", self.advice)
        self.now = now
        shown = [run for run in self.runs.values() if run.pages and not run.ended]
        traffic = {topic for run in shown for topic in run.traffic}
        self.dispensable |= traffic
        self.subscriptions = self._telemetry | traffic

    def drain(self) -> list[tuple[str, bytes]]:
        if not self.error:
            self.subscribed.set()  # the driver subscribes before it drains
        return []

    def receive(self, topic: str, payload: bytes, now: float) -> None:
        try:
            topics = Topics(topic.partition("/")[2].partition("/")[0])
        except InputError:
            self.ignore("malformed", topic)
            return
        if self.run_id not in (None, topics.run):
            return
        if topic not in (topics.outline, topics.progress):
            if run := self.runs.get(topics.run):
                self._on_traffic(run, topics, topic, payload, now)
            return
        with self.changed:
            self.now = now
            if topic == topics.outline and (outline := self.decode(Outline, topic, payload)):
                self._on_outline(topics, outline)
            elif topic == topics.progress and (progress := self.decode(Progress, topic, payload)):
                self._on_progress(topics, progress)
            self.changed.notify_all()

    def followed(self, wanted: str | None, present: Run | None) -> Run | None:
        """The run that a page should show: the one it asks for, or else one that is going on."""
        if wanted:
            return self.runs.get(wanted)
        live = [run for run in self.runs.values() if run.is_live(self.now)]
        if present in live:
            return present
        latest = max(self.runs.values(), key=lambda run: run.heard, default=None)
        return live[-1] if live else latest

    def _on_traffic(self, run: Run, topics: Topics, topic: str, payload: bytes, now: float) -> None:
        if topic == topics.tick and (tick := self.decode(Tick, topic, payload)):
            run.hear_tick(tick, now)
        if not (exchange := run.exchange):
            return
        worker, channel = topics.worker_in(topic)
        if channel == "air" and (batch := self.decode(Batch, topic, payload)):
            exchange.hear_batch(worker, batch)
        elif channel == "reports" and (reports := self.decode(Reports, topic, payload)):
            exchange.hear_reports(reports)
        if not exchange.complete:
            return
        run.exchange = None
        try:
            review = exchange.for_page()
        except ValueError:
            self.ignore("malformed", topic)
            return
        with self.changed:
            run.keep(review, now)
            self.changed.notify_all()

    def _on_outline(self, topics: Topics, outline: Outline) -> None:
        if not is_sound(outline):
            self.ignore("malformed", topics.outline)
            return
        known = self.runs.get(topics.run)
        # A second coordinator beside a live one is about to be refused.
        if known and (known.outline.incarnation == outline.incarnation or known.is_live(self.now)):
            return
        self.runs.pop(topics.run, None)
        if len(self.runs) >= _MOST_RUNS:
            del self.runs[min(self.runs.values(), key=lambda run: run.heard).name]
        self.runs[topics.run] = Run(topics.run, outline, self.now)

    def _on_progress(self, topics: Topics, progress: Progress) -> None:
        run = self.runs.get(topics.run)
        if run is None or run.outline.incarnation != progress.incarnation:
            return
        if run.fits(progress):
            run.advance(progress, self.now)
        else:
            self.ignore("malformed", topics.progress)
