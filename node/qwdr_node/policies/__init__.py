"""Policies by name. A name from a file or a message is imported only if the user allows it."""

import importlib
import inspect
import sys
from collections.abc import Collection
from functools import reduce
from importlib.metadata import entry_points
from pathlib import Path

from qwdr_node.policies.adaptive.policy import QwdrAdaptive
from qwdr_node.policies.base import Policy
from qwdr_node.policies.greedy import Greedy, GreedyAdaptive
from qwdr_node.policies.max_weight import MaxWeight
from qwdr_node.policies.qwdr.policy import Qwdr
from qwdr_node.policies.tdma import Tdma
from qwdr_scenarios.errors import InputError, suggest
from qwdr_scenarios.network.traits import Traits

ENTRY_POINT_GROUP = "qwdr.policies"
BUILT_IN: dict[str, type[Policy]] = {
    "qwdr": Qwdr,
    "qwdr-adaptive": QwdrAdaptive,
    "greedy": Greedy,
    "greedy-adaptive": GreedyAdaptive,
    "tdma": Tdma,
    "max-weight": MaxWeight,
}
_FORMULAS = {"__init__", "choose_parts", "weight", "pressure"}


def avoids_conflicts(policy: type[Policy]) -> bool:
    """Whether the library makes this policy's schedule, so that it need not be checked."""
    base = next((each for each in policy.__mro__ if each in BUILT_IN.values()), None)
    return base is not None and all(
        getattr(policy, name) is method
        for name, method in inspect.getmembers(base, inspect.isfunction)
        if name not in _FORMULAS
    )


def traits_of(name: str) -> Traits:
    """A plug-in is not imported for this, and has the default traits."""
    return BUILT_IN.get(name, Policy).traits


def check_name(name: str) -> None:
    """Refuse a name that can be no policy, without importing anything."""
    if name in BUILT_IN or ":" in name:
        return
    installed = entry_points(group=ENTRY_POINT_GROUP).names
    if name not in installed:
        hint = suggest(name, [*BUILT_IN, *sorted(installed)])
        raise InputError(f"policy.name: there is no policy {name!r}. {hint}")


def find_policy(name: str, allowed: Collection[str] = ()) -> type[Policy]:
    if name in BUILT_IN:
        return BUILT_IN[name]
    check_name(name)
    if name not in allowed:
        raise InputError(
            f"policy {name!r} is a plug-in, and loading it runs its code; "
            f"if you trust it, add --allow-policy {name}"
        )
    try:
        found = _import(name) if ":" in name else entry_points(group=ENTRY_POINT_GROUP)[name].load()
    except Exception as error:  # the plug-in's own code may raise anything
        raise InputError(
            f"policy {name!r} cannot be loaded: {type(error).__name__}: {error}. "
            "Its module must be installed, on PYTHONPATH or in the current folder"
        ) from error
    if not (isinstance(found, type) and issubclass(found, Policy)):
        raise InputError(f"policy {name!r} is not a policy; subclass one from qwdr.policy")
    return found


def module_of(name: str) -> str:
    """The module that defines a plug-in. It may be in the current folder."""
    check_name(name)
    if ":" not in name:
        return entry_points(group=ENTRY_POINT_GROUP)[name].module
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))  # last, so that a file here shadows no library
    return name.partition(":")[0]


def _import(name: str) -> object:
    module = importlib.import_module(module_of(name))
    return reduce(getattr, name.partition(":")[2].split("."), module)
