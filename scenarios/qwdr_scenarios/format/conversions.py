"""Rates and times as a scenario may write them. Once it is loaded, they are all in slots."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from fractions import Fraction
from functools import lru_cache
from typing import Annotated, Any, Literal, TypeVar

from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)

from qwdr_scenarios import limits
from qwdr_scenarios.files.units import NEEDS_SLOT, Scale, Unit, parse_rate, parse_time
from qwdr_scenarios.format.fields import Chance, Positive, Seconds, Share, Whole, seconds

_T = TypeVar("_T")
SLOWEST = 1e-4  # packets a slot

PacketSize = Annotated[float, Field(ge=1e-3, le=1e12)]
LinkRate = Annotated[int, Field(ge=0, le=limits.LINK_RATE)]
_Rate = Annotated[float, Field(ge=0, le=limits.LINK_RATE)]
_WHOLE_RATES = Annotated[tuple[LinkRate, ...], Field(max_length=limits.TRACE_SLOTS)]


@dataclass
class Context:
    """What converting one scenario's units needs, and what it finds."""

    scale: Scale = field(default_factory=Scale)
    units: list[Unit] = field(default_factory=list)
    """Of the rates that were given in time."""
    notes: list[str] = field(default_factory=list)
    sizes: dict[str, float] = field(default_factory=dict)
    """By name, the packet sizes of the flows that have their own."""

    @contextmanager
    def in_packets_of(self, flow: object) -> Iterator[None]:
        """Meanwhile, rates are converted into the packets of the flow with this name."""
        usual = self.scale
        if size := self.sizes.get(str(flow)):
            self.scale = Scale(usual.slot, Fraction(str(size)))
        try:
            yield
        finally:
            self.scale = usual

    @classmethod
    def given(cls, data: Mapping[str, Any]) -> "Context":
        def sound(part: Mapping[str, Any], key: str, kind: object) -> float | None:
            try:
                return None if part.get(key) is None else _adapter(kind).validate_python(part[key])
            except ValidationError:
                return 1  # Its own field reports the fault.

        flows = data.get("flows")
        sizes = {
            str(flow.get("name")): size
            for flow in (flows if isinstance(flows, list | tuple) else ())
            if isinstance(flow, Mapping) and (size := sound(flow, "packet_size", PacketSize))
        }
        size = sound(data, "packet_size", PacketSize) or max(sizes.values(), default=None)
        return cls(Scale.of(sound(data, "slot_duration", Seconds), size), sizes=sizes)

    @classmethod
    def of(cls, info: ValidationInfo) -> "Context":
        return info.context if isinstance(info.context, cls) else cls()


def converted_for(key: str, data: Any, validate: Callable[[Any], _T], info: ValidationInfo) -> _T:
    """Validate a flow or an event in the packets of the flow that its `key` names."""
    with Context.of(info).in_packets_of(data.get(key) if isinstance(data, Mapping) else None):
        return validate(data)


@lru_cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind, config={"allow_inf_nan": False})


def _converted(value: object, info: ValidationInfo) -> Fraction | None:
    if not (written := parse_rate(value)):
        return None
    (count, unit), context = written, Context.of(info)
    try:
        rate = count * context.scale.packets(unit)
    except ValueError as error:
        raise ValueError(f"{value} {error}") from None
    if rate > limits.LINK_RATE:
        raise ValueError(f"{value} is over the limit of {limits.LINK_RATE:,} packets a slot")
    if unit.seconds:
        context.units.append(unit)
    return rate


def _arrival(value: object, info: ValidationInfo) -> object:
    rate = _converted(value, info)
    return value if rate is None else float(rate)


def _steady(value: object, info: ValidationInfo) -> float:
    """A whole rate stays an integer, which is all that earlier releases read."""
    converted = _converted(value, info)
    rate: float = _adapter(_Rate).validate_python(value if converted is None else float(converted))
    if 0 < rate < SLOWEST:
        text = f"{value} is under {SLOWEST:g} packets a slot"
        raise ValueError(f"{text}, the least for a working link; lengthen `slot_duration`")
    return rate if rate % 1 else int(rate)


def _whole_if_all_are(values: object, validate: ValidatorFunctionWrapHandler) -> object:
    try:
        return _adapter(_WHOLE_RATES).validate_python(values)
    except ValidationError:
        return validate(values)


TracedRates = Annotated[
    tuple[_Rate, ...],
    Field(max_length=limits.TRACE_SLOTS),
    WrapValidator(_whole_if_all_are),
    PlainSerializer(list, return_type=Any),
]
ArrivalRate = Annotated[
    Annotated[float, Field(ge=0, le=limits.ARRIVAL_RATE)],
    BeforeValidator(_arrival, json_schema_input_type=Annotated[float, Field(ge=0)] | str),
]
ArrivalChance = Annotated[Chance, BeforeValidator(_arrival, json_schema_input_type=Chance | str)]
SteadyRate = Annotated[
    float,
    PlainValidator(_steady, json_schema_input_type=_Rate | str),
    PlainSerializer(lambda rate: f"{rate!r}/slot" if rate % 1 else int(rate), int | str),
]


def _in_slots(value: object, info: ValidationInfo) -> object:
    length = seconds(value)
    if length is None:
        return value
    if not (slot := Context.of(info).scale.slot):
        raise ValueError(f"{value} {NEEDS_SLOT}")
    return float(Fraction(length) / slot)


def _slots_to_cover(value: object, info: ValidationInfo, least: int = 1) -> object:
    length = parse_time(value)
    if length is None:
        return value
    if not (slot := Context.of(info).scale.slot):
        raise ValueError(f"{value} {NEEDS_SLOT}")
    slots = math.ceil(round(length / slot, 6))
    if not least <= slots <= limits.SLOTS:
        raise ValueError(f"{value} is {slots:,} slots, and should be {least} to {limits.SLOTS:,}")
    return slots


def _first_slot_from(value: object, info: ValidationInfo) -> object:
    return _slots_to_cover(value, info, least=0)


def or_else(advice: str) -> WrapValidator:
    def check(value: object, validate: ValidatorFunctionWrapHandler) -> object:
        try:
            return validate(value)
        except ValidationError:  # It would hold one complaint for each side of the union.
            raise ValueError(advice) from None

    return WrapValidator(check)


_MAY_BE_A_TIME = BeforeValidator(_in_slots, json_schema_input_type=float | str)
_Slots = Annotated[Whole, Field(ge=1, le=limits.SLOTS)]
RunLength = Annotated[_Slots, BeforeValidator(_slots_to_cover, json_schema_input_type=_Slots | str)]
Moment = Annotated[Whole, BeforeValidator(_first_slot_from, json_schema_input_type=Whole | str)]
Delay = Annotated[Positive, _MAY_BE_A_TIME]
Phase = Annotated[
    Annotated[float, Field(ge=0, le=limits.SLOTS)] | Literal["random"],
    or_else(f"give 0 to {limits.SLOTS:,} slots, or `random`"),
    _MAY_BE_A_TIME,
]
Retries = Annotated[
    Annotated[Whole, Field(le=limits.RETRIES)] | Literal["unlimited"],
    or_else(f"give a whole number from 0 to {limits.RETRIES:,}, or `unlimited`"),
]
AckLoss = Annotated[Share | Literal["reverse"], or_else("give a share from 0 to 1, or `reverse`")]
Deadline = Annotated[float, Field(ge=1, le=limits.SLOTS), _MAY_BE_A_TIME]
Minislot = Annotated[float, Field(ge=0, le=limits.MINISLOT), _MAY_BE_A_TIME]
