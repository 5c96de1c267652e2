"""Which flow an IP packet belongs to."""

from collections.abc import Sequence
from ipaddress import IPv4Address
from struct import Struct
from typing import NamedTuple

from qwdr.results.real_time import Host
from qwdr_scenarios.format.schema import Scenario

MTU = 1500
_HEADER = Struct("!BxHHHxB6x4s")  # version and length, size, id, fragment, protocol, destination
_PORTS = Struct("!HH")
_PROTOCOLS = {"icmp": 1, "tcp": 6, "udp": 17, "ack": 256}  # the last is no number of IP's
_FIN_OR_RST, _TCP_HEADER = 0x05, 20
_WITH_PORTS = _PROTOCOLS["tcp"], _PROTOCOLS["udp"]
_MORE_FRAGMENTS, _OFFSET = 0x2000, 0x1FFF
MOST_FRAGMENTED = 1024


class _Claim(NamedTuple):
    port: int
    protocol: int
    """Either is 0 for any."""
    flow: int


class Fragment(NamedTuple):
    key: bytes
    """Its datagram's id and protocol."""
    start: int
    size: int
    is_last: bool


def fragment_of(packet: bytes) -> Fragment | None:
    """None if this well-formed packet is a whole datagram."""
    if not (place := int.from_bytes(packet[6:8]) & (_MORE_FRAGMENTS | _OFFSET)):
        return None
    key, size = packet[4:6] + packet[9:10], len(packet) - packet[0] % 16 * 4
    return Fragment(key, 8 * (place & _OFFSET), size, not place & _MORE_FRAGMENTS)


def _is_ack(segment: bytes) -> bool:
    """The end of a connection is none, since it must not overtake the data."""
    if len(segment) < _TCP_HEADER:
        return False
    return len(segment) == segment[12] // 16 * 4 and not segment[13] & _FIN_OR_RST


class Classifier:
    """A flow that names a port comes first, then one that names a protocol, then the rest."""

    def __init__(self, scenario: Scenario, hosts: Sequence[Host]) -> None:
        index = {host.node: h for h, host in enumerate(hosts)}
        self._host_at = {IPv4Address(host.address).packed: h for h, host in enumerate(hosts)}
        self._claims: dict[tuple[int, int], list[_Claim]] = {}
        self.receivers: dict[int, int] = {}
        """By flow, the host that gets its packets."""
        for f, flow in enumerate(scenario.flows):
            if (live := flow.live) and {source := flow.origins[0][0], flow.end} <= index.keys():
                claim = _Claim(live.port or 0, _PROTOCOLS.get(live.protocol or "", 0), f)
                self._claims.setdefault((index[source], index[flow.end]), []).append(claim)
                self.receivers[f] = index[flow.end]
        for claims in self._claims.values():
            claims.sort(key=lambda claim: (not claim.port, not claim.protocol))
        self._fragmented: dict[tuple[int, ...], tuple[int, ...]] = {}

    def flow_of(self, sender: int, packet: bytes) -> int | str:
        """Or else why it has none, as in `RealTime.dropped`."""
        if len(packet) < _HEADER.size:
            return "malformed"
        first, size, number, fragment, protocol, address = _HEADER.unpack_from(packet)
        if first >> 4 == 6:
            return "no_host"
        if first >> 4 != 4 or not _HEADER.size <= (start := first % 16 * 4) <= size == len(packet):
            return "malformed"
        if size > MTU:
            return "too_large"
        if (receiver := self._host_at.get(address, sender)) == sender:
            return "no_host"
        ports: tuple[int, ...] = ()
        if fragment & _OFFSET:  # only a datagram's first fragment has its ports
            ports = self._fragmented.get((sender, receiver, protocol, number), ())
        elif protocol in _WITH_PORTS and size >= start + _PORTS.size:
            ports = _PORTS.unpack_from(packet, start)
            if fragment & _MORE_FRAGMENTS:
                if len(self._fragmented) >= MOST_FRAGMENTED:
                    del self._fragmented[next(iter(self._fragmented))]
                self._fragmented[sender, receiver, protocol, number] = ports
        is_ack = protocol == _PROTOCOLS["tcp"] and _is_ack(packet[start : start + 61])
        kinds = (0, protocol, _PROTOCOLS["ack"] * is_ack)
        for claim in self._claims.get((sender, receiver), ()):
            if claim.protocol in kinds and (not claim.port or claim.port in ports):
                return claim.flow
        return "no_route"
