"""The coordinator on a broker: it gathers workers, runs the clock, and recovers from restarts.

Recovery is by checkpoint and rollback. A run is deterministic, and the clock holds the state of
every queue at the last checkpoint, so a worker has nothing that cannot be made again. When a
worker is replaced, the coordinator begins a new epoch: it rolls the clock back, and sends every
worker a `Setup` with its nodes' configurations and checkpointed queues. The reviews since the
checkpoint are then run again, with the same results. Frames carry their epoch, so one that is
left over from before the rollback is ignored. Statistics are taken only from closed windows, so
nothing is counted twice. Wall time serves only to detect failure and to keep a pace.

gathering --every node has a host--> configuring --all confirm the epoch--> running
running --a review is not yet due--> pausing --it is due--> running
configuring, running or pausing --a worker is replaced--> gathering, back at the last checkpoint
any --the last review ends, a deadline passes or a worker fails--> stopping --> done
"""

import logging
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Literal, Protocol

from qwdr_broker.address import ANONYMOUS
from qwdr_broker.configuration import ScheduleConfiguration
from qwdr_broker.endpoint import HEARTBEAT, Backoff, Endpoint, printable
from qwdr_broker.frames import (
    Frame,
    Heartbeat,
    Outline,
    Progress,
    Reports,
    Setup,
    Status,
    Stop,
    Tick,
)
from qwdr_broker.messages import Report, Review
from qwdr_broker.topics import Topics, worker_id
from qwdr_coordinator.blockages import Blockages, Gap
from qwdr_coordinator.clock import Clock
from qwdr_coordinator.configuration import Configurator
from qwdr_coordinator.membership import Member, Membership, Refusal
from qwdr_coordinator.timeouts import Timeouts
from qwdr_scenarios.errors import InputError, RunError
from qwdr_scenarios.format.schema import RELEASED_OPTIONS
from qwdr_scenarios.network.graph import Network

log = logging.getLogger("qwdr")
_STOP_PERIOD = 3.0  # seconds for which workers are told to stop
_SLOW_LINK = 250_000  # bytes a second; a Setup is not sent again before it could cross such a link
_LONGEST_PAUSE = 30.0  # seconds between copies of a Setup, besides that time
_ECHO = 5.0  # seconds in which the broker should hand back what the coordinator publishes
_MOST_ACKNOWLEDGED = 1500  # in one heartbeat, which must fit in a packet


State = Literal["waiting", "running", "finished", "failed"]
_Phase = Literal["gathering", "configuring", "running", "pausing", "stopping"]


class Viewers(Protocol):
    """Makes the frames for viewers, which hold results that the coordinator does not judge."""

    network: Network

    def note(self, reports: Iterable[Report]) -> None: ...
    def outline(self, incarnation: str) -> Outline: ...
    def progress(
        self, incarnation: str, state: State, clock: Clock, awaited: list[int]
    ) -> Progress: ...


