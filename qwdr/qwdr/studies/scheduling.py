"""`qwdr schedule`: a table of cells to deploy, with the verdicts of a run that plays it."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from qwdr.analysis.export import FORMATS, files_for, tsch_sim
from qwdr.analysis.export.slotframe import Schedule, SlotframeCell
from qwdr.analysis.planning.plan import plan_for
from qwdr.analysis.planning.table import Planned, table_for
from qwdr.engines.job import Job
from qwdr.engines.simulation import simulate
from qwdr.saving import PathLike, check_free, save
from qwdr_node.policies import check_name
from qwdr_scenarios import limits
from qwdr_scenarios.errors import InputError, suggest
from qwdr_scenarios.format.schema import PLAN_OPTIONS, PLANNED, Scenario
from qwdr_scenarios.loading import ScenarioLike, load, load_quietly
from qwdr_scenarios.network.graph import Network


class Export(NamedTuple):
    schedule: Schedule
    text: str
    """The table, or the configuration."""
    written: list[Path]


def schedule(
    scenario: ScenarioLike,
    *,
    format: str = "csv",
    channels: int | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    slots: int | None = None,
    seed: int | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Schedule:
    """Plan a table of cells, run it under policy `scheduled`, and write it to `out` if given.

    The arguments are those of `qwdr schedule`. Raises InputError for bad input, or if no plan is
    found.
    """
    changes = {"slots": slots, "seed": seed, "settings": settings}
    return export(scenario, format, channels, out, overwrite, changes).schedule


def export(
    source: ScenarioLike,
    form: str,
    channels: int | None,
    out: PathLike | None,
    overwrite: bool,
    changes: Mapping[str, Any],
) -> Export:
    if form not in FORMATS:
        raise InputError(f"--format {form}: {suggest(form, FORMATS)}")
    if channels is not None and not (isinstance(channels, int) and 0 < channels <= limits.CHANNELS):
        most = limits.CHANNELS
        raise InputError(f"--channels {channels}: give a whole number from 1 to {most:,}")
    files = files_for(Path(out), form) if out is not None else []
    for file in files:
        check_free(file, overwrite, Path(source) if isinstance(source, str | Path) else None)
    stated = load(source, **changes)
    check_name(stated.policy.name)
    scenario = _to_plan(stated, channels)
    played, notes = Planned(scenario, ()) if scenario.plays_table else table_for(scenario)
    network, texts = Network(played), []
    notes = (*_assumed(stated), *notes)
    if form == "tsch-sim":  # first, since it may be refused
        script = files[1].name if files else "config.js"
        texts = [tsch_sim.configuration(network, script), tsch_sim.script()]
        notes += tuple(tsch_sim.left_out(network))
    summary, table = simulate(played, Job("fast")), network.table
    assert table
    found = Schedule(
        scenario=scenario.name,
        frame=table.frame,
        channels=table.channels,
        same_as_planned=_is_run_by_planned(stated, scenario, played),
        cells=tuple(
            SlotframeCell(
                slot=c.slot, channel=c.channel, transmitter=c.start, receiver=c.end, flow=c.flow
            )
            for c in table.cells
        ),
        notes=(*notes, *summary.notes),
        **{key: getattr(summary, key) for key in ("slots", "digest", "flows", "nodes")},
    )
    texts = texts or [found.csv()]
    for text, file in zip(texts, files, strict=False):
        save(text, file)
    return Export(found, texts[0], files)


def _to_plan(scenario: Scenario, channels: int | None) -> Scenario:
    changes: dict[str, Any] = {}
    if channels and channels != len(scenario.hopping):
        changes["channels"] = list(scenario.hopping[:channels])
        if channels > len(scenario.hopping):
            changes["channels"] = channels
    if scenario.policy.name != PLANNED and not scenario.plays_table:
        options = {k: v for k, v in scenario.policy.options.items() if k in PLAN_OPTIONS}
        changes["policy"] = {"name": PLANNED, "options": options}
    return load_quietly(scenario, changes) if changes else scenario


def _is_run_by_planned(stated: Scenario, scenario: Scenario, played: Scenario) -> bool:
    if scenario.plays_table or not played.schedule:
        return False
    if (stated := _to_plan(stated, None)).plans_table:
        return stated.hopping == scenario.hopping
    with suppress(InputError):
        plan = plan_for(network := Network(stated))
        run = {
            (slot, link.transmitter, link.receiver, None)
            for link, slots in zip(network.directed_links, plan.cells, strict=True)
            for slot in slots
        }
        cells = {(c.slot, c.start, c.end, c.flow) for c in played.schedule.cells}
        return (plan.length, run) == (played.schedule.frame, cells)
    return False


def _assumed(scenario: Scenario) -> Iterator[str]:
    if scenario.plays_table:
        yield "This is the scenario's own `schedule`. To plan another, add --set policy=planned."
        return
    if any(map(scenario.is_dynamic, scenario.flows)):
        yield "A table cannot follow `routing: dynamic`, so the plan gives each flow its routes."
    if scenario.policy.name != PLANNED:
        yield f"The scenario's policy, {scenario.policy.name}, has no part in this schedule."
    if scenario.moves and scenario.radio:
        yield "The plan uses each link's mean rate, and does not follow the nodes as they move."
    if any(event.state for event in scenario.events):
        yield "The plan does not foresee the failures among the scenario's events."
