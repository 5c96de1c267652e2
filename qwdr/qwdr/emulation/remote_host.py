"""`qwdr host`: it moves packets between one node's device and the coordinator, over the broker.

It is apart from the node's worker, so the device and its programs outlast a worker's restart.
"""

import logging
import os
import secrets
import sys
from collections.abc import Callable, Sequence
from ipaddress import IPv4Address
from pathlib import Path

from qwdr.emulation.addresses import POOL
from qwdr.emulation.capabilities import give_up_net_admin
from qwdr.emulation.packets import MTU
from qwdr.emulation.tunnel import Tunnel
from qwdr_broker.address import BrokerAddress
from qwdr_broker.endpoint import HEARTBEAT, Endpoint, printable
from qwdr_broker.frames import MOST_PACKETS, Heartbeat, Packets, Stop
from qwdr_broker.mqtt import CONNECT_WITHIN, serve
from qwdr_broker.topics import Topics, host_id
from qwdr_scenarios.errors import InputError, RunError

log = logging.getLogger("qwdr")


class RemoteHost(Endpoint):
    ticks_every = 0.1

    def __init__(
        self,
        node: str,
        address: str,
        device: int,
        topics: Topics,
        wait: float,
        on_start: Callable[[], None] | None = None,
    ) -> None:
        """`wait` is how many seconds the coordinator may be absent."""
        super().__init__(topics, secrets.token_hex(6))
        self._address, self._device, self._wait, self._on_start = address, device, wait, on_start
        self._up, self._down = topics.from_host(host_id(node)), topics.to_host(host_id(node))
        self.subscriptions, self.reads = {self._down, topics.heartbeat, topics.stop}, device
        self._tunnel = Tunnel(self.incarnation, "", address)
        self._tunnels: dict[str, Tunnel] = {}  # by coordinator, so that an old one stays old
        self._heard = self._greeted = 0.0

    def greet(self, now: float) -> None:
        self._greeted = now
        self._send(())

    def tick(self, now: float) -> None:
        if now - self._heard > self._wait:
            why = self.offline or "start `qwdr coordinator --at` with its --broker and --run-id"
            text = f"no word from the coordinator of run {self.topics.run!r} for {self._wait:g} s"
            self.fail(RunError(f"{text}; {why}"), now)
        elif now - self._greeted >= HEARTBEAT:
            self.greet(now)

    def receive(self, topic: str, payload: bytes, now: float) -> None:
        if topic == self._down:
            frame = self.decode(Packets, topic, payload)
            if frame and frame.receiver == self.incarnation:
                self.advanced = now
                self._hand_over(frame)
        elif topic == self.topics.heartbeat:
            if self.decode(Heartbeat, topic, payload):
                self._heard = now
        elif (stop := self.decode(Stop, topic, payload)) and self.incarnation in stop.incarnations:
            if stop.status:
                self.error = (InputError if stop.status == 2 else RunError)(printable(stop.reason))
            self.done = True

    def drain(self) -> list[tuple[str, bytes]]:
        packets = []
        try:
            for _ in range(MOST_PACKETS):
                packets.append(os.read(self._device, MTU + 1))  # a longer one is seen to be cut
        except BlockingIOError:
            pass
        except OSError as error:
            self.error, self.done = RunError(f"the device has gone ({error.strerror})"), True
        if packets and self._tunnel.far:  # until the run begins there is no network
            self._send(packets)
        return super().drain()

    def _send(self, packets: Sequence[bytes]) -> None:
        for frame in self._tunnel.frames(packets):
            self.publish(self._up, frame)

    def _hand_over(self, frame: Packets) -> None:
        if frame.sender not in self._tunnels:
            self._tunnel = Tunnel(self.incarnation, frame.sender, self._address)
            self._tunnels[frame.sender] = self._tunnel
            log.info("the run has begun, and this host is %s", self._address)
            if self._on_start:
                self._on_start()
        for packet in self._tunnel.take(frame):
            try:
                os.write(self._device, packet)
            except OSError:  # a program has taken the device down
                self._tunnel.lost += 1


def serve_host(
    node: str,
    address: str,
    peers: Sequence[str],
    broker: BrokerAddress,
    topics: Topics,
    wait: float,
    ready: Path | None,
) -> None:
    """The device is made in this process's network namespace, and goes when it ends."""
    if sys.platform != "linux":
        raise InputError("qwdr host needs the TUN devices of Linux; run it in a container")
    from qwdr.emulation.device import DeviceError, open_device

    own, others = _parsed("--address", address), {_parsed("--peer", each) for each in peers}
    routes = [str(POOL), *(f"{each}/32" for each in others - {own} if each not in POOL)]
    if ready and not ready.parent.is_dir():
        raise InputError(printable(f"--ready {ready}: there is no such folder; make it"))
    try:
        device = open_device(str(own), routes, MTU)
    except DeviceError as error:
        raise InputError(f"qwdr host cannot run here: {error}") from None
    try:
        give_up_net_admin()
        host = RemoteHost(node, str(own), device, topics, wait, ready.touch if ready else None)
        serve(host, broker, min(wait, CONNECT_WITHIN))
    finally:
        os.close(device)


def _parsed(option: str, address: str) -> IPv4Address:
    try:
        return IPv4Address(address)
    except ValueError:
        raise InputError(f"{option} {address!r}: give an IPv4 address, such as {POOL[1]}") from None
