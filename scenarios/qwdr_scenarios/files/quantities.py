"""Numbers as spreadsheets write them in any locale, and the unit in a heading or a cell.

Every table is read with this, so that no unit is dropped.
"""

import math
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import Literal, NamedTuple

from qwdr_scenarios.errors import shown
from qwdr_scenarios.files.units import PACKETS, SECONDS, parse_unit

_GROUPING_SPACE = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")  # noqa: RUF001
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")  # a fraction, or thousands
_MISSING = re.compile(r"(?i:nan|n/a|na|null|none|[-+]?inf(inity)?)|#N/A|#[A-Z/0]+[!?]")
_WITH_DECIMAL = {
    mark: re.compile(
        rf"[-+]?(?:(?:[1-9]\d{{0,2}}(?:[{other}]\d{{3}})+|\d+)(?:[{mark}]\d+|\.)?|[{mark}]\d+)"
        r"(?:[eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
Kind = Literal["rate", "amount", "share", "time", "length", "angle", "frequency", "charge"]
DEGREES = (
    *("°", "deg", "degree", "degrees", "decimal degrees", "dd", "wgs84"),
    *(
        unit + side
        for unit in ("°", "° ", "deg ", "degrees ")
        for side in (*"nsew", "north", "south", "east", "west")
    ),
)
DATUMS = ("msl", "amsl", "asl", "agl")  # what a height is above: the sea or the ground
_REMARK = re.compile(
    r"(?i)-?|in|avg|average|mean|median|measured|nominal|total|" + "|".join(DATUMS)
)
_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_LAST_BRACKETS = re.compile(_BRACKETED.pattern + "$")
_BETWEEN_WORDS = re.compile(
    r"[\s_.,:{}-]+|(?<=[a-z]{2})(?=[A-Z])|/?(?=[%‰])|(?<=[%‰])"
    r"|(?i:(?<=[a-z]{2})/?(?=[kmg]i?b(?:ps|it|/s)|pct$|percent$))"
    r"|(?i:(?:(?<=time)|(?<=delay)|(?<=deadline)|(?<=period)|(?<=interval))(?=[mu]s$|slots$))"
)
_LIKE_A_RATE = re.compile(
    r"(?i)(.+ |[kmgt]i?|.+ [kmgt]i?)[bp]ps|.+/s(ec)?"
)  # so that it is refused if unknown
_FACTOR = re.compile(r"(?i)[kmg]i?|kilo|mega|giga|thousands?|millions?|[x×]?10+")
_OTHER_UNIT = re.compile(  # which is not converted, and must not pass for a label
    r"(?i)db[a-z]?|[kmg]?(baud|bd|sym|symbols?|[fs]ps|pkts?|packets)|t(b|bits?|bytes?)|erlangs?"
    r"|rad|radians?|mi|miles?|yd|yards?|inch|inches|(week|month|year)s?|hundreds?|billions?"
    r"|[x×]\d+|10\^\d+|1e\d+"
)
_NO_TIME = re.compile(r"rate|speed|capacity|bandwidth|reliab|pdr|prr|loss|etx|quality|retries")
_WITH_UNIT = re.compile(r"(.*?[\d.,]) ?((?![eE][-+]?\d)(?:[%‰°]|(?:/[\d. ]*)?[^\W\d_]).*)")


def _plain(cell: str) -> str:
    return _GROUPING_SPACE.sub("", unicodedata.normalize("NFKC", cell).replace("−", "-"))


def _marks(plain: str) -> list[str]:
    """The decimal marks under which this is a number."""
    return [mark for mark, pattern in _WITH_DECIMAL.items() if pattern.fullmatch(plain)]


def is_number(cell: str) -> bool:
    return bool(_marks(_plain(cell).removesuffix("%").strip()))


def is_missing(cell: str) -> bool:
    """Whether this is what a program or a spreadsheet writes when it has no number."""
    return _MISSING.fullmatch(cell) is not None


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that these cells prove, if they agree on one."""
    marked = (cell for cell in cells if "." in cell or "," in cell)
    proven = {marks[0] for cell in marked if len(marks := _marks(_plain(cell))) == 1}
    return proven.pop() if len(proven) == 1 else None


def number(cell: str, mark: str | None) -> float:
    """A cell's value. Raises ValueError, whose text says how to fix it."""
    if len(cell) < 16 and cell.isascii() and cell.isdigit():
        return float(cell)
    plain = _plain(cell)
    marks = _marks(plain)
    if not marks:
        raise ValueError(f"{shown(cell) if cell else 'an empty cell'} is not a number; write one")
    if mark is None and (either := _EITHER_WAY.fullmatch(plain)):
        whole, fraction = plain.replace(either[1], ""), plain.replace(",", ".") + "0"
        raise ValueError(
            f"{shown(cell)} could hold a decimal mark or a thousands separator; "
            f"write {whole} or {fraction}"
        )
    used = mark if mark in marks else marks[0]
    value = float(plain.replace("," if used == "." else ".", "").replace(",", "."))
    if not math.isfinite(value):
        raise ValueError(f"{shown(cell)} is too large; write a smaller number")
    return value


def _sizes(spellings: dict[str, float]) -> dict[str, float]:
    return {name: size for names, size in spellings.items() for name in names.split(",")}


PARTS = _sizes(  # in the whole
    {
        "ratio,fraction,share,probability,0-1,0..1": 1,
        "%,percent,per cent,percentage,pct,perc,prozent,0-100,0..100,0-100%": 100,
        "0-255,0..255": 255,
        "‰,permille,per mille": 1000,
        "ppm": 10**6,
    }
)
METRES = _sizes(
    {
        "mm": 0.001,
        "cm": 0.01,
        "ft,feet": 0.3048,
        "m,metre,metres,meter,meters": 1,
        "km,kilometres,kilometers": 1000,
    }
)
_TABLES: dict[Kind, tuple[str, ...]] = {
    "share": tuple(PARTS),
    "time": (*SECONDS, "slot", "slots"),
    "length": tuple(METRES),
    "angle": DEGREES,
    "frequency": ("khz", "mhz", "ghz"),
    "charge": ("mah", "ah"),
}


class Heading(NamedTuple):
    key: str
    name: str
    """The key without its unit or a word such as `mean`: `rate` for `avg_rate_kbps`."""
    unit: str
    """As written, since `Mb/s` is not `MB/s`. It may be one that is not known."""
    label: str = ""
    """Text in brackets that is nothing like a unit, as in `packets (video)`."""


class Quantity(float):
    """A number in its unit, as both were written."""

    unit: str

    def __new__(cls, value: float, unit: str = "") -> "Quantity":
        made = super().__new__(cls, value)
        made.unit = unit
        return made

    def share(self) -> float:
        """Raises ValueError unless the unit is a share's."""
        if self.unit and self.unit.lower() not in PARTS:
            raise ValueError(f"{shown(self.unit)} is not a unit of a share; use % or none")
        return self / PARTS.get(self.unit.lower(), 1)


@lru_cache(maxsize=1024)
def kind(unit: str) -> Kind | None:
    """What a unit measures, if it is known."""
    if found := parse_unit(unit):
        return "rate" if found.is_rate else "amount"
    if _LIKE_A_RATE.fullmatch(unit):
        return "rate"
    return next((name for name, units in _TABLES.items() if unit.lower() in units), None)


def key(heading: str) -> str:
    """A column's name without case, spacing or brackets: `Node ID` and `nodeId` give `nodeid`."""
    plain = unicodedata.normalize("NFKC", heading).strip()[:200]
    return re.sub(r"[\W_]+", "", _LAST_BRACKETS.sub("", plain).casefold())


@lru_cache(maxsize=1024)
def parse_heading(text: str) -> Heading:
    """Such as `rate (Mbit/s)`, `rate_kbps`, `% loss`, `Loss in percent` or `bytes`."""
    plain = unicodedata.normalize("NFKC", text).strip()[:200]
    words = _without_remarks(_BETWEEN_WORDS.split(_BRACKETED.sub(" ", plain)))
    rest, unit = _take_unit(words)
    inside = re.split(r"[\s,;]+", " ".join(_BRACKETED.findall(plain)))
    label = ""
    if bracketed := " ".join(_without_remarks(inside)):
        is_minimum = bracketed.lower() == "min" and _NO_TIME.search(key(text))
        if unit and parse_unit(both := f"{unit} {bracketed}"):  # as in `bytes (per second)`
            unit = both
        elif _is_like_a_unit(bracketed) and not is_minimum:  # as in `packets (1500B)`
            unit = bracketed
        else:
            label = bracketed
    if unit and (factors := list(filter(_FACTOR.fullmatch, rest))):  # so that it is refused
        rest, unit = [word for word in rest if word not in factors], " ".join([*factors, unit])
    return Heading(key(text), key("".join(rest)), unit, label)


def _is_like_a_unit(text: str) -> bool:
    """Whether to ignore it could change the scale. `cam 1` and `2.4 GHz` could not."""
    if kind(text) or _FACTOR.fullmatch(text) or kind(split_unit(text)[1]) in ("amount", "time"):
        return True
    words = re.split(r"[\s/]+", text)
    if re.search("[%‰]", text) or (len(words) > 1 and _FACTOR.fullmatch(words[0])):
        return True
    named = [word for word in words if len(word) > 1 and parse_unit(word) != PACKETS]
    return any(
        _OTHER_UNIT.fullmatch(word)
        or kind(word) in ("rate", "amount")
        or (word == words[-1] and kind(word) in ("time", "length"))
        for word in named
    )


def _without_remarks(words: list[str]) -> list[str]:
    return [word for word in words if not _REMARK.fullmatch(word)]


def _take_unit(words: list[str]) -> tuple[list[str], str]:
    """A unit ends a heading. Only a rate or a share is plain enough to stand elsewhere."""
    for start in range(len(words)):
        for stop in range(min(len(words), start + 4), start, -1):
            run, rest = words[start:stop], words[:start] + words[stop:]
            spaced, slashed = " ".join(run), "/".join(run)
            unit = slashed if parse_unit(slashed) and not kind(spaced) else spaced
            if " " in unit and not parse_unit(unit) and unit.lower() not in PARTS:
                continue
            if PARTS.get(unit.lower()) == 1 or unit.lower() in ("b", "p", "slot"):
                continue  # parts of names, as in `delivery ratio` and `node b`
            if kind(unit) in ("rate", "share") or (kind(unit) and stop == len(words)):
                return rest, unit
    return words, ""


def split_unit(cell: str) -> tuple[str, str]:
    """A cell's number and its unit. A cell that holds anything else is returned whole."""
    found = _WITH_UNIT.fullmatch(unicodedata.normalize("NFKC", cell)) if len(cell) < 200 else None
    return (found[1], found[2].strip()) if found and is_number(found[1]) else (cell, "")


def quantity(cell: str, mark: str | None, unit: str = "") -> Quantity:
    """A cell's value, in its own unit or else in its column's. Raises ValueError."""
    figure, own = split_unit(cell)
    return Quantity(number(figure, mark), own or unit)
