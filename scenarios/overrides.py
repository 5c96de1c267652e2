"""Changes to a scenario by dotted path, as `--set flows.F6.target_delay=70` gives them."""

import re
from collections.abc import Iterable
from typing import Any

from scenarios.document import parse
from scenarios.errors import InputError, Place, suggest

# These mean different things to different policies, so they do not survive a change of policy.
_POLICY_SPECIFIC = ("cycles", "weights", "pressure", "options")


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    changes = {}
    for setting in settings:
        path, equals, value = setting.partition("=")
        if not equals or not path:
            raise InputError(f"--set {setting}: write PATH=VALUE, such as channel.noise=2")
        changes[path.strip()] = parse(value, f"--set {setting}").data
    return changes


def apply(data: dict[str, Any], path: str, value: Any) -> tuple[dict[str, Any], Place]:
    """A changed copy of `data`, and the place of the change.

    Only what lies on the path is copied, so that YAML aliases of it keep their old value.
    """
    if isinstance(data.get("policy"), str):
        data = data | {"policy": {"name": data["policy"]}}
    policy = data.get("policy")
    if path == "policy.name" and isinstance(policy, dict) and policy.get("name", "qwdr") != value:
        data = data | {"policy": {k: v for k, v in policy.items() if k not in _POLICY_SPECIFIC}}
    changed, place = _set(data, path, value, path)
    return changed, place


def _set(holder: Any, rest: str, value: Any, path: str) -> tuple[Any, Place]:
    if not rest:
        return value, ()
    if isinstance(holder, list | tuple):
        position, rest = _find(holder, rest, path)
        item, place = _set(holder[position], rest, value, path)
        return [*holder[:position], item, *holder[position + 1 :]], (position, *place)
    if holder is not None and not isinstance(holder, dict):
        raise InputError(f"--set {path}: the path goes on past a single value; drop `.{rest}`")
    key, _, rest = rest.partition(".")
    item, place = _set((holder or {}).get(key), rest, value, path)
    return (holder or {}) | {key: item}, (key, *place)


def _find(items: list[Any] | tuple[Any, ...], rest: str, path: str) -> tuple[int, str]:
    """The item that the path names next. Names may hold dots, so the longest match wins."""
    names = {name: i for i, item in enumerate(items) for name in _names(item, i)}
    for end in [len(rest), *(dot.start() for dot in reversed(list(re.finditer(r"\.", rest))))]:
        if rest[:end] in names:
            return names[rest[:end]], rest[end + 1 :]
    wanted = rest.partition(".")[0]
    raise InputError(f"--set {path}: nothing is called {wanted!r}. {suggest(wanted, names)}")


def _names(item: Any, position: int) -> list[str]:
    if isinstance(item, dict):
        if "name" in item or "id" in item:
            return [str(item.get("name", item.get("id")))]
        if "from" in item and "to" in item:
            forward, back = f"{item['from']}-{item['to']}", f"{item['to']}-{item['from']}"
            one_way = str(item.get("directed")).lower() in ("true", "yes", "on", "1")
            return [forward] if one_way else [forward, back]
    return [str(position)]
