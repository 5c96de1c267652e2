"""Values that may be written as a time or as a word, besides a number."""

from fractions import Fraction
from typing import Annotated, Literal

from pydantic import (
    BeforeValidator,
    Field,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)

from qwdr_scenarios import limits
from qwdr_scenarios.files.units import NEEDS_SLOT
from qwdr_scenarios.format.fields import Positive, Whole, seconds
from qwdr_scenarios.format.rates import Context


def _in_slots(value: object, info: ValidationInfo) -> object:
    length = seconds(value)
    if length is None:
        return value
    if not (slot := Context.of(info).scale.slot):
        raise ValueError(f"{value} {NEEDS_SLOT}")
    return float(Fraction(length) / slot)


def _or_else(advice: str) -> WrapValidator:
    def check(value: object, validate: ValidatorFunctionWrapHandler) -> object:
        try:
            return validate(value)
        except ValidationError:  # It would hold one complaint for each side of the union.
            raise ValueError(advice) from None

    return WrapValidator(check)


_MAY_BE_A_TIME = BeforeValidator(_in_slots, json_schema_input_type=float | str)
Delay = Annotated[Positive, _MAY_BE_A_TIME]
Phase = Annotated[
    Annotated[float, Field(ge=0, le=limits.SLOTS)] | Literal["random"],
    _or_else(f"give 0 to {limits.SLOTS:,} slots, or `random`"),
    _MAY_BE_A_TIME,
]
Retries = Annotated[
    Annotated[Whole, Field(le=limits.RETRIES)] | Literal["unlimited"],
    _or_else(f"give a whole number from 0 to {limits.RETRIES:,}, or `unlimited`"),
]
Deadline = Annotated[float, Field(ge=1, le=limits.SLOTS), _MAY_BE_A_TIME]
Minislot = Annotated[float, Field(ge=0, le=limits.MINISLOT), _MAY_BE_A_TIME]
