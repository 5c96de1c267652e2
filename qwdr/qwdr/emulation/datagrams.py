"""What a program sent as one piece. IP may have cut it into fragments, and it needs them all."""

from dataclasses import dataclass

from qwdr.emulation.packets import MOST_FRAGMENTED, fragment_of


@dataclass(slots=True)
class _Datagram:
    slot: int
    sent: float
    missing: int = 0
    """The bytes of its fragments that have not come, once the last has been sent."""
    has_end: bool = False


@dataclass(slots=True)
class Packet:
    data: bytes
    datagram: _Datagram


class Datagrams:
    """Those of one flow. Times are on the wall clock, in slots."""

    def __init__(self, deadline: float | None, warmup: int) -> None:
        self._deadline, self._warmup = deadline, warmup
        self._open: dict[bytes, _Datagram] = {}  # those whose last fragment is still to be sent
        self.sent = self.fragmented = self.whole = self.overdue = self._measured = 0
        self._delays = 0.0

    def send(self, data: bytes, slot: int, sent: float) -> Packet:
        if not (fragment := fragment_of(data)):
            self.sent += 1
            return Packet(data, _Datagram(slot, sent, has_end=True))
        datagram = self._open.pop(fragment.key, None)
        if not (datagram and fragment.start):  # a new one may have the id of one that was cut short
            datagram = _Datagram(slot, sent)
            self.sent += 1
            self.fragmented += 1
        if fragment.is_last:
            datagram.missing += fragment.start + fragment.size
            datagram.has_end = True
        else:
            if len(self._open) >= MOST_FRAGMENTED:
                del self._open[next(iter(self._open))]
            self._open[fragment.key] = datagram
        return Packet(data, datagram)

    def receive(self, packet: Packet, now: float) -> None:
        datagram = packet.datagram
        if fragment := fragment_of(packet.data):
            datagram.missing -= fragment.size
        if datagram.missing or not datagram.has_end:
            return
        self.whole += 1
        if self._deadline and now > datagram.sent + self._deadline:
            self.overdue += 1
        if datagram.slot >= self._warmup:
            self._measured += 1
            self._delays += now - datagram.sent

    @property
    def mean_delay(self) -> float | None:
        return self._delays / self._measured if self._measured else None