class Session(Endpoint):
    checks_broker = True

    def __init__(
        self,
        clock: Clock,
        telemetry: Viewers,
        topics: Topics,
        incarnation: str,
        timeouts: Timeouts,
        schedules: Sequence[ScheduleConfiguration],
        pace: float = 0.0,
    ) -> None:
        """`pace` is the least time that a slot takes, in seconds."""
        super().__init__(topics, incarnation)
        self.clock, self._network, self._timeouts = clock, telemetry.network, timeouts
        self.subscriptions = {topics.heartbeat, topics.stop} | {
            topics.of_worker("+", channel) for channel in ("status", "reports")
        }
        self._configurator = Configurator(self._network, schedules)
        self._membership = Membership(self._network)
        self._telemetry = telemetry
        self._phase: _Phase = "gathering"
        self._pace, self._announced = pace, 0.0
        self._epochs, self._epoch = 0, ""
        self._stall = Backoff()
        self._last_heartbeat = self._stopped = self._setups_sent_by = 0.0
        self._blockages = Blockages(self._membership, topics, incarnation, timeouts.deadline / 2)
        self._unacknowledged: set[str] = set()
        self._hears_itself = self._doubted = False
        self.dispensable = {topics.outline, topics.progress}
        self._whole_telemetry = True
        self._unechoed: dict[str, float] = {}
        """By topic, when a large telemetry frame was sent whole."""
        self._beats = 0
        self._next_notice = 1.0
        self._stop_frame = Stop((), 0, "")

    def transport_counters(self) -> dict[str, int]:
        """The sum of the counters of this process and of the current workers."""
        counters = Counter(self.counters)
        for member in self._membership.members.values():
            counters.update(member.status.counters)
        return dict(sorted(counters.items()))

    def greet(self, now: float) -> None:
        if self._unechoed:  # the broker dropped the connection, probably over that frame's size
            self._whole_telemetry, self._beats = False, 0
        self._beat(now)

    def fail(self, error: Exception, now: float) -> None:
        self._stop(now, error)

    def interrupt(self, now: float) -> None:
        self._stop(now, RunError("the coordinator was interrupted"))

    def receive(self, topic: str, payload: bytes, now: float) -> None:
        worker, channel = self.topics.worker_in(topic)
        if channel == "reports":
            if reports := self.decode(Reports, topic, payload):
                self._on_reports(worker, reports, now)
        elif channel == "status":
            if status := self.decode(Status, topic, payload):
                self._on_status(worker, status, now)
        elif topic == self.topics.heartbeat:
            other = self.decode(Heartbeat, topic, payload)
            if other and other.incarnation != self.incarnation:
                self._on_other_coordinator(other, now)
            self._hears_itself = True
        elif topic in self.dispensable:
            if len(payload) > self.largest:
                self._unechoed.pop(topic, None)
        elif topic == self.topics.stop:
            stop = self.decode(Stop, topic, payload)
            if stop and self.incarnation in stop.incarnations:
                self.error, self.done = InputError(printable(stop.reason)), True

    def tick(self, now: float) -> None:
        if self.clock.review is None:
            self._stop(now, None)
        if self._phase == "pausing":
            self._begin_review(now)
        if now - self._last_heartbeat >= HEARTBEAT:
            self._check_deadlines(now)
            self._beat(now)
        if self._phase == "running" and self._stall.is_due(now):
            late = (
                m for node, m in self._membership.host.items() if node not in self.clock.reports
            )
            self._announce(tuple(dict.fromkeys(member.worker for member in late)))
        if self._phase == "stopping":
            gone = all(member.status.leaving for member in self._membership.members.values())
            self.done = gone or now - self._stopped > _STOP_PERIOD
            if self._stall.is_due(now):
                self._tell_all(self.topics.stop, self._stop_frame)

    def _on_reports(self, worker: str, frame: Reports, now: float) -> None:
        member, review = self._membership.members.get(worker), self.clock.review
        if self._phase != "running" or frame.epoch != self._epoch or not member or not review:
            return
        member.heard = now
        reports = sorted(frame.reports, key=lambda report: report.sender)
        if any(report.review != review.review for report in reports):
            return
        senders = {report.sender for report in reports}
        its_own = 0 < len(senders) == len(reports) and senders <= set(member.nodes)
        if not its_own or not all(map(self.clock.fits, reports)):
            self.ignore("malformed", self.topics.of_worker(worker, "reports"))
            return
        reports = [report for report in reports if report.sender not in self.clock.reports]
        if not reports:
            self.counters["duplicates"] += 1
            return
        self._telemetry.note(reports)
        try:
            ended = [self.clock.receive(report) for report in reports][-1]
        except RunError as error:  # the run folder could not be written
            self._stop(now, error)
            return
        if ended:
            self._stall.end_review(now)
            self._begin_review(now)

    def _on_status(self, worker: str, status: Status, now: float) -> None:
        if worker != worker_id(status.nodes):
            self.ignore("malformed", self.topics.of_worker(worker, "status"))
            return
        unacknowledged = status.hearing and not status.hearing.acknowledged
        if unacknowledged and len(self._unacknowledged) < _MOST_ACKNOWLEDGED:
            self._unacknowledged.add(status.incarnation)
        member = self._membership.members.get(worker)
        if member is None or member.status.incarnation != status.incarnation:
            if self._phase != "stopping" and not status.leaving:
                self._on_newcomer(worker, status, now)
        elif status.sequence > member.status.sequence:
            member.status, member.heard = status, now
            if status.failure is not None:
                text = f"{self._membership.names(member.nodes)}: {printable(status.failure)}"
                self._stop(now, InputError(text) if status.bad_input else RunError(text))
            elif self._phase in ("configuring", "running", "pausing") and not status.leaving:
                self._check_epoch(member, now)

    def _on_newcomer(self, worker: str, status: Status, now: float) -> None:
        try:
            member = self._membership.admit(worker, status, now)
        except Refusal as refusal:
            self._refuse(status.incarnation, str(refusal))
            return
        if member and self._epoch:
            names, slot = self._membership.names(member.nodes), self.clock.checkpoint.slot
            log.warning("%s joined again; going on from slot %d", names, slot)
        if member:
            self._warn_of_old_policy(member)
            self._phase = "gathering"
            if self._membership.complete:
                self._begin_epoch(now)

    def _warn_of_old_policy(self, member: Member) -> None:
        """It is let in, since it computes the same for as long as the options do not matter."""
        policy = self._network.scenario.policy
        for name, old in RELEASED_OPTIONS.get(policy.name, {}).items():
            if not member.status.new_options and policy.options.get(name) != old:
                log.warning(
                    "the qwdr that runs %s has an older %s, which lacks the option %s, so this "
                    "run's results may differ from a replay's; upgrade it, or add "
                    "--set policy.options.%s=%g",
                    *(self._membership.names(member.nodes), policy.name, name, name, old),
                )

    def _on_other_coordinator(self, other: Heartbeat, now: float) -> None:
        """Of two coordinators with one run id, the older tells the younger to stop."""
        if other.uptime + HEARTBEAT < now and self._phase != "stopping":
            text = f"run {self.topics.run!r} already has a coordinator; use another --run-id"
            self._refuse(other.incarnation, text)

    def _refuse(self, incarnation: str, reason: str) -> None:
        self.counters["refused"] += 1
        if self.counters["refused"].bit_count() == 1:
            log.warning("refused a newcomer: %s (%d so far)", reason, self.counters["refused"])
        self.publish(self.topics.stop, Stop((incarnation,), 2, reason), whole=True)

    def _check_epoch(self, member: Member, now: float) -> None:
        if member.status.epoch == self._epoch:
            member.ready = True
            if self._phase == "configuring" and all(
                m.ready for m in self._membership.members.values()
            ):
                self._announced = now
                self._begin_review(now)
        elif member.ready:  # another coordinator took it away for a while
            self._begin_epoch(now)
        elif member.malformed - member.malformed_before < member.copies:
            if now > member.next_copy:
                self._configure(member, now)
        elif member.copies == 1:  # it could not read something, which may have been the Setup
            self._configure(member, now)
        else:
            text = (
                f"the qwdr that runs {self._membership.names(member.nodes)} is too old for this "
                "scenario, and cannot read its set-up; upgrade it, or leave out the scenario's "
                "newer settings, such as `order: rotate` and `phase`"
            )
            self._stop(now, InputError(text))

    def _begin_epoch(self, now: float) -> None:
        if self._epoch:
            self.counters["rollbacks"] += 1
        self._epochs += 1
        self._phase, self._epoch = "configuring", f"{self.incarnation}.{self._epochs}"
        self._advance(now)
        self.clock.roll_back()
        for member in self._membership.members.values():
            member.ready, member.copies, member.malformed_before = False, 0, member.malformed
            self._configure(member, now)

    def _configure(self, member: Member, now: float) -> None:
        checkpoint, host = self.clock.checkpoint, self._membership.host
        queues, agents = zip(*(checkpoint.at(self._network, n) for n in member.nodes), strict=True)
        # Those that wait for it are peers too, since it must hear their requests to resend.
        peers = [host[other] for node in member.nodes for other in self._configurator.peers[node]]
        setup = Setup(
            member.status.incarnation,
            member.status.epoch,
            self._epoch,
            checkpoint.review,
            tuple(map(self._configurator.config, member.nodes)),
            queues,
            {name: tuple(m.nodes) for name, m in sorted({m.worker: m for m in peers}.items())},
            parts=all(peer.status.parts for peer in peers),
            agents=agents if checkpoint.agents else (),
            traits=self._network.traits,
            relays=tuple(map(self._configurator.relays, member.nodes)),
        )
        sent = self.publish(self.topics.setup(member.worker), setup, whole=not member.status.parts)
        self._setups_sent_by = max(self._setups_sent_by, now) + sum(map(len, sent)) / _SLOW_LINK
        member.next_copy = self._setups_sent_by + min(2 ** min(member.copies, 8), _LONGEST_PAUSE)
        member.copies += 1

    def _advance(self, now: float) -> None:
        self.advanced = now
        self._blockages.forget()

    def _tell_all(self, topic: str, frame: Frame) -> None:
        self.publish(topic, frame, whole=not self._membership.reads_parts)

    def _begin_review(self, now: float) -> None:
        """A review waits for its slots' time to pass. No deadline runs meanwhile."""
        self._advance(now)
        review = self.clock.review
        if review and not self._is_due(review, now):
            self._phase = "pausing"
            return
        self._phase, self._announced = "running", now
        self._stall.begin_review(now)
        self._announce(())
        if self.clock.review is None:
            self._stop(now, None)

    def _is_due(self, review: Review, now: float) -> bool:
        return now >= self._announced + self._pace * (review.end - review.slot)

    def _announce(self, missing: tuple[str, ...]) -> None:
        if review := self.clock.review:
            # A paced run has time to spare, so viewers get the shares, as in a recorded run.
            review = replace(review, record=True) if self._pace else review
            self._tell_all(self.topics.tick, Tick(self._epoch, review, missing))

    def _check_deadlines(self, now: float) -> None:
        if self._phase == "stopping":
            return
        membership, timeouts = self._membership, self._timeouts
        absent = membership.absent(now)
        if not absent:
            self._next_notice = now
        elif now >= self._next_notice:
            log.info("waiting for %s", membership.names(absent), extra={"usual_at_start": True})
            self._next_notice = now + 5
        if blockage := self._find_blockage(now):
            self._stop(now, InputError(blockage))
            return
        why = f"; {self.offline}" if self.offline else ""
        if not self._epoch:
            self._await_joiners(absent, why, now)
            return
        silent = membership.absent(now, max(timeouts.deadline, 2 * HEARTBEAT))
        if silent and now - self.advanced > timeouts.deadline:
            text = f"{membership.names(absent or silent)} went silent and did not return"
            self._stop(now, RunError(f"{text} within {timeouts.deadline:g} s{why}"))
        elif not absent and now - self.advanced > max(3 * timeouts.deadline, timeouts.wait):
            late = [node for node in sorted(membership.host) if node not in self.clock.reports]
            awaited = {n for m in membership.members.values() for n in m.status.awaited}
            text = f"{membership.names(sorted(awaited & set(late)) or late)} kept the run waiting"
            advice = f"check the broker's access list for the topics under {self.topics.root}"
            self._stop(now, RunError(f"{text}; {advice}"))

    def _find_blockage(self, now: float) -> str | None:
        epoch = "" if self._phase == "gathering" else self._epoch
        clock = self.clock if self._phase == "running" else None
        gaps = list(self._blockages.gaps(epoch, clock, now))
        if not self._hears_itself and not self._membership.members:
            gaps.append(Gap(self.topics.heartbeat, None, None))
        return self._blockages.check([] if self.offline else gaps, self.account, now)

    def _await_joiners(self, absent: list[int], why: str, now: float) -> None:
        statuses = self.topics.of_worker("+", "status")
        advice = (
            "start each with `qwdr node --id ID`, or if they are running, check that they may "
            f"write {statuses} and that {self.account} may read it"
        )
        if now > self._timeouts.wait:
            text = f"{self._membership.names(absent)} did not join within {self._timeouts.wait:g} s"
            self._stop(now, RunError(f"{text}{why}; {advice}"))
        elif now > _ECHO and self.account != ANONYMOUS and not (self._doubted or why):
            self._doubted = True
            log.info("some nodes have not joined yet; %s", advice)

    def _tell_viewers(self, topic: str, frame: Frame, now: float) -> None:
        """A viewer may not be able to join parts, so frames go whole until the broker drops one."""
        if now - self._unechoed.get(topic, now) > _ECHO:
            self._whole_telemetry = False
        sent = self.publish(topic, frame, self._whole_telemetry)
        if len(sent[0]) > self.largest:
            self.subscriptions.add(topic)
            self._unechoed.setdefault(topic, now)

    def _beat(self, now: float) -> None:
        self._last_heartbeat = now
        heard, self._unacknowledged = tuple(sorted(self._unacknowledged)), set()
        heartbeat = Heartbeat(self.incarnation, now, True, self.account, heard)
        self._tell_all(self.topics.heartbeat, heartbeat)
        if self._beats % 4 == 0:
            self._tell_viewers(self.topics.outline, self._telemetry.outline(self.incarnation), now)
        self._beats += 1
        absent = self._membership.absent(now)
        going = self._phase in ("running", "pausing") and not absent
        state: State = "running" if going else "waiting"
        if self._phase == "stopping":
            state = "failed" if self.error else "finished"
        progress = self._telemetry.progress(self.incarnation, state, self.clock, absent)
        self._tell_viewers(self.topics.progress, progress, now)

    def _stop(self, now: float, error: Exception | None) -> None:
        if self._phase == "stopping":
            return
        self._phase, self._stopped, self.error = "stopping", now, error
        workers = tuple(member.status.incarnation for member in self._membership.members.values())
        reason = f"the run ended early: {error}" if error else "the run is finished"
        self._stop_frame = Stop(workers, 1 if error else 0, reason)
        self._stall.progress(now)
        self._beat(now)
        self._tell_all(self.topics.stop, self._stop_frame)
