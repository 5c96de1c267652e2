"""The cells of a sweep, each a checked scenario with the options that its policy takes."""

import json
import logging
import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

from qwdr.engines.job import Job, fastest_engine, network_for
from qwdr.engines.plugins import plugin_fingerprint
from qwdr.results.stored import solver_for
from qwdr.studies.sweeps.point import Point, fingerprint
from qwdr.studies.sweeps.sweep import PlannedCell, Value
from qwdr_node.policies import find_policy, interface_of, unread_keys
from qwdr_scenarios import limits
from qwdr_scenarios.errors import InputError, printable, some, suggest
from qwdr_scenarios.format import overrides
from qwdr_scenarios.format.schema import PolicySettings, Scenario
from qwdr_scenarios.loading import ScenarioLike, load, load_quietly

MOST_POINTS = limits.RUNS
_OWN_OPTIONS = {"seed": "--seeds N", "policy": "--policy NAME", "policy.name": "--policy NAME"}
# Programs that give these an option must keep working, since release 0.1.0 ignored it.
_LENIENT = {"qwdr", "qwdr-adaptive", "greedy", "greedy-adaptive", "tdma", "max-weight"}


@dataclass(frozen=True)
class CellSetup:
    """What one cell runs."""

    scenario: Scenario
    values: dict[str, Value]
    engine: str
    allowed: tuple[str, ...]
    plugin: str
    solver: str | None
    unjudged: tuple[str, ...] = ()
    """The flows whose verdicts are of no interest."""

    def lasting(self, slots: int) -> "CellSetup":
        return replace(self, scenario=load_quietly(self.scenario, {"slots": slots}))

    def at_load(self, factor: float) -> "CellSetup":
        return replace(self, scenario=load(self.scenario, settings={"load": factor}))

    def plan(self, seeds: Sequence[int]) -> tuple[PlannedCell, list[Point]]:
        text = json.dumps(self.scenario.document() | {"seed": 0})
        origin = fingerprint(text, self.engine, self.plugin, self.solver)
        how = self.engine, self.allowed, self.plugin, self.solver
        points = [Point(fingerprint(origin, seed), text, seed, *how) for seed in seeds]
        cell = PlannedCell(
            policy=self.scenario.policy.name,
            load=self.scenario.load,
            values=self.values,
            points=tuple(point.name for point in points),
        )
        return cell, points


def axes_of(
    vary: Mapping[str, Iterable[Any]], loads: Iterable[Any] | None, series: int
) -> dict[str, list[Any]]:
    """The values of each path, with the load last. `series` is policies × seeds."""
    if loads is not None and "load" in vary:
        raise InputError("--load and --vary load=… both give the loads; keep one")
    given = dict(vary) | ({} if loads is None else {"load": loads})
    axes = {}
    for path in sorted(given, key=lambda path: path == "load"):
        if path in _OWN_OPTIONS:
            raise InputError(f"--vary {path}: use {_OWN_OPTIONS[path]}")
        values = given[path]
        listed = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
        # numpy's numbers become Python's.
        axes[path] = [v.item() if hasattr(v, "item") else v for v in values] if listed else []
        if not axes[path]:
            raise InputError(f"--vary {path}: give a list of one or more values")
    points = series * math.prod(map(len, axes.values()))
    if points > MOST_POINTS:
        raise InputError(f"the sweep has {points:,} runs; split it into parts of {MOST_POINTS:,}")
    return axes


