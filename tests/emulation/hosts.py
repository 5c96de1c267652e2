"""What the tests of real programs share. They send only between namespaces that they made."""

import json
import struct
import subprocess
from functools import cache
from ipaddress import IPv4Address

import pytest

from qwdr.emulation.hosts import Command, Hosts, check_commands
from qwdr.results.real_time import Host
from qwdr_scenarios.errors import InputError
from tests.commands import qwdr
from tests.networks import line


@cache
def _obstacle():
    try:
        check_commands([Command("a", "true")])
        with Hosts([Host(node="a", name="a", address="198.18.0.1")], [], 1).made():
            return None
    except InputError as error:
        return str(error)


def require_hosts():
    if _obstacle():
        pytest.skip(_obstacle())


def live_line(nodes="abcd", slot="10ms", live=(), **more):
    """A line whose only flow is a live one from end to end."""
    scenario = line(nodes=nodes, policy="fifo", slot_duration=slot) | more
    ends = {"source": nodes[0], "destination": nodes[-1]}
    return scenario | {
        "flows": [{"name": "f", **ends, "arrivals": {"process": "live", **dict(live)}}]
    }


def arguments(folder, scenario, *programs):
    (folder / "net.json").write_text(json.dumps(scenario))
    return ["emulate", "net.json", *(word for each in programs for word in ("--at", *each))]


def emulate(folder, scenario, *programs, options=(), **more):
    """The summary, and what the programs printed."""
    require_hosts()
    words = [*arguments(folder, scenario, *programs), "--json", *options]
    done = qwdr(*words, process=True, cwd=folder, stdin=subprocess.DEVNULL, **more)
    return json.loads(done.stdout), done.stderr


def packet(to, size=60, protocol=17, ports=(1000, 2000), number=0, fragment=0):
    header = struct.pack(
        "!BxHHHxB6x4s", 0x45, size, number, fragment, protocol, IPv4Address(to).packed
    )
    return (header + struct.pack("!HHI", *ports, number)).ljust(size, b"\0")
