"""The hosts of a run, as qwdr's own process sees them: their devices, and their programs."""

import json
import os
import signal
import socket
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from ipaddress import IPv4Address
from typing import Any, NamedTuple

from qwdr.emulation.addresses import POOL
from qwdr.emulation.packets import MTU
from qwdr.results.real_time import Host, Program
from qwdr_scenarios.errors import InputError, RunError, printable

_TO_START, _TO_STOP = 60.0, 10.0  # seconds
_LONGEST_COMMAND = 20_000  # characters


class Command(NamedTuple):
    node: str
    text: str


def routes_to(hosts: Sequence[Host], own: Host) -> list[str]:
    others = (host.address for host in hosts if host != own)
    return [str(POOL), *(f"{each}/32" for each in others if IPv4Address(each) not in POOL)]


def check_commands(commands: Sequence[Command]) -> None:
    if sys.platform != "linux":
        raise InputError(
            "qwdr emulate needs the network namespaces and TUN devices of Linux; "
            "run it in a Linux virtual machine"
        )
    if not commands:
        raise InputError("name a program to run, as in --at NODE 'ping -c 5 OTHER', or a --shell")
    for node, text in commands:
        if not text.strip() or len(text) > _LONGEST_COMMAND or "\0" in text:
            fault = f"give a shell command of 1 to {_LONGEST_COMMAND:,} characters, in quotes"
            raise InputError(printable(f"--at {node}: {fault}"))


class Hosts:
    """Programs start in order, each when the one before has begun to wait for something."""

    def __init__(self, hosts: Sequence[Host], commands: Sequence[Command], output: int) -> None:
        """`output` is the descriptor for the last program's standard output."""
        self._hosts, self._commands, self._output = hosts, commands, output
        self._index = {host.node: h for h, host in enumerate(hosts)}
        self._statuses: dict[int, int] = {}
        self.links: list[socket.socket] = []
        self.devices: list[int] = []

    @contextmanager
    def made(self) -> Iterator[None]:
        with ExitStack() as stack:
            stack.enter_context(_terminal_kept())
            with ExitStack() as theirs:
                pairs = [socket.socketpair(type=socket.SOCK_SEQPACKET) for _ in self._hosts]
                numbers = [theirs.enter_context(far).fileno() for _, far in pairs]
                module = "qwdr.emulation.namespaces"
                command = [sys.executable, "-Pm", module, *map(str, numbers)]
                stack.callback(_await_end, subprocess.Popen(command, pass_fds=numbers))
            self.links = [stack.enter_context(near) for near, _ in pairs]
            names = "".join(f"{host.address} {host.name}\n" for host in self._hosts)
            known = {"hosts": f"127.0.0.1 localhost\n::1 localhost\n{names}", "mtu": MTU}
            for h, host in enumerate(self._hosts):
                routes = routes_to(self._hosts, host)
                self._tell(h, name=host.name, address=host.address, routes=routes, **known)
            for h in range(len(self._hosts)):
                answer, devices = self._hear(h, _TO_START)
                if "error" in answer:
                    raise InputError(f"qwdr emulate cannot run here: {answer['error']}")
                stack.callback(os.close, devices[0])
                self.devices += devices
            yield

    def start(self, number: int = 0) -> None:
        node, text = self._commands[number]
        is_last = number == len(self._commands) - 1
        h = self._index[node]
        self._tell(h, number=number, command=text, is_last=is_last, output=self._output)

    def attend(self, h: int) -> None:
        """This host's link has something to read."""
        message = self._hear(h, _TO_STOP)[0]
        if "settled" in message:
            self.start(message["settled"] + 1)
        elif "ended" in message:
            self._statuses[message["ended"]] = message["status"]

    @property
    def last_has_ended(self) -> bool:
        return len(self._commands) - 1 in self._statuses

    def stop(self) -> int:
        """End the programs. Returns how many packets the devices dropped unread."""
        unread = 0
        for h in range(len(self.links)):
            with suppress(RunError):
                self._tell(h)
        for h in range(len(self.links)):
            with suppress(RunError):  # what it could have said is not worth the results
                while "unread" not in (message := self._hear(h, _TO_STOP)[0]):
                    if "ended" in message:
                        self._statuses[message["ended"]] = message["status"]
                unread += message["unread"]
        return unread

    @property
    def programs(self) -> tuple[Program, ...]:
        return tuple(
            Program(node=node, command=text, status=self._statuses.get(number))
            for number, (node, text) in enumerate(self._commands)
        )

    def _tell(self, h: int, **order: object) -> None:
        try:
            self.links[h].send(json.dumps(order).encode())
        except OSError:
            raise self._lost(h, "has gone") from None

    def _hear(self, h: int, seconds: float) -> tuple[dict[str, Any], list[int]]:
        self.links[h].settimeout(seconds)
        try:
            data, descriptors, _, _ = socket.recv_fds(self.links[h], 4096, 1)
        except TimeoutError:
            raise self._lost(h, f"did not answer within {seconds:g} s") from None
        except OSError:
            data = b""
        if not data:
            raise self._lost(h, "has gone")
        return json.loads(data), descriptors

    def _lost(self, h: int, what: str) -> RunError:
        return RunError(printable(f"the host of node {self._hosts[h].node} {what}"))


def _await_end(maker: "subprocess.Popen[bytes]") -> None:
    try:
        maker.wait(_TO_STOP)
    except subprocess.TimeoutExpired:
        maker.kill()
        maker.wait()


@contextmanager
def _terminal_kept() -> Iterator[None]:
    """A shell on a host takes the terminal, and cannot see qwdr's process to give it back."""
    try:
        was_ours = os.tcgetpgrp(0) == os.getpgrp()
    except OSError:
        was_ours = False
    try:
        yield
    finally:
        if was_ours:
            usual = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTTOU])
            with suppress(OSError):
                os.tcsetpgrp(0, os.getpgrp())
            signal.pthread_sigmask(signal.SIG_SETMASK, usual)
