"""Cutting a payload that is too large for one packet into parts, and joining them again."""

import hashlib
import zlib
from base64 import b64decode, b64encode

from qwdr_broker.frames import MAX_PAYLOAD, Part, encode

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
