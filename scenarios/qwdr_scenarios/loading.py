"""From a file, a bundled name or plain data to a checked scenario with its routes filled in."""

import logging
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from qwdr_scenarios.errors import InputError, Place, Problem, printable, suggest, warn_of_repeats
from qwdr_scenarios.files.document import Document, parse
from qwdr_scenarios.files.text import read_text
from qwdr_scenarios.files.units import parse_rate
from qwdr_scenarios.format import overrides
from qwdr_scenarios.format.cell_file import with_cells
from qwdr_scenarios.format.conversions import Context
from qwdr_scenarios.format.mistakes import reworded, salvage
from qwdr_scenarios.format.movement import with_movement
from qwdr_scenarios.format.schema import Scenario, with_plan_options
from qwdr_scenarios.format.traces import with_traces
from qwdr_scenarios.format.validation import (
    EMPTY_TRACE,
    dynamic_size,
    merge_problems,
    notes_on_acks,
    notes_on_channels,
    problems,
)
from qwdr_scenarios.network.cells import Table
from qwdr_scenarios.network.topology import with_routes

ScenarioLike = Scenario | Mapping[str, Any] | str | os.PathLike[str]
_BUNDLED = Path(__file__).parent / "bundled"
_MOST_PROBLEMS = 30
UNUSED_CHANNEL = "no link uses `channel`, because each has its own `rate` or `channel`"
_MOST_NOTES = 12
_said: set[str] = set()  # A sweep reads the same files again for each of its cells.


def bundled() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_BUNDLED.glob("*.yaml"))}


def locate(name: str | os.PathLike[str]) -> Path:
    """The file of this name, or else the bundled scenario."""
    if os.path.exists(name) and not os.path.isdir(name):  # noqa: PTH110, PTH112 (never raise)
        return Path(name)
    if str(name) in bundled():
        return bundled()[str(name)]
    if os.path.isfile(stored := os.path.join(name, "scenario.json")):  # noqa: PTH113, PTH118
        raise InputError(f"{name} is a folder of results; its scenario is {stored}")
    hint = suggest(str(name), bundled())
    raise InputError(f"{name}: no such file, and no bundled scenario has that name. {hint}")


