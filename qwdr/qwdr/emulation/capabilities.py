"""Giving up the right to configure the network, once the device is made."""

import ctypes
import os

_VERSION, _NET_ADMIN = 0x20080522, 12  # from <linux/capability.h>


def give_up_net_admin() -> None:
    """For the calling thread, and those that it starts."""
    libc = ctypes.CDLL(None, use_errno=True)
    header, sets = (ctypes.c_uint32 * 2)(_VERSION, 0), (ctypes.c_uint32 * 6)()
    failed = libc.capget(header, sets)
    for each in range(3):  # effective, permitted and inheritable
        sets[each] &= ~(1 << _NET_ADMIN)
    if failed or libc.capset(header, sets):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
