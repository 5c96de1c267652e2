"""Emulate a multihop wireless network whose nodes schedule themselves over MQTT.

Names are imported on first use, so that a node's process loads only what it needs.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qwdr.analysis.check import Check
    from qwdr.analysis.export.slotframe import Schedule
    from qwdr.emulation.emulating import emulate
    from qwdr.engines.running import resume, run, run_async, try_policy
    from qwdr.engines.simulation import Simulation
    from qwdr.importing.generating import generate
    from qwdr.results.stored import StoredRun
    from qwdr.results.summary import FlowSummary, Summary
    from qwdr.studies.checking import check
    from qwdr.studies.explanation.explaining import explain
    from qwdr.studies.explanation.explanation import Explanation
    from qwdr.studies.failures.cases import Failures
    from qwdr.studies.failures.trying import try_failures
    from qwdr.studies.replays.replaying import Replay, replay
    from qwdr.studies.scheduling import schedule
    from qwdr.studies.sweeps.sweep import Sweep
    from qwdr.studies.sweeps.sweep_folder import StoredSweep
    from qwdr.studies.sweeps.sweeping import compare, sweep
    from qwdr.views.reports.pages import report
    from qwdr.views.reports.paper_figure import figure
    from qwdr_broker.address import BrokerAddress
    from qwdr_scenarios.errors import InputError, RunError
    from qwdr_scenarios.format.schema import Scenario
    from qwdr_scenarios.loading import load

_HOMES = {
    "qwdr.emulation.emulating": ("emulate",),
    "qwdr.engines.simulation": ("Simulation",),
    "qwdr_broker.address": ("BrokerAddress",),
    "qwdr.results.stored": ("StoredRun",),
    "qwdr.results.summary": ("FlowSummary", "Summary"),
    "qwdr.analysis.check": ("Check",),
    "qwdr.studies.checking": ("check",),
    "qwdr.studies.explanation.explaining": ("explain",),
    "qwdr.studies.explanation.explanation": ("Explanation",),
    "qwdr.analysis.export.slotframe": ("Schedule",),
    "qwdr.studies.scheduling": ("schedule",),
    "qwdr.studies.failures.cases": ("Failures",),
    "qwdr.studies.failures.trying": ("try_failures",),
    "qwdr.studies.replays.replaying": ("Replay", "replay"),
    "qwdr.engines.running": ("resume", "run", "run_async", "try_policy"),
    "qwdr.views.reports.paper_figure": ("figure",),
    "qwdr.views.reports.pages": ("report",),
    "qwdr.studies.sweeps.sweep": ("Sweep",),
    "qwdr.studies.sweeps.sweep_folder": ("StoredSweep",),
    "qwdr.studies.sweeps.sweeping": ("compare", "sweep"),
    "qwdr.importing.generating": ("generate",),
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
    "Simulation",
    "StoredRun",
    "StoredSweep",
    "Summary",
    "Sweep",
    "check",
    "compare",
    "emulate",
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
