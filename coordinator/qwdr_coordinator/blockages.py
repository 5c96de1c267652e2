"""Topics on which frames are published and never arrive, as when an access list denies reading.

A broker keeps the order of what it sends to one client. So a worker that has heard a later
heartbeat is not merely behind a slow link.
"""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from qwdr_broker.endpoint import blocked
from qwdr_broker.topics import Topics
from qwdr_coordinator.clock import Clock
from qwdr_coordinator.membership import SILENCE, Member, Membership

log = logging.getLogger("qwdr")
_WARN_AFTER = 3.0  # seconds


@dataclass(frozen=True)
class Gap:
    """Something that has been sent and has not arrived. None stands for the coordinator."""

    topic: str
    writer: Member | None
    reader: Member | None


class Blockages:
    def __init__(
        self, membership: Membership, topics: Topics, incarnation: str, within: float
    ) -> None:
        self._membership, self._topics, self._incarnation = membership, topics, incarnation
        self._within = max(within, _WARN_AFTER)
        self._since: dict[tuple[str, str], float] = {}
        self._warned = False

    def forget(self) -> None:
        """The run has moved on."""
        self._since = {k: v for k, v in self._since.items() if k[0] == self._topics.heartbeat}

    def check(self, gaps: Iterable[Gap], account: str, now: float) -> str | None:
        """Warns of a gap that lasts, and describes one that has lasted too long."""
        before, self._since = self._since, {}
        for gap in gaps:
            key = gap.topic, gap.reader.status.incarnation if gap.reader else ""
            since = self._since[key] = before.get(key, now)
            lasted = self._shown_until(gap, now) - since
            if lasted >= self._within:
                return self._describe(gap, account)
            if lasted >= _WARN_AFTER and not self._warned:
                self._warned = True
                log.warning("%s", self._describe(gap, account))
        return None

    def gaps(self, epoch: str, clock: Clock | None, now: float) -> Iterator[Gap]:
        """`epoch` is empty unless Setups are out, and `clock` is None unless reviews are held."""
        topics, review = self._topics, clock and clock.review and clock.review.review
        alive = {
            name: member
            for name, member in self._membership.members.items()
            if now - member.heard <= SILENCE and not member.status.leaving
        }
        for name, member in alive.items():
            status, hearing = member.status, member.status.hearing
            if not hearing:  # a worker of release 0.1.0 does not say
                continue
            if hearing.coordinator != self._incarnation:
                yield Gap(topics.heartbeat, None, member)
            elif epoch and not member.ready:
                if member.copies > 1:
                    yield Gap(topics.setup(name), None, member)
            elif clock is None or status.epoch != epoch:
                continue
            elif hearing.review != review:
                yield Gap(topics.tick, None, member)
            elif hearing.finished:
                if any(node not in clock.reports for node in member.nodes):
                    yield Gap(topics.of_worker(name, "reports"), member, None)
            else:
                for peer in filter(None, map(alive.get, hearing.unheard)):
                    theirs = peer.status.hearing
                    if theirs and theirs.review == review and theirs.batches:
                        yield Gap(topics.of_worker(peer.worker, "air"), peer, member)

    def _shown_until(self, gap: Gap, now: float) -> float:
        """The time up to which other frames are known to have passed between the two."""
        times = [now]
        for member in filter(None, (gap.writer, gap.reader)):
            times.append(member.heard)
            if member.status.hearing and gap.topic != self._topics.heartbeat:
                times.append(member.status.hearing.uptime)
        return min(times)

    def _describe(self, gap: Gap, account: str) -> str:
        writer, reader = (
            f"{self._membership.names(member.nodes, 4)} ({member.account})"
            if member
            else f"the coordinator ({account})"
            for member in (gap.writer, gap.reader)
        )
        return blocked(gap.topic, writer, reader)
