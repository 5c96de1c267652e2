"""What a change costs that no verdict shows: battery life, and second parents."""

from collections.abc import Iterator

from qwdr.analysis.cell_loads import ways_out
from qwdr.results.numerals import number
from qwdr.results.summary import Summary
from qwdr.studies.explanation.changes import Change, Situation
from qwdr_scenarios.errors import some
from qwdr_scenarios.format.overrides import written
from qwdr_scenarios.network.graph import Network

_NOTABLE = 0.9  # of the shortest battery life, below which a change is not free


def with_second_parents(network: Network) -> list[str]:
    """The nodes at which a table gives some flow cells to more than one other."""
    ways = (ways_out(network, f) for f in (list(network.choices) if network.table else ()))
    nodes = {node for each in ways for node, out in each.items() if len(out) > 1}
    return [network.ids[node] for node in sorted(nodes)]


def sparing_options(now: Situation) -> dict[str, str]:
    """By description, the settings with which a plan keeps what the user's own table gives."""
    options = {}
    if now.scenario.plays_table and not now.network.stated.plans_table:
        if with_second_parents(now.network):
            options["two parents"] = written("policy.options.parents", 2)
        if now.summary.shortest_lived:
            options["the fewest cells"] = written("policy.options.cells", "fewest")
    return options


def costs(now: Situation, change: Change, after: Summary) -> Iterator[str]:
    """Each follows the word `it`."""
    old, new = now.summary.shortest_lived, after.shortest_lived
    if old and new:
        then, days = old.battery_days or 0.0, new.battery_days or 0.0
        if days < _NOTABLE * then:
            yield f"cuts the shortest battery life from {number(then)} to {number(days)} days"
    if nodes := with_second_parents(now.network):
        scenario = now.given.load(change.settings)
        if scenario.plays_table:
            kept = set(with_second_parents(Network(scenario)))
            nodes = [node for node in nodes if node not in kept]
        elif scenario.plans_table and scenario.policy.options.get("parents") == 2:
            return
        if nodes:
            yield f"leaves {some(nodes, 3)} with no second parent"
