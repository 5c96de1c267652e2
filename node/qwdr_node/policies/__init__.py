"""Policies by name. A name from a file or a message is imported only if the user allows it."""

import importlib
import sys
from collections.abc import Collection
from functools import partial, reduce
from importlib.metadata import entry_points
from pathlib import Path

from qwdr_broker.configuration import ScheduleConfiguration
from qwdr_node.policies.backpressure import Backpressure
from qwdr_node.policies.built_in import BUILT_IN as BUILT_IN
from qwdr_node.policies.built_in import SCHEDULES
from qwdr_node.policies.declaration import declaration_of
from qwdr_node.policies.first_release import Policy, PolicyInterface, PolicyRunner
from qwdr_node.policies.rounds import SchedulerRunner
from qwdr_node.policies.scheduler import Scheduler
from qwdr_node.schedules.base import SOLVER_KEYS
from qwdr_scenarios.errors import InputError, suggest
from qwdr_scenarios.format.schema import PLAN_OPTIONS, PLANNED, PolicySettings, Scenario
from qwdr_scenarios.network.graph import Network
from qwdr_scenarios.network.traits import Traits

AnyPolicy = type[Scheduler] | type[Policy]
Runner = SchedulerRunner | PolicyRunner
ENTRY_POINT_GROUP = "qwdr.policies"


class SchedulerInterface:
    """What the rest of the library may ask about a policy."""

    why_not_compiled = None

    def __init__(self, cls: type[Scheduler]) -> None:
        declared = declaration_of(cls)
        self.traits, self.offered, self.check = declared.traits, declared.offered, declared.options
        self.runner = partial(SchedulerRunner, declared)

    @property
    def why_not_dynamic(self) -> str | None:
        static = self.traits(0.0).static
        return "its schedule is made beforehand, from fixed routes" if static else None


def interface_of(policy: AnyPolicy) -> SchedulerInterface | PolicyInterface:
    """No other code tells the two kinds of policy apart."""
    return SchedulerInterface(policy) if issubclass(policy, Scheduler) else PolicyInterface(policy)


def schedule_configurations(network: Network) -> list[ScheduleConfiguration]:
    """Those of every schedule, since a coordinator may not know which one a plug-in names."""
    kinds = dict.fromkeys(schedule.configuration for schedule in SCHEDULES.values())
    return [kind(network) for kind in kinds if kind]


def known_policy(name: str, allowed: Collection[str] = ()) -> AnyPolicy | None:
    """None for a plug-in that is not allowed, or is not here."""
    try:
        return find_policy(name, allowed)
    except InputError:
        return None


def traits_of(name: str, allowed: Collection[str] = (), minislot: float = 0.0) -> Traits:
    """A plug-in that is not known is taken to have the default traits."""
    return traits_under(known_policy(name, allowed), minislot)


def traits_under(policy: AnyPolicy | None, minislot: float) -> Traits:
    return interface_of(policy).traits(minislot) if policy else Traits()


def checked_policy(settings: PolicySettings, allowed: Collection[str] = ()) -> AnyPolicy:
    """The policy, once its declaration and the scenario's options for it are known to be sound."""
    policy = find_policy(settings.name, allowed)
    interface_of(policy).check(settings)
    if why := settings.weight_scales_rate and why_not_scaling(settings, allowed):
        raise InputError(
            f"policy.weight_scales_rate: it needs the paper's logistic weights, but {why}; "
            "set it to false, or use --policy qwdr with `policy.weights` left out"
        )
    return policy


def why_not_scaling(settings: PolicySettings, allowed: Collection[str] = ()) -> str | None:
    """Why `weight_scales_rate` cannot apply. A plug-in's own weights can, within the same bound."""
    policy = find_policy(settings.name, allowed)
    if traits_under(policy, 0.0).static:
        return f"policy {settings.name} has a static schedule"
    if settings.name in BUILT_IN and not issubclass(policy, Backpressure):
        return f"policy {settings.name} does not use them"
    default = policy.defaults.weights if issubclass(policy, Backpressure | Policy) else "logistic"
    weights = settings.weights or default
    return None if weights == "logistic" else f"policy {settings.name} has `weights: {weights}`"


def unread_keys(name: str) -> set[str]:
    """The keys of `policy` that cannot change a run of this policy. A plug-in may read any."""
    if not (policy := BUILT_IN.get(name)):
        return set()
    weighing = () if issubclass(policy, Backpressure) else ("a1", "a2", "weights", "pressure")
    return {*SOLVER_KEYS, *weighing} - set(declaration_of(policy).schedule.tuned_by)


def ignored_options(settings: PolicySettings) -> list[str]:
    """Those that a built-in policy lacks, where releases accepted them. Others are refused."""
    if not (policy := BUILT_IN.get(settings.name)) or not settings.options:
        return []
    declared = declaration_of(policy)
    unknown = settings.options.keys() - declared.offered(settings)
    unknown -= PLAN_OPTIONS.keys() if settings.name == PLANNED else set()  # the planner's
    return sorted(unknown) if declared.ignores_unknown(settings) else []


def check_routing(scenario: Scenario, policy: AnyPolicy) -> None:
    if traits_under(policy, 0.0).table != scenario.plays_table:
        raise InputError(
            f"policy.name: only policy scheduled plays a table, and {scenario.policy.name} names "
            "that schedule; give it another"
        )
    has_table = scenario.plays_table or scenario.plans_table
    is_dynamic = not has_table and any(map(scenario.is_dynamic, scenario.flows))
    if is_dynamic and (why := interface_of(policy).why_not_dynamic):
        raise InputError(
            f"routing: policy {scenario.policy.name} cannot use `dynamic`, because {why}; "
            "use --policy delay-aware, or --set routing=airtime"
        )


def check_name(name: str) -> None:
    """Refuse a name that can be no policy, without importing anything."""
    if name in BUILT_IN or ":" in name:
        return
    installed = entry_points(group=ENTRY_POINT_GROUP).names
    if name not in installed:
        hint = suggest(name, [*BUILT_IN, *sorted(installed)])
        raise InputError(f"policy.name: there is no policy {name!r}. {hint}")


def find_policy(name: str, allowed: Collection[str] = ()) -> AnyPolicy:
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
        fix = "Its module must be installed, on PYTHONPATH or in the current folder"
        fix = fix if isinstance(error, ImportError) else "Correct that in its code"
        raise InputError(
            f"policy {name!r} cannot be loaded: {type(error).__name__}: {error}. {fix}"
        ) from error
    if not (isinstance(found, type) and issubclass(found, Scheduler | Policy)):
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
