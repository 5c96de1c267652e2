"""The coordinator's session when programs on remote hosts send the packets.

A review is announced once its slots have passed on the wall clock, with their arrivals. A rollback
repeats reviews with the same arrivals and so the same deliveries, which are not handed over again.
"""

import logging
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from qwdr.emulation.traffic import Traffic
from qwdr.emulation.tunnel import Tunnel
from qwdr.emulation.wall_clock import WallClock
from qwdr.engines.edge import Arrival, Delivery
from qwdr.engines.recorder import Recorder
from qwdr.results.real_time import Host
from qwdr.results.telemetry import Telemetry
from qwdr_broker.endpoint import HEARTBEAT
from qwdr_broker.frames import Packets, Stop
from qwdr_broker.messages import Report, Review
from qwdr_broker.topics import Topics, host_id
from qwdr_coordinator.clock import Clock
from qwdr_coordinator.membership import SILENCE
from qwdr_coordinator.session import Session
from qwdr_coordinator.timeouts import Timeouts
from qwdr_coordinator.window import Window
from qwdr_node.policies import schedule_configurations
from qwdr_scenarios.errors import RunError, printable, some

log = logging.getLogger("qwdr")
_WINDOW = 0.25  # seconds: the most that a rollback repeats, or that an interruption leaves out


class _LiveClock(Clock):
    def __init__(
        self,
        recorder: Recorder,
        traffic: Traffic,
        deliver: Callable[[Sequence[Delivery], range], None],
    ) -> None:
        self._closed: list[Window] = []
        super().__init__(recorder.network, recorder.start, False, self._closed.append)
        self._recorder, self._traffic, self._deliver = recorder, traffic, deliver
        self._window = max(1, round(_WINDOW / (recorder.network.scenario.slot_duration or 0)))
        self._arrivals: dict[int, tuple[Arrival, ...]] = {}  # by review, since the checkpoint
        self._delivered = 0  # reviews
        self.close_by(self._window)

    def add_arrivals(self, review: Review) -> None:
        if review.review not in self._arrivals:
            slots, arrivals = range(review.slot, review.end), self._traffic.arrivals
            self._arrivals[review.review] = tuple(each for s in slots for each in arrivals(s))
        self.review = replace(review, arrivals=self._arrivals[review.review])

    def receive(self, report: Report) -> bool:
        review, reports = self.review, self.reports
        if not (super().receive(report) and review):
            return False
        if review.review == self._delivered:
            self._delivered += 1
            deliveries = [each for report in reports.values() for each in report.deliveries]
            self._deliver(deliveries, range(review.slot + review.idle, review.end))
        if self._closed:
            self._traffic.close(window := self._closed.pop())
            self._recorder.add(window)
            self._arrivals.clear()
            self.close_by(review.end + self._window)
        return True


@dataclass
class _Remote:
    tunnel: Tunnel
    last: Packets
    heard: float

    def lost(self, is_gone: bool) -> int:
        unheard = max(0, self.tunnel.sent - self.last.heard)
        return self.tunnel.lost + self.last.lost + unheard * is_gone


