"""What the attributes of a node or link mean, under the names that different tools give them."""

import math
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from qwdr.importing.settings import Metric
from qwdr_scenarios.files.places import ALTITUDE, LATITUDE, LONGITUDE, Position, X, Y, Z
from qwdr_scenarios.files.quantities import (
    METRES,
    Heading,
    Quantity,
    is_number,
    key,
    kind,
    parse_heading,
    quantity,
    split_unit,
)

Attributes = dict[str, Any]


LABEL = ("label", "name", "hostname", "friendlyname")
STATUS = ("isonline", "online", "status")
LINK_STATUS = (*STATUS, "state", "linkstatus", "linkstate", "up", "active", "enabled")
MEDIUM = ("type", "linktype", "medium", "technology")
UNIT = ("unit", "units", "rateunit", "speedunit")
POINT = ("pos", "position", "coordinates")
# With a unit, any of these is a link's speed.
SPEED = re.compile(
    r"(link|max|maximum|phy|data|bit|tx|transmit|line|channel|radio)*"
    r"(rate|speed|capacity|bandwidth|bw|throughput|goodput|débit|datenrate|bandbreite)(max)?"
)
_NESTED = ("properties", "data", "location", "position", "pos", "graphics", "nodeinfo", "flags")
_MEDIA = {
    **dict.fromkeys(("wifi", "wireless", "wlan", "radio", "mesh", "adhoc"), "radio"),
    **dict.fromkeys(("other", "wired", "cable", "ethernet", "eth", "lan"), "cable"),
    **dict.fromkeys(("fiber", "fibre", "copper"), "cable"),
    **dict.fromkeys(("vpn", "tunnel", "fastd", "l2tp", "wireguard", "openvpn", "gre"), "tunnel"),
}
_cached_key = lru_cache(maxsize=1024)(key)
SOURCE = (
    *("source", "from", "src", "tx", "sender", "transmitter", "origin", "start"),
    *("sourceid", "sourcenode", "srcid", "srcnode", "fromid", "fromnode", "fromnodeid"),
    *("von", "quelle", "origen", "origem"),
)
TARGET = (
    *("destination", "to", "dst", "dest", "target", "rx", "receiver", "sink", "end"),
    *("targetid", "targetnode", "dstid", "dstnode", "toid", "tonode", "tonodeid"),
    *("destinationid", "destinationnode", "nach", "ziel", "destino", "cible"),
)


QUALITY = {
    "rate": Metric.RATE,
    "etx": Metric.ETX,
    **dict.fromkeys(("sourcetq", "tq"), Metric.TQ),
    **dict.fromkeys(("pdr", "prr", "deliveryratio", "packetdeliveryratio", "delivery"), Metric.PDR),
    **dict.fromkeys(("deliveryrate", "packetdeliveryrate", "successrate"), Metric.PDR),
    **dict.fromkeys(("lq", "linkquality", "quality"), Metric.PDR),
    **{
        of + word + end: Metric.LOSS
        for word in ("loss", "losses", "lost", "drop")
        for of in ("", "packet", "packets", "pkt", "frame", "link")
        for end in ("", "rate", "ratio", "probability")
        if word.startswith("loss") or end
    },
    **dict.fromkeys(("plr", "per", "packeterrorrate", "frameerrorrate"), Metric.LOSS),
    **dict.fromkeys(("capacity", "bandwidth", "speed", "linkspeedraw"), Metric.SPEED),
}


def flatten(record: Mapping[Any, Any], depth: int = 2) -> Attributes:
    """One level of plain keys. An outer attribute wins over a nested one."""
    own: Attributes = {}
    for text, value in record.items():
        if value is not None and value != "":
            heading = parse_heading(str(text))
            if heading.unit and type(value) in (str, int, float):
                value = figure(str(value), ".", heading.unit)
            own[attribute_name(heading)] = value
    nested: Attributes = {}
    for holder in _NESTED if depth else ():
        if isinstance(own.get(holder), dict):
            nested |= flatten(own.pop(holder), depth - 1)
    return nested | own


