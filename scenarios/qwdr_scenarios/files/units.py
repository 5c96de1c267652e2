"""Units of data and time, and what they come to in packets and slots."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple, Protocol

from qwdr_scenarios.errors import number, shown

NEEDS_SLOT = "needs a slot length; add `slot_duration: 1ms` at the top level"
NEEDS_SIZE = "needs the bytes in a packet; add `packet_size: 1500` at the top level"
EXAMPLES = "packets/s, kbit/s, Mbit/s, kB/s or packets/slot"
SECONDS = {
    name: length
    for names, length in {
        "ns nsec nanos nanosecond nanoseconds": Fraction(1, 10**9),
        "us µs μs usec micros microsecond microseconds": Fraction(1, 10**6),
        "ms msec msecs millis millisecond milliseconds": Fraction(1, 1000),
        "s sec secs second seconds": Fraction(1),
        "min minute minutes": Fraction(60),
        "h hr hour hours": Fraction(3600),
        "day days": Fraction(86400),
    }.items()
    for name in names.split()
}
_NUMBER = r"\d{0,30}\.?\d{1,30}(?:[eE][-+]?\d{1,2})?"
_PREFIXES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "ki": 2**10, "mi": 2**20, "gi": 2**30}
_UNIT = re.compile(
    r"(?:(?P<packets>packets?|pkts?|p|frames?|msgs?|messages?)"
    r"|(?P<prefix>[kmg]i?|kilo|mega|giga)?(?P<data>bits?|bytes?|octets?|b))?"
    rf"(?:(?P<ps>ps)|\s*(?:/|per )\s*(?P<count>{_NUMBER})?\s*(?P<time>[^\W\d]+))?",
    re.IGNORECASE,
)
_QUANTITY = re.compile(rf"\s*({_NUMBER})\s*(.*?)\s*")


class Unit(NamedTuple):
    """An amount of packets or bits, perhaps in a time. With none, it is a count and no rate."""

    name: str
    size: Fraction
    in_bits: bool = False
    seconds: Fraction | None = None
    slots: Fraction | None = None

    @property
    def is_rate(self) -> bool:
        return bool(self.seconds or self.slots)


PACKETS = Unit("packets", Fraction(1))
A_SLOT = Unit("packets/slot", Fraction(1), slots=Fraction(1))
A_SECOND = Unit("packets/s", Fraction(1), seconds=Fraction(1))


def parse_unit(text: str) -> Unit | None:
    """Such as `kbit/s`, `Mbps`, `/min`, `1/s` or `bytes`. `b` is a bit, and `B` a byte."""
    text = re.sub(r"^1\s*(?=/)", "", text.strip())
    found = _UNIT.fullmatch("/s" if text.lower() == "hz" else text) if text else None
    if not found or text.lower() == "ps":
        return None
    name, size = "packets", 1
    if data := found["data"]:
        if data == "B" and found["ps"] == "PS":
            return None  # in capitals, bits and bytes look alike
        prefix = (found["prefix"] or "").lower()
        prefix = prefix[0] if len(prefix) > 2 else prefix
        in_bytes = data == "B" or data[:2].lower() in ("by", "oc")
        name = ("k" if prefix == "k" else prefix.title()) + ("B" if in_bytes else "bit")
        size = _PREFIXES[prefix] * (8 if in_bytes else 1)
    unit = Unit(name, Fraction(size), bool(data))
    time, count = "s" if found["ps"] else (found["time"] or "").lower(), found["count"] or ""
    if not time:
        return unit._replace(name="bytes") if name == "B" else unit
    if not (many := Fraction(count or 1)):
        return None
    if time in ("slot", "slots"):
        return unit._replace(name=f"{name}/{count}slot", slots=many)
    if time not in SECONDS:
        return None
    short = "s" if SECONDS[time] == 1 else time
    return unit._replace(name=f"{name}/{count}{short}", seconds=many * SECONDS[time])


def parse_rate(value: object) -> tuple[Fraction, Unit] | None:
    """The parts of a rate such as `64kbit/s`, or None if it has no unit."""
    found = _QUANTITY.fullmatch(value) if isinstance(value, str) and len(value) < 200 else None
    if not found or not re.match(r"/|[^\W\d_]", found[2]):
        return None
    unit = parse_unit(found[2])
    if not unit or not unit.is_rate:
        raise ValueError(f"{shown(value)} is not a rate; write a number, alone or with {EXAMPLES}")
    return Fraction(found[1]), unit


def parse_time(value: object) -> Fraction | None:
    """The seconds in a time such as `480s` or `8 min`, or None if the value is not one."""
    found = _QUANTITY.fullmatch(value) if isinstance(value, str) and len(value) < 200 else None
    return Fraction(found[1]) * SECONDS[found[2]] if found and found[2] in SECONDS else None


@dataclass(frozen=True)
class Scale:
    """A scenario's slot, in seconds, and its packet, in bytes. Methods raise ValueError."""

    slot: Fraction | None = None
    packet: Fraction | None = None

    @classmethod
    def of(cls, slot_duration: float | None, packet_size: float | None) -> "Scale":
        slot, size = (Fraction(str(v)) if v else None for v in (slot_duration, packet_size))
        return cls(slot, size)

    def slots(self, seconds: Fraction) -> Fraction:
        if not self.slot:
            raise ValueError(NEEDS_SLOT)
        return seconds / self.slot

    def packets(self, unit: Unit) -> Fraction:
        """One of the unit in packets, or for a rate in packets a slot."""
        slots = self.slots(unit.seconds) if unit.seconds else unit.slots or 1
        if not unit.in_bits:
            return unit.size / slots
        if not self.packet:
            raise ValueError(NEEDS_SIZE)
        return unit.size / (8 * self.packet) / slots


class HasRates(Protocol):
    @property
    def rate_unit(self) -> str | None: ...
    @property
    def rate_scale(self) -> float: ...


def rate_heading(words: str, units: Collection[str | None], plain: str = "a slot") -> str:
    """A column's heading, which names the unit if all its rows share one."""
    unit = next(iter(units), None)
    return (words + ("" if len(units) > 1 else f"({unit})" if unit else plain)).strip()


def rate(value: float | None, owner: HasRates, units: Collection[str | None] = ()) -> str:
    """Packets a slot in the owner's unit, which is named unless `rate_heading` has named it."""
    if value is None:
        return number(None)
    figure = number(value * owner.rate_scale)
    return figure if len(units) == 1 else f"{figure} {owner.rate_unit or A_SLOT.name}"
