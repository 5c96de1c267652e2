"""IP packets over a broker, between one life of a host and one life of the coordinator.

Packets are numbered, so none is taken twice or out of order, and those that are lost are counted.
They are not sent again, since programs expect no more of IP.
"""

from base64 import b64decode, b64encode
from collections.abc import Iterator, Sequence

from qwdr_broker.frames import MOST_PACKETS, Packets


class Tunnel:
    def __init__(self, near: str, far: str, address: str) -> None:
        """`near` and `far` are incarnations, and the address is the host's."""
        self.near, self.far, self._address = near, far, address
        self.sent = self.heard = self.lost = 0

    def frames(self, packets: Sequence[bytes] = ()) -> Iterator[Packets]:
        """With no packets there is one frame, which shows that this end is alive."""
        for start in range(0, len(packets) or 1, MOST_PACKETS):
            data = tuple(b64encode(each).decode() for each in packets[start : start + MOST_PACKETS])
            yield Packets(
                self.near, self.far, self._address, self.sent, data, self.heard, self.lost
            )
            self.sent += len(data)

    def take(self, frame: Packets) -> list[bytes]:
        """Its packets, unless it is for another tunnel or a later frame has come."""
        if (frame.sender, frame.receiver) != (self.far, self.near) or frame.first < self.heard:
            return []
        self.lost += frame.first - self.heard
        self.heard = frame.first + len(frame.data)
        return [b64decode(each) for each in frame.data]
