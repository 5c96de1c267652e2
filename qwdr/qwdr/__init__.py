"""Emulate a multihop wireless network whose nodes schedule themselves over MQTT.

Names are imported on first use, so that a node's process loads only what it needs.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qwdr.analysis.check import Check
    from qwdr.checking import check
    from qwdr.explanation.explaining import explain
    from qwdr.explanation.results import Explanation
    from qwdr.export.cells import Schedule
    from qwdr.export.scheduling import schedule
    from qwdr.failures.results import Failures
    from qwdr.failures.trying import try_failures
    from qwdr.replays.replaying import Replay, replay
    from qwdr.reports.sweeps.drawing import figure
    from qwdr.reports.writing import report
    from qwdr.running import resume, run, run_async, try_policy
    from qwdr.sweeps.results import Sweep
    from qwdr.sweeps.stored import StoredSweep
    from qwdr.sweeps.sweeping import compare, sweep
    from qwdr.topology.generating import generate
    from qwdr_broker.address import BrokerAddress
    from qwdr_coordinator.results.stored import StoredRun
    from qwdr_coordinator.results.summary import FlowSummary, Summary
    from qwdr_scenarios.errors import InputError, RunError
    from qwdr_scenarios.format.schema import Scenario
    from qwdr_scenarios.loading import load

_HOMES = {
    "qwdr_broker.address": ("BrokerAddress",),
    "qwdr_coordinator.results.stored": ("StoredRun",),
    "qwdr_coordinator.results.summary": ("FlowSummary", "Summary"),
    "qwdr.analysis.check": ("Check",),
    "qwdr.checking": ("check",),
    "qwdr.explanation.explaining": ("explain",),
    "qwdr.explanation.results": ("Explanation",),
    "qwdr.export.cells": ("Schedule",),
    "qwdr.export.scheduling": ("schedule",),
    "qwdr.failures.results": ("Failures",),
    "qwdr.failures.trying": ("try_failures",),
    "qwdr.replays.replaying": ("Replay", "replay"),
    "qwdr.running": ("resume", "run", "run_async", "try_policy"),
    "qwdr.reports.sweeps.drawing": ("figure",),
    "qwdr.reports.writing": ("report",),
    "qwdr.sweeps.results": ("Sweep",),
    "qwdr.sweeps.stored": ("StoredSweep",),
    "qwdr.sweeps.sweeping": ("compare", "sweep"),
    "qwdr.topology.generating": ("generate",),
    "qwdr_scenarios.errors": ("InputError", "RunError"),
    "qwdr_scenarios.loading": ("load",),
    "qwdr_scenarios.format.schema": ("Scenario",),
}
__all__ = [
    "BrokerAddress",
    "Check",
    "Explanation",
    "Failures",
    "FlowSummary",
    "InputError",
    "Replay",
    "RunError",
    "Scenario",
    "Schedule",
    "StoredRun",
    "StoredSweep",
    "Summary",
    "Sweep",
    "check",
    "compare",
    "explain",
    "figure",
    "generate",
    "load",
    "replay",
    "report",
    "resume",
    "run",
    "run_async",
    "schedule",
    "sweep",
    "try_failures",
    "try_policy",
]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("qwdr")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(module), name)
    raise AttributeError(f"module 'qwdr' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
