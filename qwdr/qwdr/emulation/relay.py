"""An engine's edge on this machine: it moves packets between the hosts' devices and the model."""

import gc
import os
import select
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

from qwdr.emulation.hosts import Hosts
from qwdr.emulation.traffic import Traffic
from qwdr.emulation.wall_clock import WallClock
from qwdr.engines.edge import Arrival, Delivery
from qwdr_coordinator.window import Window

_LARGEST = 2**16
_AT_ONCE = 64  # packets from one device, so that a flood starves neither the others nor the clock
_LAST_READS = 4  # rounds of those, once a slot has ended


class Relay:
    def __init__(
        self,
        hosts: Hosts,
        traffic: Traffic,
        slot_duration: float,
        capture: Callable[[bytes], None] | None = None,
    ) -> None:
        self._hosts, self._traffic, self._capture = hosts, traffic, capture
        self._duration, self._poller = slot_duration, select.epoll()
        self._senders = {device: h for h, device in enumerate(hosts.devices)}
        self._links = {link.fileno(): h for h, link in enumerate(hosts.links)}
        for descriptor in (*self._senders, *self._links):
            self._poller.register(descriptor, select.EPOLLIN)
        self._taken: list[Arrival] = []
        self._due: tuple[list[Delivery], range] | None = None
        self.has_started = self._steps = False
        self.last_active = 0
        """The last slot in which a program sent a packet or was given one."""

    @cached_property
    def clock(self) -> WallClock:
        """It starts, with the programs, when the engine is ready to play its first slot."""
        gc.freeze()  # scanning all that has been made so far would take tens of milliseconds
        self._hosts.start()
        self.has_started = True
        return WallClock(self._duration)

    def play(self, play_window: Callable[[int], Window], end: int) -> None:
        """Play to this slot, a review at a time if bursts lose packets and there is time."""
        traffic = self._traffic
        while traffic.slot < end:
            self._steps = traffic.loses_from_bursts and self.clock.left_of(traffic.slot) > 0
            window = play_window(traffic.slot + 1 if self._steps else end)
            traffic.find_losses(window, self._due[0] if self._due else ())
            self._hand_over()
            traffic.close(window)

    def arrivals(self, slot: int) -> Sequence[Arrival]:
        self._hand_over()
        clock = self.clock
        while (left := clock.left_of(slot)) > 0:
            if select.select([self._poller], [], [], left)[0]:  # epoll would round up to a ms
                self._read(slot)
        for _ in range(_LAST_READS):
            if not self._read(slot):
                break
        self._taken += (found := self._traffic.arrivals(slot))
        return found

    def take_arrivals(self) -> list[Arrival]:
        """Those that the engine has had since the last call."""
        taken, self._taken = self._taken, []
        return taken

    def deliver(self, deliveries: Iterable[Delivery], slots: range) -> None:
        """In a step, they wait for the next slot or for the window, which shows its losses."""
        self._hand_over()
        self._due = list(deliveries), slots
        if not self._steps:
            self._hand_over()

    def _hand_over(self) -> None:
        if not self._due:
            return
        (deliveries, slots), self._due = self._due, None
        for receiver, packet in self._traffic.release(deliveries, self.clock.time):
            try:
                os.write(self._hosts.devices[receiver], packet)
            except OSError:  # a program has taken the device down
                self._traffic.dropped["no_host"] += 1
            self.last_active = slots[-1]
            if self._capture:
                self._capture(packet)
        self.clock.finished(slots)

    def _read(self, awaited: int) -> bool:
        """Whether more packets may be waiting."""
        more, accept, clock = False, self._traffic.accept, self.clock
        clock.look()
        for descriptor, _ in self._poller.poll(0):
            if descriptor in self._links:
                self._hosts.attend(self._links[descriptor])
                continue
            sender, self.last_active = self._senders[descriptor], awaited
            try:
                for _ in range(_AT_ONCE):
                    packet = os.read(descriptor, _LARGEST)
                    accept(sender, packet, clock.slot_for(awaited), clock.look())
                more = True
            except BlockingIOError:
                pass
            except OSError:  # a program has deleted the device
                self._poller.unregister(descriptor)
        return more

    def close(self) -> None:
        self._poller.close()
        gc.unfreeze()
