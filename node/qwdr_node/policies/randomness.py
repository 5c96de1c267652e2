"""A policy's random draws: a hash of what each is for, alike in Python and in compiled code."""

import hashlib
import json
import zlib
from functools import cache


def key(seed: int, *place: str | int) -> int:
    """The secret of one element or node, from which a policy cannot recover the seed."""
    address = json.dumps([seed, "policy", *place]).encode()
    return int.from_bytes(hashlib.sha256(address).digest()[:7])


@cache
def label(purpose: str) -> int:
    return zlib.crc32(purpose.encode())


def word(value: int) -> int:
    """Unsigned 64-bit arithmetic. The compiler puts a cast in its place."""
    return value & 0xFFFFFFFFFFFFFFFF


def uniform(secret: int, slot: int, purpose: int, number: int) -> float:
    """Each argument in turn is added in, and mixed by the finaliser of SplitMix64."""
    z = word(secret)
    for value in (slot, purpose, number):
        z = word(z + word(value + 1) * word(0x9E3779B97F4A7C15))
        z = word((z ^ z >> word(30)) * word(0xBF58476D1CE4E5B9))
        z = word((z ^ z >> word(27)) * word(0x94D049BB133111EB))
        z ^= z >> word(31)
    return ((z >> word(12)) + 0.5) * 2.0**-52
