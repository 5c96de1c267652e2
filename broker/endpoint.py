"""One party on the broker, as a state machine: payloads and the time go in, payloads come out."""

import logging
from collections import Counter

from pydantic import ValidationError

from broker.frames import MAX_PAYLOAD, PROTOCOL, F, Frame, codec
from broker.topics import Topics
from scenarios.errors import RunError

log = logging.getLogger("qwdr")
HEARTBEAT = 0.5  # seconds
_IGNORED = {
    "malformed": "a malformed message",
    "oversized": f"a message of more than {MAX_PAYLOAD >> 20} MiB",
    "other_protocol": f"a message whose protocol version is not {PROTOCOL}",
    "retained": "a retained message, left by an earlier run",
}


class Endpoint:
    def __init__(self, topics: Topics, incarnation: str) -> None:
        self.topics = topics
        self.incarnation = incarnation
        self.subscriptions: set[str] = set()
        self.counters: Counter[str] = Counter()
        self.done = False
        self.error: Exception | None = None
        """Why it ended, if not well."""
        self.offline: str | None = None
        """Why the broker is out of reach, while it is."""
        self._outbox: list[tuple[str, bytes]] = []

    def receive(self, topic: str, payload: bytes, now: float) -> None:
        raise NotImplementedError

    def tick(self, now: float) -> None:
        """Time has passed. `now` counts seconds from the endpoint's start."""
        raise NotImplementedError

    def greet(self, now: float) -> None:
        """A connection to the broker has just been made."""

    def interrupt(self, now: float) -> None:
        """The user wants it to stop."""
        self.done = True

    def drain(self) -> list[tuple[str, bytes]]:
        """What to publish. The driver must bring its subscriptions up to date first."""
        ready, self._outbox = self._outbox, []
        return ready

    def publish(self, topic: str, frame: Frame) -> bytes:
        payload = codec(type(frame)).dump_json(frame)
        if len(payload) > MAX_PAYLOAD:
            raise RunError(
                f"a message for {topic} is over {MAX_PAYLOAD >> 20} MiB; "
                "use more worker processes, a buffer limit or another engine"
            )
        self._outbox.append((topic, payload))
        return payload

    def decode(self, kind: type[F], topic: str, payload: bytes) -> F | None:
        if len(payload) > MAX_PAYLOAD:
            self.ignore("oversized", topic)
            return None
        try:
            frame: F = codec(kind).validate_json(payload)
        except ValidationError as error:
            foreign = any(problem["loc"] == ("protocol",) for problem in error.errors())
            self.ignore("other_protocol" if foreign else "malformed", topic)
            return None
        return frame

    def ignore(self, reason: str, topic: str) -> None:
        self.counters[reason] += 1
        count = self.counters[reason]
        if count.bit_count() == 1:  # ever more rarely, so that a flood cannot fill the log
            log.warning("ignored %s on %.120r (%d so far)", _IGNORED[reason], topic, count)


class Backoff:
    """Says when a stall has lasted long enough to ask again."""

    def __init__(self) -> None:
        self._quickest = 0.5  # a review's length, so that a large network is not taken for stalled
        self._began: float | None = None
        self._since = self._wait = 0.0

    def begin_review(self, now: float) -> None:
        self._began = now
        self.progress(now)

    def end_review(self, now: float) -> None:
        if self._began is not None:
            self._quickest = min(self._quickest, now - self._began)

    def progress(self, now: float) -> None:
        self._since, self._wait = now, max(0.05, 2 * self._quickest)

    def is_due(self, now: float) -> bool:
        if now - self._since < self._wait:
            return False
        self._since, self._wait = now, min(2 * self._wait, 1.0)
        return True


def printable(text: str) -> str:
    """Text from a message, made safe for a terminal."""
    return "".join(c if c.isprintable() else " " for c in text[:2000])