def attribute_name(heading: Heading) -> str:
    """A measure of links has one name, in whatever unit: `loss` for `loss_pct`."""
    measures = kind(heading.unit)
    if measures == "rate" and not heading.name:
        return "speed"
    if SPEED.fullmatch(heading.name):
        return heading.name if measures in ("rate", "amount") else heading.key
    if measures == "share" and re.fullmatch(
        r"(packets|frames)?(lost|dropped)(packets)?", heading.name
    ):
        return "loss"  # With no unit, these could be counts.
    known = heading.name in QUALITY or heading.name in ("nlq", "targettq")
    return heading.name if known and measures == "share" else heading.key


def figure(text: str, mark: str | None, unit: str = "") -> float | str | ValueError:
    """A Quantity, other text, or the reason why it is unclear, for whoever uses the attribute."""
    try:
        return quantity(text, mark, unit)
    except ValueError as error:
        return error if is_number(split_unit(text)[0]) else text


def measured(attributes: Attributes, name: str) -> object:
    """A value as a Quantity, if it is one. A `unit` beside it is a share's, or else a speed's."""
    value = attributes.get(name)
    if type(value) in (str, int, float):
        value = figure(str(value), ".")
    if isinstance(value, Quantity) and not value.unit and (unit := first(attributes, *UNIT)):
        is_speed = SPEED.fullmatch(name) is not None
        if (name in QUALITY and not is_speed) if kind(str(unit)) == "share" else is_speed:
            return Quantity(value, str(unit))
    return value


def first(attributes: Attributes, *keys: str) -> Any:
    return next((attributes[k] for k in keys if k in attributes), None)


def as_number(value: object) -> float | None:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        return None
    try:
        return None if math.isnan(number := float(value)) else number
    except (ValueError, OverflowError):
        return None


def as_flag(value: object) -> bool | None:
    word = str(value).lower() if isinstance(value, str | int | float) else ""
    if word in ("true", "yes", "1", "1.0", "up", "online"):
        return True
    dead = ("down", "offline", "inactive", "disabled", "disconnected", "dead", "failed")
    return False if word in ("false", "no", "0", "0.0", *dead) else None


def is_online(attributes: Attributes, keys: tuple[str, ...] = STATUS) -> bool:
    return as_flag(first(attributes, *keys)) is not False


def medium(attributes: Attributes) -> str | None:
    """`radio`, `cable` or `tunnel`, if the link says."""
    given = first(attributes, *MEDIUM)
    if as_flag(attributes.get("vpn")):
        return "tunnel"
    return _MEDIA.get(_cached_key(given)) if isinstance(given, str) else None


def position(attributes: Attributes) -> tuple[Position | None, bool]:
    """A usable position or None, and whether it is (latitude, longitude, altitude)."""
    if place := _coordinates([first(attributes, *keys) for keys in (LATITUDE, LONGITUDE)]):
        height = _coordinates([0, first(attributes, *ALTITUDE)])
        # Routers that were never placed report 0, 0.
        usable = any(place) and abs(place[0]) <= 90 and abs(place[1]) <= 360
        return ((*place, *(height or ())[1:]) if usable else None), True
    listed = first(attributes, *POINT)
    if isinstance(listed, str):
        listed = listed.strip("()[]!").replace(",", " ").split()
    if not isinstance(listed, list | tuple):
        listed = [first(attributes, *keys) for keys in (X, Y, Z)]
    return _coordinates(list(listed[:3])) or _coordinates(list(listed[:2])), False


def _coordinates(values: list[Any]) -> Position | None:
    values = [v * METRES.get(v.unit.lower(), 1) if isinstance(v, Quantity) else v for v in values]
    numbers = [n for n in map(as_number, values) if n is not None and abs(n) <= 1e11]
    return tuple(numbers) if len(numbers) == len(values) >= 2 else None
