"""Emulate a multihop wireless network whose nodes schedule themselves over MQTT.

Names are imported on first use, so that a node's process loads only what it needs.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from broker.address import BrokerAddress
    from coordinator.stored import StoredRun
    from coordinator.summary import FlowSummary, Summary
    from qwdr.running import resume, run, run_async
    from scenarios.errors import InputError, RunError
    from scenarios.loading import load
    from scenarios.schema import Scenario

_HOMES = {
    "broker.address": ("BrokerAddress",),
    "coordinator.stored": ("StoredRun",),
    "coordinator.summary": ("FlowSummary", "Summary"),
    "qwdr.running": ("resume", "run", "run_async"),
    "scenarios.errors": ("InputError", "RunError"),
    "scenarios.loading": ("load",),
    "scenarios.schema": ("Scenario",),
}
__all__ = [
    "BrokerAddress",
    "FlowSummary",
    "InputError",
    "RunError",
    "Scenario",
    "StoredRun",
    "Summary",
    "load",
    "resume",
    "run",
    "run_async",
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
