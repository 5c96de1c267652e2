"""What a figure of delay against load may show: which points are delays, and the capacity."""

import logging
import re
from collections.abc import Mapping
from typing import NamedTuple

from qwdr.analysis.capacity import capacity
from qwdr.results.numerals import queue_raises
from qwdr.results.standing import Estimate
from qwdr.studies.sweeps.sweep import Cell, Sweep, Value, cell_scale, sweep_unit
from qwdr.views.reports.sweep_data import result_of, shown
from qwdr_node.policies import BUILT_IN
from qwdr_scenarios.errors import InputError, some, suggest
from qwdr_scenarios.format.schema import MAX_LOSS, Scenario

_log = logging.getLogger("qwdr")
_KEEPS_CAPACITY = re.compile(
    r"policy\.(?!weight_scales_rate).*|control_loss|warmup|.*\.(target_delay|max_loss|reliability)"
)
_SETS_EXTRA_RATE = re.compile(r"policy\.a1|.*\.target_delay")  # under `weight_scales_rate`


class CurvePoint(NamedTuple):
    load: float
    delay: Estimate = Estimate()
    """Empty if the point is unstable, or has no result."""
    unstable: bool = False
    partial: bool = False
    """The delay is still rising, or leaves out many packets that were dropped or are queued."""


class Curves:
    def __init__(
        self, sweep: Sweep, scenario: Scenario | None, flow: str | None, labels: Mapping[str, str]
    ) -> None:
        _check(sweep, flow, labels)
        self._flow = flow
        self.unit = sweep_unit(sweep.cells)
        self.capacity = _capacity(sweep, scenario)
        """The least and the most load that it may be."""
        self.has_events = bool(scenario and scenario.events)
        by_policy: dict[str, dict[tuple[Value, ...], list[CurvePoint]]] = {}
        for cell in sorted(sweep.cells, key=lambda cell: cell.load):
            series = by_policy.setdefault(cell.policy, {})
            series.setdefault(tuple(cell.values.values()), []).append(self._mark(cell))
        self.curves: list[tuple[str, list[CurvePoint]]] = []
        for policy, oracle in {cell.policy: cell.oracle for cell in sweep.cells}.items():
            name = labels.get(policy, policy.rpartition(":")[2] + " (oracle)" * oracle)
            if policy not in labels and sum(p.endswith(f":{name}") for p in by_policy) > 1:
                name = policy
            self.curves += _named(name, sweep.varied, by_policy[policy]).items()
        runnable = [cell for cell in sweep.cells if not cell.no_plan]
        if short := [cell.label for cell in runnable if cell.seeds < len(sweep.seeds)]:
            _log.warning("note: runs are missing or have failed at %s.", some(short, 3))
        if within := [
            f"{name} at load {mark.load:g}"
            for name, marks in self.curves
            for mark in marks
            if mark.unstable and self._fits(mark.load)
        ]:
            _log.warning(
                "note: queues kept growing within capacity under %s. Longer runs (--slots) would "
                "show whether they were only filling.",
                some(within, 3),
            )

    def _mark(self, cell: Cell) -> CurvePoint:
        one = result_of(cell, self._flow) if self._flow else None
        flows = [one] if one else () if self._flow else cell.flows
        if not flows:
            return CurvePoint(cell.load)
        ratios = [flow.delivery_ratio.mean for flow in flows]
        drops = any(ratio is not None and ratio < 1 - MAX_LOSS for ratio in ratios)
        queued = any(queue_raises(f.mean_delay.mean, f.mean_delay_with_queued) for f in flows)
        # One flow may be well served in an unstable network, but not if its packets are piling up.
        growing = any(flow.seeds_unstable for flow in flows) or (queued and not cell.stable)
        # Just past capacity, a short run does not show that its queues grow, but they must.
        overloaded = self.capacity and cell.load > self.capacity[1] and not self.has_events
        # Within capacity, queues that grow in only a few seeds may just be filling.
        growing &= not (cell.rising and self._fits(cell.load))
        if growing or (overloaded and not drops and (queued or not one)):
            return CurvePoint(cell.load, unstable=True)
        delay = (one or cell).mean_delay.times(cell_scale(cell, self.unit))
        return CurvePoint(cell.load, delay, partial=drops or queued or cell.rising)

    def _fits(self, load: float) -> bool:
        return bool(self.capacity and load < self.capacity[0] and not self.has_events)


def _check(sweep: Sweep, flow: str | None, labels: Mapping[str, str]) -> None:
    if len({cell.load for cell in sweep.cells if cell.seeds}) < 2:
        raise InputError(
            f"the sweep of {sweep.scenario} has results at fewer than two loads, and the figure "
            "is of delay against load; run `qwdr sweep` with --load A,B,C"
        )
    flows = dict.fromkeys(each.name for cell in sweep.cells for each in cell.flows)
    if flow is not None and flow not in flows:
        raise InputError(f"--flow {flow}: the sweep has no such flow. {suggest(flow, flows)}")
    policies = dict.fromkeys(cell.policy for cell in sweep.cells)
    for name in sorted(labels.keys() - policies):
        raise InputError(f"--label {name}: the sweep has no such policy. {suggest(name, policies)}")


def _capacity(sweep: Sweep, scenario: Scenario | None) -> tuple[float, float] | None:
    changing = [path for path in sweep.varied if not _KEEPS_CAPACITY.fullmatch(path)]
    if scenario and scenario.policy.weight_scales_rate:
        changing += filter(_SETS_EXTRA_RATE.fullmatch, sweep.varied)
        for name in {cell.policy for cell in sweep.cells} - BUILT_IN.keys():
            policy = scenario.policy.model_copy(update={"name": name})  # it may scale any flow
            scenario = scenario.model_copy(update={"policy": policy})
    if changing or scenario is None:
        why = f"--vary {changing[0]} may change it" if changing else "the scenario is not known"
        _log.warning("note: the capacity is not drawn, because %s.", why)
        return None
    if scenario.moves or scenario.draws_geometry:
        _log.warning("note: the capacity is not drawn, because it changes with time or the seed.")
        return None
    found = capacity(scenario.model_copy(update={"load": 1}))
    if found.lower_bound is None or found.upper_bound is None:
        return None
    margin = 2 * found.sampling_error
    return found.lower_bound - margin, found.upper_bound + margin


def _named(
    policy: str, paths: tuple[str, ...], series: dict[tuple[Value, ...], list[CurvePoint]]
) -> dict[str, list[CurvePoint]]:
    """A name holds only the values that matter to the policy, so a baseline is drawn once."""

    def matters(i: int) -> bool:
        seen: dict[tuple[Value, ...], list[CurvePoint]] = {}
        return any(seen.setdefault(v[:i] + v[i + 1 :], m) != m for v, m in series.items())

    short = [path.removeprefix("policy.").removeprefix("options.") for path in paths]
    kept = list(filter(matters, range(len(paths))))
    return {
        ", ".join([policy, *(f"{short[i]}={shown(values[i])}" for i in kept)]): marks
        for values, marks in series.items()
    }
