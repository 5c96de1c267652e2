"""What is sound in a faulty scenario, so that one pass can report its other problems too."""

from collections.abc import Sequence
from typing import Any

from pydantic import ValidationError

from qwdr_scenarios.errors import Problem
from qwdr_scenarios.format.rates import Context
from qwdr_scenarios.format.schema import Scenario

_LISTS = ("nodes", "links", "flows", "events")


def salvage(data: dict[str, Any], found: Sequence[Problem]) -> Scenario | None:
    """The scenario with harmless values for its faulty ones, or None if too much is wrong."""
    kept = dict(data)
    faulty: dict[tuple[str, int], set[object]] = {}
    for place, _ in found:
        section = str(place[0]) if place else ""
        if section in _LISTS and len(place) > 1 and isinstance(place[1], int):
            faulty.setdefault((section, place[1]), set()).update(place[2:3])
            continue
        kept.pop(section, None)
        if section == "slots":
            kept |= {"slots": 1, "warmup": 0}
        elif section == "channel" or section not in Scenario.model_fields:
            kept["channel"] = {"model": "fixed", "rate": 1}  # asks for no positions
    if any(section == "events" for section, _ in faulty):
        del kept["events"]
    for section in _LISTS[:3]:
        if isinstance(items := kept.get(section), list | tuple):
            kept[section] = [
                _stand_in(section, i, item, faulty[section, i]) if (section, i) in faulty else item
                for i, item in enumerate(items)
            ]
    try:
        return Scenario.model_validate(kept, context=Context.given(kept))
    except ValidationError:
        return None


def _stand_in(section: str, index: int, item: Any, faulty: set[object]) -> Any:
    if not isinstance(item, dict):
        return item
    sound = {name: value for name, value in item.items() if name not in faulty}
    if section == "nodes":
        return sound | {"x": -1e12, "y": index}
    if section == "links":
        return sound | {"rate": 1, "channel": None}
    return {"name": f"flows[{index}]", "arrivals": {"rate": 0}} | sound