def load(
    source: ScenarioLike,
    *,
    policy: str | None = None,
    slots: int | None = None,
    seed: int | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Scenario:
    """Read and check a scenario. `settings` maps dotted paths to new values, like `--set`.

    Raises InputError, which lists every problem found.
    """
    named = {"policy.name": policy, "slots": slots, "seed": seed}
    changes = {path: value for path, value in named.items() if value is not None}
    for path, value in (settings or {}).items():
        warn_of_repeats(f"`{path}`", [changes.get(path, value), value])
        changes[path] = value
    if not isinstance(source, Scenario):
        _said.clear()
    scenario = load_quietly(source, changes)
    for path in changes:
        if is_unused_channel(scenario, path):
            note = f"note: --set {printable(path)} has no effect: {UNUSED_CHANNEL}."
            logging.getLogger("qwdr").warning(note)
    return scenario


def is_unused_channel(scenario: Scenario, path: str) -> bool:
    """Whether the path leads into the scenario's own `channel`, and no link uses that."""
    return path.partition(".")[0] == "channel" and not any(
        link.rate is None and link.channel is None and not scenario.radio for link in scenario.links
    )


def load_quietly(source: ScenarioLike, changes: Mapping[str, Any]) -> Scenario:
    """`load` for a caller that loads many variants of one scenario. No note is given twice."""
    origin, folder = "scenario", Path()
    if isinstance(source, Scenario):
        document = Document(source.document())
    elif isinstance(source, Mapping):
        document = Document(dict(source))
    else:
        path = locate(source)
        origin, folder = str(source), path.parent
        document = parse(read_text(path), origin)
        if not isinstance(document.data, dict):
            what = "the file is empty" if document.data is None else "not a scenario"
            fix = "`qwdr init` writes an example, and `qwdr import` converts a topology"
            raise InputError(f"{origin}, line 1: {what}; {fix}")
        # A legacy locale leaves the bytes of a name outside ASCII undecoded.
        stem = path.stem.encode(errors="surrogateescape").decode(errors="replace")
        document.data.setdefault("name", stem)
    if "policy" in document.data:  # so that either spelling of an option can change the other
        document.data["policy"] = with_plan_options(document.data["policy"])
    changed: dict[Place, str] = {}
    for setting, value in changes.items():
        document.data, place = overrides.apply(document.data, setting, value)
        changed[place] = setting
    context = Context.given(document.data)
    scenario, found = _resolve(document.data, folder, context)
    if scenario is None or document.problems:
        raise InputError(_report(document.problems + found, document, origin, changed))
    notes = [note for note in dict.fromkeys(context.notes) if note not in _said]
    _said.update(notes)
    if more := len(notes[_MOST_NOTES:]):
        notes[_MOST_NOTES:] = [f"{more:,} more notes on traces and rates are left out."]
    for note in notes:
        logging.getLogger("qwdr").warning("note: %s", printable(note))
    return scenario


def _resolve(
    data: dict[str, Any], folder: Path, context: Context
) -> tuple[Scenario | None, list[Problem]]:
    if str(data.get("version", 1)) not in ("1", "1.0"):
        text = f"this release reads version 1, not {data['version']}; write 1 or upgrade qwdr"
        return None, [Problem(("version",), text)]
    try:
        scenario = Scenario.model_validate(data, context=context)
    except ValidationError as error:
        found = list(reworded(error))
        # Without a faulty radio or path, there would be other links than the author meant.
        if not (data.get("radio") or data.get("movement")) and (sound := salvage(data, found)):
            # An item whose faulty key was set aside would be blamed for lacking it.
            blamed = {problem.place[:2] for problem in found}
            found += [p for p in _check(sound, folder, context)[1] if p.place not in blamed]
        return None, found
    scenario, found = _check(scenario, folder, context)
    scenario, file, unread = with_cells(scenario, folder, context.notes)
    found += unread
    if not found:
        scenario = _with_rate_units(scenario, data, context)
        scenario, found = (
            _on_table(scenario, context) if scenario.plays_table else with_routes(scenario)
        )
    found = list(map(file.located, found) if file else found) or list(merge_problems(scenario))
    if context.sizes and not scenario.packet_size:
        scenario = scenario.model_copy(
            update={"packet_size": (size := max(context.sizes.values()))}
        )
        if len(set(context.sizes.values())) > 1:
            context.notes.append(
                f"a link's rate in packets counts those of {size:g} bytes, the flows' largest. "
                "A `packet_size` at the top level changes that, and ends this note."
            )
    context.notes += [*notes_on_acks(scenario), *notes_on_channels(scenario)]
    is_dynamic = scenario.plays_table or any(map(scenario.is_dynamic, scenario.flows))
    if scenario.routing == "dynamic" and not is_dynamic:
        context.notes.append(
            "`routing: dynamic` has no effect, because every flow has a `route`. Give a flow only "
            "its `source` and `destination` to let it use any link."
        )
    return None if found else scenario, found


def _on_table(scenario: Scenario, context: Context) -> tuple[Scenario, list[Problem]]:
    table = Table(scenario)
    if found := list(table.problems()):
        return scenario, found
    context.notes += table.notes()
    routed = [table.routed(flow, ("flows", f)) for f, flow in enumerate(scenario.flows)]
    flows = tuple(flow for flow, _ in routed)
    scenario = scenario.model_copy(update={"flows": flows})
    return scenario, [p for _, each in routed for p in each] or list(dynamic_size(scenario))


def _with_rate_units(scenario: Scenario, data: dict[str, Any], context: Context) -> Scenario:
    """Rates are now in packets a slot, so each flow keeps the unit that its results will show."""
    if not context.units:
        return scenario
    flows = []
    for flow, written in zip(scenario.flows, data["flows"], strict=True):
        unit = flow.rate_unit or next(_units_of(written), context.units[-1].name)
        flows.append(flow.model_copy(update={"rate_unit": unit}))
    return scenario.model_copy(update={"flows": tuple(flows)})


def _units_of(part: object) -> Iterator[str]:
    if isinstance(part, Mapping):
        if (rate := parse_rate(part.get("rate"))) and rate[1].seconds:
            yield rate[1].name
        for inner in (part.get("arrivals"), *(part.get("sources") or ())):
            yield from _units_of(inner)


def _check(scenario: Scenario, folder: Path, context: Context) -> tuple[Scenario, list[Problem]]:
    scenario, found = with_traces(scenario, folder, context)
    scenario, unplaced = with_movement(scenario, folder, context.notes)
    if unplaced:  # its links are then unknown, and every route would be blamed for that
        return scenario, found + unplaced
    # A trace that could not be read is empty, which need not be said as well.
    others = [p for p in problems(scenario) if not (found and p.text == EMPTY_TRACE)]
    return scenario, found + others


def _report(
    found: list[Problem], document: Document, origin: str, changed: Mapping[Place, str]
) -> str:
    rows = []
    for place, text in sorted(found, key=lambda p: document.line(p.place) or 0)[:_MOST_PROBLEMS]:
        line = document.line(place)
        where = f"{origin}, line {line}" if line else origin
        for at, setting in changed.items():
            if place and (place[: len(at)] == at or (at[: len(place)] == place and not line)):
                where = f"{origin}, as changed by {setting}"
        path = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place)
        rows.append(printable(f"{where}: {path.lstrip('.')}: {text}"))
    if len(found) > _MOST_PROBLEMS:
        rows.append(f"and {len(found) - _MOST_PROBLEMS} more problems")
    return "\n".join(rows)
