"""YAML or JSON text as plain data that remembers its lines. Scalars stay text: see `fields`."""

import json
import re
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import yaml

from qwdr_scenarios import limits
from qwdr_scenarios.errors import InputError, Place, Problem

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_NULLS = {"", "~", "null", "Null", "NULL"}
_NO_BREAK = re.compile(r"^[ \xa0-]+|[:,]\xa0[ \xa0]*|\xa0(?=:|$)", re.MULTILINE)


@dataclass
class Document:
    data: Any = None
    lines: dict[Place, int] = field(default_factory=dict)
    problems: list[Problem] = field(default_factory=list)
    json_text: str | None = None
    """Text whose lines are not yet known, because only an error needs them."""

    def line(self, place: Place) -> int | None:
        """The line of a place, or of the nearest thing that holds it."""
        if self.json_text is not None:
            text, self.json_text = self.json_text, None
            with suppress(InputError):
                self.lines = _parse_yaml(text.replace("\t", " "), "").lines
        holders = (place[:depth] for depth in range(len(place), 0, -1))
        return next((self.lines[holder] for holder in holders if holder in self.lines), None)


def parse(text: str, origin: str) -> Document:
    if re.match(r"\s*\{", text) and _is_shallow(text):
        # Much faster. Whatever it refuses, the YAML reader accepts or explains.
        with suppress(ValueError, RecursionError):
            data = json.loads(text, parse_float=str, parse_constant=str, object_pairs_hook=_object)
            return Document(data, json_text=text)
    if "\xa0" in text:  # copied from a web page, with no-break spaces where YAML needs plain ones
        text = _NO_BREAK.sub(lambda found: found[0].replace("\xa0", " "), text)
    return _parse_yaml(text, origin)


def _is_shallow(text: str) -> bool:
    depth = 0
    for bracket in re.findall(r"[][{}]", text):
        depth += 1 if bracket in "[{" else -1
        if depth > limits.NESTING:
            return False
    return True


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    # As text, like any YAML scalar, so that `true` cannot pass for the number 1.
    found = {key: str(value).lower() if type(value) is bool else value for key, value in pairs}
    if len(found) < len(pairs):
        raise ValueError("a key is repeated")
    return found


def _parse_yaml(text: str, origin: str) -> Document:
    try:
        return _Builder(text, origin).document()
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        line = mark.line if mark else 0
        written = "".join(text.split("\n")[line : line + 1])
        fix = "check the indentation, brackets and quotes here and just above"
        if "nesting" in str(error.problem):  # libyaml reads ahead, and may meet its own limit first
            fix = f"nothing may be nested over {limits.NESTING} levels deep"
        elif "\t" in written:
            fix = "the line holds a tab, and YAML indents with spaces only; replace it"
        elif comment := re.search(r"^ *(//|/\*)", text, re.MULTILINE):
            line, fix = text.count("\n", 0, comment.start()), "comments start with #, and not /"
        raise InputError(f"{origin}, line {line + 1}: {error.problem}; {fix}") from None
    except (yaml.YAMLError, UnicodeError):
        found = yaml.reader.Reader.NON_PRINTABLE.search(text)
        line = text.count("\n", 0, found.start() if found else 0) + 1
        raise InputError(f"{origin}, line {line}: holds a control character; remove it") from None


class _Builder:
    """Builds from parser events, so that limits apply before anything large exists."""

    def __init__(self, text: str, origin: str) -> None:
        self._events = yaml.parse(text, Loader=_LOADER)
        self._origin = origin
        self._document = Document()
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._values = self._aliased = 0

    def document(self) -> Document:
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                if self._document.data is not None:
                    raise self._refuse(event, "a second document starts here; keep one in a file")
                self._document.data = self._value(event, ())
        return self._document

    def _refuse(self, event: Any, text: str) -> InputError:
        return InputError(f"{self._origin}, line {event.start_mark.line + 1}: {text}")

    def _value(self, event: Any, place: Place) -> Any:
        if len(place) > limits.NESTING:
            raise self._refuse(event, f"nested over {limits.NESTING} levels deep; flatten it")
        self._document.lines.setdefault(place, event.start_mark.line + 1)
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event)
        before = self._values
        self._values += 1
        if self._values > limits.VALUES:
            raise self._refuse(event, f"over the limit of {limits.VALUES:,} values; use fewer")
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            value = None if not event.style and event.value in _NULLS else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = []
            while not isinstance(item := next(self._events), yaml.SequenceEndEvent):
                value.append(self._value(item, (*place, len(value))))
        else:
            value = self._mapping(place)
        if event.anchor:
            self._anchors[event.anchor] = (value, self._values - before)
        return value

    def _alias(self, event: Any) -> Any:
        if event.anchor not in self._anchors:
            raise self._refuse(event, f"*{event.anchor} has no complete &{event.anchor} above it")
        value, size = self._anchors[event.anchor]
        self._values += size
        self._aliased += size
        if self._aliased > limits.ALIASED_VALUES:
            text = f"aliases expand to over {limits.ALIASED_VALUES:,} values; use fewer"
            raise self._refuse(event, text)
        return value

    def _mapping(self, place: Place) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        while not isinstance(key := next(self._events), yaml.MappingEndEvent):
            if not isinstance(key, yaml.ScalarEvent):
                raise self._refuse(key, "a key must be a plain word; check the brackets")
            here = (*place, key.value)
            if key.value in own:
                text = f"the key is repeated (first on line {self._document.lines[here]}); keep one"
                self._document.problems.append(Problem(here, text))
            self._document.lines[here] = key.start_mark.line + 1 if key.start_mark else 0
            value = self._value(next(self._events), here)
            if key.value != "<<":
                own[key.value] = value
                continue
            for part in value if isinstance(value, list) else [value]:
                if not isinstance(part, dict):
                    raise self._refuse(key, "`<<` merges mappings only; point it at one")
                merged = part | merged
        return merged | own
