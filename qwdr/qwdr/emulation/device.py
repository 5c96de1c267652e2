"""The TUN device through which a host's programs send and receive."""

import errno
import fcntl
import os
import struct
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from pyroute2 import IPRoute, NetlinkError

NAME, CLONE = "qwdr0", "/dev/net/tun"
_TUNSETIFF, _IFF_TUN, _IFF_NO_PI = 0x400454CA, 0x0001, 0x1000
_QUEUE = 10_000  # packets that the kernel keeps until they are read
_NO_IPV6_ADDRESS = 1  # IN6_ADDR_GEN_MODE_NONE


class DeviceError(Exception):
    """It says what the system lacks."""


def open_device(address: str, routes: Iterable[str], mtu: int) -> int:
    """In this network namespace. The device, its address and its routes go when it is closed."""
    try:
        device = os.open(CLONE, os.O_RDWR | os.O_NONBLOCK)
    except OSError as error:
        fix = "run `modprobe tun` as root, or give a container `--device /dev/net/tun`"
        if error.errno == errno.EACCES:
            fix = f"run as root, or have root run `chmod 666 {CLONE}`"
        raise DeviceError(f"{CLONE} cannot be opened ({error.strerror}); {fix}") from None
    try:
        fcntl.ioctl(
            device, _TUNSETIFF, struct.pack("16sH22x", NAME.encode(), _IFF_TUN | _IFF_NO_PI)
        )
        with IPRoute() as netlink:
            (loopback,), (own,) = (netlink.link_lookup(ifname=name) for name in ("lo", NAME))
            with suppress(NetlinkError):  # IPv6 would solicit routers, where the kernel has it
                mode = {"attrs": [("IFLA_INET6_ADDR_GEN_MODE", _NO_IPV6_ADDRESS)]}
                netlink.link("set", index=own, IFLA_AF_SPEC={"attrs": [("AF_INET6", mode)]})
            netlink.link("set", index=loopback, state="up")
            netlink.addr("add", index=own, address=address, prefixlen=32)
            netlink.link("set", index=own, state="up", mtu=mtu, txqlen=_QUEUE)
            for route in routes:
                netlink.route("add", dst=route, oif=own, scope="link")
    except (OSError, NetlinkError) as error:
        os.close(device)
        raise DeviceError(
            f"a TUN device cannot be set up ({error}); that needs CAP_NET_ADMIN in its network "
            "namespace, which AppArmor withholds from users on Ubuntu, so run as root there"
        ) from None
    return device


def unread_packets() -> int:
    """Those that the kernel dropped, because the device's queue was full."""
    for line in Path("/proc/net/dev").read_text().splitlines():
        name, _, counts = line.partition(":")
        if name.strip() == NAME:
            return int(counts.split()[11])
    return 0
