"""Value types of the scenario format.

The YAML reader leaves every scalar as text, and the field decides what it means. That is why
`1e-4` is a number here while `no`, `007` and `1.10` stay the ids that they look like.
"""

import re
import unicodedata
from collections.abc import Mapping
from decimal import Decimal
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field

from qwdr_scenarios.described import Described
from qwdr_scenarios.errors import shown

_SECONDS = {"s": "1", "ms": "1e-3", "us": "1e-6", "µs": "1e-6", "μs": "1e-6"}
_DURATION = re.compile(r"\s*(\d{0,30}\.?\d{1,30}(?:[eE][-+]?\d{1,2})?)\s*(s|ms|us|µs|μs)\s*")
_MEASURE = re.compile(
    r"\s*([-+]?(?:\d{1,30}\.?\d{0,30}|\.\d{1,30})(?:[eE][-+]?\d{1,3})?)\s*(\D{0,9}?)\s*"
)
_PERCENTAGE = re.compile(r"\s*(\d{0,30}\.?\d{1,30})\s*%\s*")


class Model(Described):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, serialize_by_alias=True)


def omitted_at(default: object) -> Any:
    """A field that is left out of files and frames while it has its default.

    Nodes of an earlier release refuse keys that they do not know, so every new key needs this.
    """
    return Field(default, exclude_if=lambda value: value == default)


def seconds(value: object) -> Decimal | None:
    """The length of a duration such as `40ms`, or None if the value is not one."""
    match = _DURATION.fullmatch(value) if isinstance(value, str) else None
    return Decimal(match[1]) * Decimal(_SECONDS[match[2]]) if match else None


def split_unit(value: object) -> tuple[float, str]:
    """A number and the unit after it, which may be empty. Raises ValueError."""
    if not (found := _MEASURE.fullmatch(str(value).replace("−", "-"))):
        raise ValueError(f"should be a number, not {shown(value)}")
    return float(found[1]), found[2]


def in_units(value: object, units: Mapping[str, float]) -> float:
    """A bare number is in the first of these units. Raises ValueError."""
    if isinstance(value, float):
        return value
    number, unit = split_unit(value)
    if unit and unit not in units:
        raise ValueError(f"{shown(value)} has an unknown unit; use {' or '.join(units)}")
    return number * units.get(unit, 1)


def _duration(value: object) -> object:
    length = seconds(value)
    return value if length is None else float(length)


def _text(value: object) -> object:
    return str(value) if type(value) is int else value


def _printable(value: str) -> str:
    if not value.strip() or len(value) > 200:
        raise ValueError("a name needs 1 to 200 characters")
    unusual = "" if value.isprintable() else value
    if any(unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp") for c in unusual):
        raise ValueError("a name cannot hold control characters; remove them")
    return unicodedata.normalize("NFC", value)


def _whole(value: object) -> object:
    if isinstance(value, str) and re.fullmatch(r"\d{1,30}\.?\d{0,30}[eE]\+?\d{1,2}", value):
        return Decimal(value)
    return value


def _share(value: object) -> object:
    found = _PERCENTAGE.fullmatch(value) if isinstance(value, str) else None
    if found and Decimal(found[1]) > 100:
        raise ValueError(f"should be at most 100%, not {value}")
    return float(Decimal(found[1]) / 100) if found else value


Name = Annotated[
    str, BeforeValidator(_text, json_schema_input_type=str | int), AfterValidator(_printable)
]
Whole = Annotated[int, Field(ge=0), BeforeValidator(_whole)]
Positive = Annotated[float, Field(gt=0, le=1e30)]
Chance = Annotated[float, Field(ge=0, le=1)]
_MAY_BE_A_PERCENTAGE = BeforeValidator(_share, json_schema_input_type=Chance | str)
Share = Annotated[Chance, _MAY_BE_A_PERCENTAGE]
Reliability = Annotated[float, Field(gt=0, le=1), _MAY_BE_A_PERCENTAGE]
Coordinate = Annotated[float, Field(ge=-1e12, le=1e12)]
Seconds = Annotated[Positive, BeforeValidator(_duration, json_schema_input_type=float | str)]