class LiveSession(Session):
    def __init__(
        self,
        recorder: Recorder,
        hosts: Sequence[Host],
        topics: Topics,
        incarnation: str,
        timeouts: Timeouts,
    ) -> None:
        """The recorder serves only viewers."""
        network = recorder.network
        self.traffic, self._duration = Traffic(network, hosts), network.scenario.slot_duration or 0
        self._live = _LiveClock(recorder, self.traffic, self._deliver)
        telemetry = Telemetry(recorder.statistics, recorder.summary)
        schedules = schedule_configurations(network)
        super().__init__(self._live, telemetry, topics, incarnation, timeouts, schedules)
        self.ticks_every = min(self.ticks_every, max(0.001, self._duration / 10))
        self.subscriptions.add(topics.from_host("+"))
        self._hosts, ids = hosts, [host_id(host.node) for host in hosts]
        self._index = {topics.from_host(each): h for h, each in enumerate(ids)}
        self._down = [topics.to_host(each) for each in ids]
        self._remotes: dict[int, _Remote] = {}
        self._replaced: set[str] = set()
        self._greeted = 0.0
        self.wall: WallClock | None = None
        """It starts when every node and every host is ready."""

    def interrupt(self, now: float) -> None:
        if self.wall:
            self._stop(now, None)
        else:
            super().interrupt(now)

    def receive(self, topic: str, payload: bytes, now: float) -> None:
        if not topic.startswith(f"{self.topics.root}/host/"):
            super().receive(topic, payload, now)
        elif self._phase != "stopping" and (frame := self.decode(Packets, topic, payload)):
            self._on_packets(self._index.get(topic), frame, now)

    def tick(self, now: float) -> None:
        if self.wall:
            self.wall.look()
        super().tick(now)
        if self._phase == "stopping":
            return
        if self.traffic.is_full:
            log.warning("note: the run ends here, since a scenario can hold no more packets.")
            self._stop(now, None)
        elif self.wall and now - self._greeted >= HEARTBEAT:
            self._greet_hosts(now)
        elif not self.wall and now > self._timeouts.wait and (absent := self._absent(now)):
            text = f"no host joined at {absent} within {self._timeouts.wait:g} s"
            self._stop(now, RunError(printable(f"{text}; start each with `qwdr host`")))

    def _absent(self, now: float) -> str:
        present = {h for h, remote in self._remotes.items() if now - remote.heard <= SILENCE}
        absent = [f"{x.node} ({x.address})" for h, x in enumerate(self._hosts) if h not in present]
        return some(absent) if absent else ""

    def _is_due(self, review: Review, now: float) -> bool:
        if not self.wall:
            if self._absent(now):
                return False
            log.info("hosts: %s", printable(some(f"{h.name} {h.address}" for h in self._hosts)))
            self.wall = WallClock(self._duration)
            self._greet_hosts(now)
        if self.wall.present < review.end:
            return False
        self._live.add_arrivals(review)
        return True

    def _on_packets(self, h: int | None, frame: Packets, now: float) -> None:
        if h is None:
            self._refuse(frame.sender, "the coordinator's --at does not name this node; add it")
        elif frame.address != (address := self._hosts[h].address):
            self._refuse(frame.sender, f"this node has another address; give --address {address}")
        elif frame.sender in self._replaced:
            self._refuse(frame.sender, "another host has joined at this node; run only one")
        else:
            remote = self._remotes.get(h)
            if not remote or remote.tunnel.far != frame.sender:
                remote = self._admit(h, frame, now)
            if frame.receiver == self.incarnation and frame.heard >= remote.last.heard:
                remote.last = frame
            remote.heard = now
            for packet in remote.tunnel.take(frame):
                # Not the slot that the model has reached, which may be long past.
                if self.wall and (slot := self.wall.present) < self._network.scenario.slots:
                    self.traffic.accept(h, packet, slot, self.wall.look())

    def _admit(self, h: int, frame: Packets, now: float) -> _Remote:
        if old := self._remotes.get(h):
            log.warning("the host at node %s joined again", printable(self._hosts[h].node))
            self._replaced.add(old.tunnel.far)
            self.traffic.dropped["in_transit"] += old.lost(is_gone=True)
        tunnel = Tunnel(self.incarnation, frame.sender, frame.address)
        self._remotes[h] = _Remote(tunnel, replace(frame, heard=0, lost=0), now)
        return self._remotes[h]

    def _greet_hosts(self, now: float) -> None:
        self._greeted = now
        for h in self._remotes:
            self._send_to(h, ())

    def _deliver(self, deliveries: Sequence[Delivery], slots: range) -> None:
        by_host = defaultdict(list)
        for h, packet in self.traffic.release(deliveries, self.wall.time if self.wall else 0):
            by_host[h].append(packet)
        for h, packets in by_host.items():
            self._send_to(h, packets)
        if self.wall:
            self.wall.finished(slots)

    def _send_to(self, h: int, packets: Sequence[bytes]) -> None:
        for frame in self._remotes[h].tunnel.frames(packets):
            self.publish(self._down[h], frame)

    def _stop(self, now: float, error: Exception | None) -> None:
        if self._phase == "stopping":
            return
        super()._stop(now, error)
        for remote in self._remotes.values():
            self.traffic.dropped["in_transit"] += remote.lost(now - remote.heard > SILENCE)
        stop, hosts = self._stop_frame, [remote.tunnel.far for remote in self._remotes.values()]
        self._stop_frame = Stop((*stop.incarnations, *hosts), stop.status, stop.reason)
        self._tell_all(self.topics.stop, self._stop_frame)
