"""Packets in the pcap format, which Wireshark and tcpdump read."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from struct import Struct

from qwdr.emulation.packets import MTU
from qwdr_scenarios.errors import InputError

_FILE, _RECORD = Struct("=IHHiIII"), Struct("=IIII")
_MAGIC, _RAW_IP = 0xA1B2C3D4, 101


@contextmanager
def capturing(path: Path | None) -> Iterator[Callable[[bytes], None] | None]:
    if path is None:
        yield None
        return
    try:
        file = path.open("wb")
    except OSError as error:
        raise InputError(f"--pcap {path}: {error.strerror}; choose another place") from None

    def write(packet: bytes) -> None:
        seconds, microseconds = divmod(time.time_ns() // 1000, 10**6)
        file.write(_RECORD.pack(seconds, microseconds, len(packet), len(packet)) + packet)

    with file:
        file.write(_FILE.pack(_MAGIC, 2, 4, 0, 0, MTU, _RAW_IP))
        yield write