def setups_of(
    source: ScenarioLike,
    settings: Mapping[str, Any],
    policies: Sequence[str],
    axes: Mapping[str, Sequence[Any]],
    engine: str | None,
    allowed: Collection[str],
) -> list[CellSetup]:
    """Each starts from the source, so that routes and durations follow the varied values."""
    setups, options = [], PolicyOptions(policies, allowed, [*settings, *axes])
    for policy, *chosen in product(policies, *axes.values()):
        changes = dict(zip(axes, chosen, strict=True))
        varied = _load_varied(source, policy, settings, changes)
        scenario = _without_unread(options.declared_only(varied), axes)
        runs_on = engine or fastest_engine(scenario, allowed)
        Job(runs_on, allowed).check(scenario, record=False)
        if policy.startswith("__main__:"):
            raise InputError(f"--policy {policy}: workers cannot import it; move it to a module")
        values = {p: _shown(varied, p, v) for p, v in changes.items() if p != "load"}
        code = plugin_fingerprint(policy, allowed), solver_for(network_for(scenario, allowed))
        setups.append(CellSetup(scenario, values, runs_on, tuple(allowed), *code))
    for path in setups[0].values:
        if kind := _column_type(path, [setup.values[path] for setup in setups]):
            for setup in setups:
                setup.values[path] = kind(setup.values[path])
    distinct = {(s.scenario.policy.name, s.scenario.load, *s.values.values()): s for s in setups}
    return list(distinct.values())


def _without_unread(scenario: Scenario, varied: Collection[str]) -> Scenario:
    """Cells that then hold the same scenario share their runs."""
    unread = [key for key in unread_keys(scenario.policy.name) if f"policy.{key}" in varied]
    defaults = {key: PolicySettings.model_fields[key].default for key in unread}
    return scenario.model_copy(update={"policy": scenario.policy.model_copy(update=defaults)})


def _column_type(path: str, values: Sequence[Value]) -> type[str | int] | None:
    """A column has one type. A scenario holds even a policy's whole options as floats."""
    if any(isinstance(value, str) for value in values):
        return str
    is_whole = all(float(value).is_integer() and abs(float(value)) < 2**53 for value in values)
    return int if is_whole and path.startswith("policy.options.") else None


def _load_varied(
    source: ScenarioLike, policy: str, settings: Mapping[str, Any], changes: Mapping[str, Any]
) -> Scenario:
    try:
        return load_quietly(source, {"policy.name": policy, **settings, **changes})
    except InputError as error:  # the settings alone were sound, so a bad path is a varied one
        raise InputError(re.sub(r"^--set ", "--vary ", str(error))) from None


def _shown(scenario: Scenario, path: str, given: Any) -> Value:
    """A number where the scenario took it for one, and otherwise the text that was given."""
    taken: Any = scenario.document()
    try:
        for key in overrides.apply(taken, path, given)[1]:
            taken = taken[key]
        if type(taken) in (int, float) and taken == float(given):
            return taken if isinstance(taken, int) else float(taken)
    except (LookupError, TypeError, ValueError):
        pass  # a duration, a structure, or a key that loading replaced
    return given if isinstance(given, str) else json.dumps(given, ensure_ascii=False, default=str)


class PolicyOptions:
    def __init__(
        self, policies: Iterable[str], allowed: Collection[str], paths: Iterable[str]
    ) -> None:
        self._policies, self._allowed = list(policies), allowed
        # A file's own options stay with the file's own policy, which checks them.
        self._given = any(path.split(".")[:2] == ["policy", "options"] for path in paths)
        self._noted: set[str] = set()

    def declared_only(self, scenario: Scenario) -> Scenario:
        """Without the options that are for other policies, or for none."""
        if not self._given:
            return scenario
        settings = scenario.policy
        declared = {name: self._declared(name, settings) for name in self._policies}
        known = set().union(*declared.values())
        for name in sorted(settings.options.keys() - known - self._noted):
            fault = f"policy.options.{name}: no such option is declared by {some(declared, 8)}"
            if not _LENIENT.issuperset(self._policies):
                hint = suggest(name, sorted(known)) if known else "Leave it out."
                raise InputError(f"{fault}. {hint}")
            logging.getLogger("qwdr").warning("note: %s, so it is ignored.", printable(fault))
            self._noted.add(name)
        kept = {k: v for k, v in settings.options.items() if k in declared[settings.name]}
        return scenario.model_copy(update={"policy": settings.model_copy(update={"options": kept})})

    def _declared(self, name: str, settings: PolicySettings) -> set[str]:
        return interface_of(find_policy(name, self._allowed)).offered(settings)
