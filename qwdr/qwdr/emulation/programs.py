"""A host's first process: it starts programs when it is told to, and says how they end."""

import json
import os
import select
import signal
import socket
import time
from contextlib import suppress
from pathlib import Path

from qwdr.emulation.device import unread_packets

LARGEST_MESSAGE = 2**18
_LOOK_EVERY, _LOOKS_ASLEEP, _MOST_SETTLING, _BLIND_SETTLING = 0.02, 3, 3.0, 0.5
_GRACE = 1.0  # seconds between SIGTERM and the end
_LONGEST_LINE = 2**16


def tell(link: socket.socket, **message: object) -> None:
    link.send(json.dumps(message).encode())


class Programs:
    def __init__(self, link: socket.socket, name: str, sees_its_processes: bool) -> None:
        self._link, self._prefix, self._sees = link, f"{name}| ".encode(), sees_its_processes
        self._numbers: dict[int, int] = {}  # by process id
        self._outputs: dict[int, bytes] = {}  # by pipe, the start of a line
        self._settling: int | None = None
        self._since, self._asleep = 0.0, 0
        self._ends_at: float | None = None

    def serve(self) -> None:
        woken, wake = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
        signal.set_wakeup_fd(wake, warn_on_full_buffer=False)
        signal.signal(signal.SIGCHLD, lambda *_: None)
        while True:
            polls = self._settling is not None or self._ends_at
            watched = [self._link.fileno(), woken, *self._outputs]
            for ready in select.select(watched, [], [], _LOOK_EVERY if polls else None)[0]:
                if ready == woken:
                    os.read(woken, 4096)
                elif ready in self._outputs:
                    self._relay(ready)
                elif not self._obey():
                    return
            running = self._reap()
            if self._settling is not None and self._has_settled():
                tell(self._link, settled=self._settling)
                self._settling = None
            if self._ends_at and (
                time.monotonic() > self._ends_at or not (running or self._outputs)
            ):
                tell(self._link, unread=unread_packets())
                return

    def _obey(self) -> bool:
        if not (data := self._link.recv(LARGEST_MESSAGE)):
            return False
        order = json.loads(data)
        if "command" in order:
            self._start(**order)
        else:
            self._numbers, self._ends_at = {}, time.monotonic() + _GRACE
            assert os.getpid() == 1  # so that -1 means this host's processes alone
            with suppress(ProcessLookupError):
                os.kill(-1, signal.SIGTERM)
        return True

    def _start(self, number: int, command: str, is_last: bool, output: int) -> None:
        """The last program has the terminal. The others' lines go to standard error, named."""
        actions: list[tuple[int, ...] | tuple[int, int, str, int, int]]
        if is_last:
            actions = [(os.POSIX_SPAWN_DUP2, output, 1)]
        else:
            lines, writer = os.pipe()
            self._outputs[lines] = b""
            actions = [(os.POSIX_SPAWN_OPEN, 0, os.devnull, os.O_RDONLY, 0)]
            actions += [(os.POSIX_SPAWN_DUP2, writer, stream) for stream in (1, 2)]
            self._settling, self._since, self._asleep = number, time.monotonic(), 0
        process = os.posix_spawn(
            "/bin/sh",
            ["sh", "-c", command],
            os.environ | {"no_proxy": "*", "NO_PROXY": "*"},  # no proxy can be reached from here
            file_actions=actions,
            setsid=not is_last,
            setsigdef=(signal.SIGPIPE, signal.SIGXFSZ),
        )
        self._numbers[process] = number
        if not is_last:
            os.close(writer)

    def _relay(self, pipe: int) -> None:
        data = os.read(pipe, _LONGEST_LINE)
        *lines, rest = (self._outputs[pipe] + data).split(b"\n")
        if rest and (not data or len(rest) > _LONGEST_LINE):
            lines, rest = [*lines, rest], b""
        self._outputs[pipe] = rest
        for line in lines:
            with suppress(OSError):  # its reader has gone
                os.write(2, self._prefix + line + b"\n")
        if not data:
            del self._outputs[pipe]
            os.close(pipe)

    def _reap(self) -> bool:
        """Whether any process is left."""
        try:
            while (ended := os.waitpid(-1, os.WNOHANG))[0]:
                if (number := self._numbers.pop(ended[0], None)) is not None:
                    status = os.waitstatus_to_exitcode(ended[1])
                    tell(self._link, ended=number, status=128 - status if status < 0 else status)
        except ChildProcessError:
            return False
        return True

    def _has_settled(self) -> bool:
        """Whether the program waits for something, as a server does once it listens."""
        waited = time.monotonic() - self._since
        if not self._sees:
            return waited > _BLIND_SETTLING
        busy = False
        for status in Path("/proc").glob("[0-9]*/task/*/stat"):
            with suppress(OSError):
                state = status.read_bytes().rpartition(b")")[2][1:2]
                busy |= status.parts[2] != "1" and state in (b"R", b"D")
        self._asleep = 0 if busy else self._asleep + 1
        return self._asleep >= _LOOKS_ASLEEP or waited > _MOST_SETTLING
