"""`qwdr check`"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from qwdr.cli import console, options

if TYPE_CHECKING:
    from qwdr.analysis.capacity import Capacity
    from qwdr.analysis.check import Check

_MOST_LISTED = 20


def command(
    scenario: options.ScenarioArgument,
    policy: options.Policy = None,
    slots: options.Slots = None,
    seed: options.Seed = None,
    settings: options.Settings = None,
    json: options.Json = False,
) -> None:
    """Validate a scenario, and report how much load its network can carry."""
    from qwdr.analysis.check import check
    from qwdr_scenarios.format.overrides import parse_settings

    changes = parse_settings(settings or ())
    found = check(scenario, policy=policy, slots=slots, seed=seed, settings=changes)
    if json:
        console.print_json(found.model_dump(mode="json"))
        return
    for line in _report(found):
        console.out.print(line, soft_wrap=True)
    for warning in found.warnings[:_MOST_LISTED]:
        console.out.print(f"warning: {warning.message}", style="yellow", soft_wrap=True)
    if len(found.warnings) > _MOST_LISTED:
        console.out.print(f"and {len(found.warnings) - _MOST_LISTED} more; --json lists them all")


def _report(found: "Check") -> Iterator[str]:
    from qwdr_scenarios.errors import some

    counts = {"node": found.nodes, "link": found.links, "flow": len(found.flows)}
    sizes = ", ".join(_counted(count, noun) for noun, count in counts.items())
    yield f"{found.scenario} is valid: {sizes}, policy {found.policy}."
    capacity = found.capacity
    before = " before events" if found.phases else ""
    yield f"Largest load factor{before}: {_factor(capacity)}"
    if capacity.max_load_factor:
        held = capacity.longest_review > 1
        most = "" if capacity.method == "exact" or held else "at most "
        opening = "With reviews of one slot, the" if held else "The"
        yield f"{opening} load is {most}{100 / capacity.max_load_factor:.4g}% of capacity."
    if any(flow.rate_unit for flow in found.flows):
        yield from _rates(found)
    if capacity.bottlenecks:
        yield "Bottlenecks, with the factor that each allows:"
    for limit in capacity.bottlenecks:
        yield f"  {limit.max_load_factor:#.4g}  {limit.description}; flows {some(limit.flows, 8)}"
    if found.phases:
        yield "With events:"
    for phase in found.phases[:_MOST_LISTED]:
        yield f"  slots {phase.start} to {phase.end - 1}: {_factor(phase.capacity)}"
    if more := len(found.phases[_MOST_LISTED:]):
        yield f"  and {more} more; --json lists them all"
    if found.phases_left_out:
        yield f"  {_counted(found.phases_left_out, 'further phase')} not checked"


def _rates(found: "Check") -> Iterator[str]:
    from qwdr_scenarios.files.units import rate

    factor = found.capacity.max_load_factor
    yield "Offered rates:"
    for flow in found.flows[:_MOST_LISTED]:
        most = f", or {rate(flow.rate * factor, flow)} at that factor" if factor else ""
        yield f"  {flow.name}: {rate(flow.rate, flow)}{most}"
    if more := len(found.flows[_MOST_LISTED:]):
        yield f"  and {more} more; --json lists them all"


def _factor(capacity: "Capacity") -> str:
    if capacity.max_load_factor is None:
        return "no limit, since nothing arrives"
    text, method = f"{capacity.max_load_factor:#.4g}", "exact"
    if capacity.longest_review > 1:
        method = (
            f"with reviews of one slot; {capacity.lower_bound:#.4g} to {capacity.upper_bound:#.4g}"
            " if longer reviews hold a trace's rate"
        )
    elif capacity.method == "bounds":
        text = f"at least {text} and at most {capacity.upper_bound:#.4g}"
        method = "bounds: too large to solve exactly"
    if capacity.sampling_error:
        states = f"{capacity.channel_states} sampled channel states"
        return f"{text} ± {capacity.sampling_error:g} ({method}, over {states})"
    return f"{text} ({method})"


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
