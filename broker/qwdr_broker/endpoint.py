"""One party on the broker, as a state machine: payloads and the time go in, payloads come out.

A payload that is too large for one packet is cut into parts, and joined again by its receiver.

An endpoint has no socket and no clock. A driver calls `receive` and `tick`, and publishes what
`drain` returns, so the same code runs over MQTT and under a test's seeded faults.

Frames are sent at most once, and reliability is left to the endpoints: one that has waited too
long asks for a retransmission. `Backoff` decides when. It waits for twice the quickest review so
far, and doubles the wait after each request, up to a second. A needless request costs only a
duplicate, which the receiver discards. `qwdr_node.worker` describes the exchange.
"""

import hashlib
import logging
import zlib
from base64 import b64decode, b64encode
from collections import Counter
from collections.abc import Sequence

from pydantic import ValidationError

from qwdr_broker.address import ANONYMOUS
from qwdr_broker.frames import MAX_PAYLOAD, PROTOCOL, F, Frame, Part, codec, encode
from qwdr_broker.topics import Topics
from qwdr_scenarios.errors import RunError

LARGEST = 127_000  # bytes of payload that leave room for a topic in a packet of 128 KB
_WRAPPING = 128  # bytes, at most, that a part takes besides its data
_BOOKKEEPING = 512  # bytes charged for holding a part, so that empty ones are not free


def cut(payload: bytes, largest: int) -> list[bytes]:
    """The same payload gives the same parts, so a second copy fills the first one's gaps."""
    packed, size = zlib.compress(payload, 1), (largest - _WRAPPING) // 4 * 3
    starts, digest = range(0, len(packed), size), _digest(packed)
    return [
        encode(Part(digest, index, len(starts), b64encode(packed[start : start + size]).decode()))
        for index, start in enumerate(starts)
    ]


class Assembly:
    """Unfinished payloads. Past `room` bytes, the one that was added to longest ago is dropped."""

    def __init__(self, room: int = MAX_PAYLOAD) -> None:
        self._room = room
        self.held = 0
        self._unfinished: dict[tuple[str, str, int], dict[int, bytes]] = {}

    def add(self, topic: str, part: Part) -> bytes | None:
        """The payload, if this part completes it. Raises ValueError if the parts are unsound."""
        if part.index >= part.count:
            raise ValueError("no such part")
        data = b64decode(part.data, validate=True)
        key = topic, part.digest, part.count
        parts = self._unfinished[key] = self._unfinished.pop(key, {})
        if part.index not in parts:
            parts[part.index] = data
            self.held += len(data) + len(topic) + _BOOKKEEPING
        if len(parts) == part.count:
            self._drop(key)
            return _unpack(b"".join(parts[index] for index in range(part.count)), part.digest)
        while self.held > self._room:
            self._drop(next(iter(self._unfinished)))
        return None

    def _drop(self, key: tuple[str, str, int]) -> None:
        parts = self._unfinished.pop(key).values()
        self.held -= sum(len(data) + len(key[0]) + _BOOKKEEPING for data in parts)


def _unpack(packed: bytes, digest: str) -> bytes:
    """It stops just past the limit, which the caller then sees to be passed."""
    if _digest(packed) != digest:
        raise ValueError("the parts do not match their digest")
    try:
        return zlib.decompressobj().decompress(packed, MAX_PAYLOAD + 1)
    except zlib.error as error:
        raise ValueError(error) from None


def _digest(packed: bytes) -> str:
    return hashlib.sha256(packed).hexdigest()[:16]


log = logging.getLogger("qwdr")
HEARTBEAT = 0.5  # seconds
_IGNORED = {
    "malformed": "a malformed message",
    "oversized": f"a message of more than {MAX_PAYLOAD >> 20} MiB",
    "other_protocol": f"a message whose protocol version is not {PROTOCOL}",
    "retained": "a retained message, left by an earlier run",
}


class Endpoint:
    largest = LARGEST
    """A longer payload goes in parts."""
    checks_broker = False
    """Whether it is the one party of its run that warns of a slow broker."""

    if_denied = "viewers cannot follow this run"
    """What is lost if the broker denies a dispensable topic."""

    ticks_every = 0.02
    """Seconds."""

    awaits_echo = False
    """Whether all that it waits for is its own last publication, which the broker hands back."""

    reads: int | None = None
    """A file descriptor that `drain` reads, and that is to wake it."""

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
        self.account = ANONYMOUS
        self.advanced = 0.0
        """When its work last moved on."""
        self.dispensable: set[str] = set()
        """Topics that it can do without."""
        self._assembly = Assembly()
        self._outbox: list[tuple[str, bytes]] = []

    def receive(self, topic: str, payload: bytes, now: float) -> None:
        raise NotImplementedError

    def tick(self, now: float) -> None:
        """Time has passed. `now` counts seconds from the endpoint's start."""
        raise NotImplementedError

    def awaited_topics(self) -> Sequence[bytes]:
        """If there are any, publications on other topics may be held back until the next tick."""
        return ()

    def greet(self, now: float) -> None:
        """A connection to the broker has just been made."""

    def interrupt(self, now: float) -> None:
        """The user wants it to stop."""
        self.done = True

    def fail(self, error: Exception, now: float) -> None:
        """It cannot go on."""
        self.error, self.done = error, True

    def drain(self) -> list[tuple[str, bytes]]:
        """What to publish. The driver must bring its subscriptions up to date first."""
        ready, self._outbox = self._outbox, []
        return ready

    def publish(self, topic: str, frame: Frame, whole: bool = False) -> list[bytes]:
        """`whole` is for readers that cannot join parts. Returns the payloads that will be sent."""
        return self.send(topic, encode(frame), whole)

    def send(self, topic: str, payload: bytes, whole: bool) -> list[bytes]:
        if len(payload) > MAX_PAYLOAD:
            raise RunError(
                f"a message for {topic} is over {MAX_PAYLOAD >> 20} MiB; "
                "use more worker processes, a buffer limit or another engine"
            )
        payloads = (
            [payload] if whole or len(payload) <= self.largest else cut(payload, self.largest)
        )
        self._outbox += [(topic, each) for each in payloads]
        return payloads

    def decode(self, kind: type[F], topic: str, payload: bytes, joined: bool = False) -> F | None:
        """None if the payload is ignored, or is a part of a frame that is not yet complete."""
        if len(payload) > MAX_PAYLOAD:
            self.ignore("oversized", topic)
            return None
        try:
            frame: F = codec(kind).validate_json(payload)
        except ValidationError as error:
            if any(problem["loc"] == ("protocol",) for problem in error.errors()):
                self.ignore("other_protocol", topic)
            elif joined:
                self.ignore("malformed", topic)
            elif (whole := self._join(topic, payload)) is not None:
                return self.decode(kind, topic, whole, joined=True)
            return None
        return frame

    def _join(self, topic: str, payload: bytes) -> bytes | None:
        try:
            return self._assembly.add(topic, codec(Part).validate_json(payload))
        except ValueError:
            self.ignore("malformed", topic)
            return None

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


def blocked(topic: str, writer: str, reader: str) -> str:
    return (
        f"nothing on {topic} gets from {writer} to {reader}; check the accounts and --run-id, or "
        "let the first write that topic and the second read it in the broker's access list"
    )


def printable(text: str) -> str:
    """Text from a message, made safe for a terminal."""
    return "".join(c if c.isprintable() else " " for c in text[:2000])
