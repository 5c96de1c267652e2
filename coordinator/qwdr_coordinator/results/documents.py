"""Reading the JSON files of a stored run or sweep."""

from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from qwdr_coordinator.results.summary import Record
from qwdr_scenarios.errors import InputError

_M = TypeVar("_M", bound=BaseModel)


class _Format(Record):
    format: int


def read_document(model: type[_M], path: Path, fix: str) -> _M:
    """`fix` says what to do about a damaged file."""
    try:
        return model.model_validate_json(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: it cannot be read ({error.strerror}); {fix}") from None
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"])) or "it is truncated or edited"
        raise InputError(f"{path}: {place}: {first['msg']}; {fix}") from None


def read_manifest(model: type[_M], path: Path, fix: str) -> _M:
    """The format is checked first, so that a later release's file is not taken for damaged."""
    known, found = model.model_fields["format"].default, read_document(_Format, path, fix).format
    if found != known:
        raise InputError(f"{path}: this release reads format {known}, not {found}; upgrade qwdr")
    return read_document(model, path, fix)
