"""The process that makes hosts: `python -m qwdr.emulation.namespaces SOCKET…`, one socket each.

A host has its own network, mounts, host name and process ids, and its own user ids unless it is
made by root. Nothing is made outside those. Its first process ends when its socket closes, for
whatever reason, and the kernel then ends its other processes and removes its device and mounts.
"""

import ctypes
import json
import os
import signal
import socket
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from qwdr.emulation.device import DeviceError, open_device
from qwdr.emulation.programs import LARGEST_MESSAGE, Programs, tell

# From <sched.h> and <sys/mount.h>. Python has `os.unshare` only from 3.12, and no `mount`.
_NEWNS, _NEWUTS, _NEWUSER, _NEWPID, _NEWNET = 0x20000, 0x4000000, 0x10000000, 0x20000000, 0x40000000
_NOSUID_NODEV_NOEXEC, _BIND, _RECURSIVELY_PRIVATE, _DETACH = 0xE, 0x1000, 0x44000, 2
_libc = ctypes.CDLL(None, use_errno=True)


def _call(name: str, *arguments: bytes | int | None) -> None:
    if getattr(_libc, name)(*arguments):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def _mount(source: str, target: str, kind: str = "", flags: int = 0) -> None:
    _call("mount", source.encode(), target.encode(), kind.encode(), flags, None)


def _unshare() -> None:
    kinds, user, group = _NEWNS | _NEWUTS | _NEWPID | _NEWNET, os.geteuid(), os.getegid()
    with suppress(OSError):
        return _call("unshare", kinds)
    _call("unshare", kinds | _NEWUSER)
    # As root of its own namespace, a program may ping, capture and listen on a low port.
    for name, text in (
        ("setgroups", "deny"),
        ("uid_map", f"0 {user} 1"),
        ("gid_map", f"0 {group} 1"),
    ):
        Path("/proc/self", name).write_text(text)
    return None


def _cover(files: dict[str, str]) -> None:
    """Give these files other contents, for this host alone. No disk is written."""
    _mount("qwdr", "/proc", "tmpfs")  # any folder will do, for a moment
    for i, (path, text) in enumerate(files.items()):
        (scratch := Path("/proc", str(i))).write_text(text)
        scratch.chmod(0o644)
        _mount(str(scratch), path, flags=_BIND)
    _call("umount2", b"/proc", _DETACH)


def _name_hosts(name: str, hosts: str) -> None:
    socket.sethostname(name)
    files, switch = {"/etc/hosts": hosts}, Path("/etc/nsswitch.conf")
    if switch.exists():  # so that the machine's resolver is not asked first
        kept = (line for line in switch.read_text().splitlines() if not line.startswith("hosts:"))
        files[str(switch)] = "\n".join([*kept, "hosts: files", ""])
    _cover(files)
    if Path("/run/nscd").is_dir():
        _mount("qwdr", "/run/nscd", "tmpfs")


def _mounted_anew(target: str, kind: str) -> bool:
    """A container that masks parts of these folders does not allow it."""
    try:
        _mount(kind, target, kind, _NOSUID_NODEV_NOEXEC)
    except OSError:
        return False
    return True


def _first_process(link: socket.socket, orders: dict[str, Any]) -> None:
    try:
        _mount("", "/", flags=_RECURSIVELY_PRIVATE)
        device = open_device(orders["address"], orders["routes"], orders["mtu"])
        _name_hosts(orders["name"], orders["hosts"])
    except DeviceError as error:
        return tell(link, error=str(error))
    except OSError as error:
        return tell(link, error=f"a host's names cannot be set up ({error}); try again as root")
    sees_its_processes = _mounted_anew("/proc", "proc")
    _mounted_anew("/sys", "sysfs")
    with suppress(OSError):
        Path("/proc/sys/net/ipv4/ping_group_range").write_text(f"{os.getegid()} {os.getegid()}")
    socket.send_fds(link, [b"{}"], [device])
    os.close(device)
    return Programs(link, orders["name"], sees_its_processes).serve()


def _host(link: socket.socket, others: list[socket.socket]) -> None:
    for other in others:
        other.close()
    orders = json.loads(link.recv(LARGEST_MESSAGE) or "null")
    try:
        _unshare()
    except OSError as error:
        return tell(
            link,
            error=f"this user may not make namespaces ({error.strerror}); run as root, or have "
            "root allow them with `sysctl user.max_user_namespaces=1000`. A container needs "
            "`--cap-add SYS_ADMIN`",
        )
    _fork(partial(_first_process, link, orders))  # only a child is in the new namespace of ids
    link.close()
    os.wait()
    return None


def _fork(work: Callable[[], None]) -> None:
    if not os.fork():
        try:
            work()
        except (BrokenPipeError, ConnectionResetError):
            pass  # qwdr has gone
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(0)


def main() -> None:
    for each in (signal.SIGINT, signal.SIGTERM):  # those are for qwdr and the programs to act on
        signal.signal(each, lambda *_: None)
    links = [socket.socket(fileno=int(number)) for number in sys.argv[1:]]
    for link in links:
        link.set_inheritable(False)
    while links:
        with links.pop() as link:
            _fork(partial(_host, link, links))
    with suppress(ChildProcessError):
        while True:
            os.wait()


if __name__ == "__main__":
    main()
