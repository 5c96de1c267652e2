"""Shortest paths for flows that name only their ends."""

from typing import TypeVar

from qwdr_scenarios.errors import Place, Problem
from qwdr_scenarios.format.schema import Flow, Scenario, Source
from qwdr_scenarios.format.validation import sources_of
from qwdr_scenarios.network.channels import directed_link, mean_rate
from qwdr_scenarios.network.paths import distances_to

_S = TypeVar("_S", bound=Source)
_AIRTIME_UNITS = 10**12  # whole-number costs make equal paths tie exactly


class Router:
    """Among equally short paths, each node picks the next hop listed first under `nodes`.

    All routes to one destination therefore merge into a tree.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._ids = [node.id for node in scenario.nodes]
        self._index = {node: i for i, node in enumerate(self._ids)}
        self._into: list[dict[int, int]] = [{} for _ in self._ids]
        self._out: list[list[int]] = [[] for _ in self._ids]
        for link in scenario.links:
            a, b = (scenario.nodes[self._index[end]] for end in (link.start, link.end))
            rate = (
                mean_rate(directed_link(scenario, link, a, b)) if link.rate is None else link.rate
            )
            goodput = rate * (1 - link.loss)
            for start, end in link.directions if goodput > 0 else ():
                cost = 1 if scenario.routing == "hops" else round(_AIRTIME_UNITS / goodput)
                self._into[self._index[end]][self._index[start]] = cost
                self._out[self._index[start]].append(self._index[end])

    def route(self, source: str, destination: str) -> tuple[str, ...] | None:
        route, end = [self._index[source]], self._index[destination]
        left = distances_to(end, self._into, route[0])
        if route[0] not in left:
            return None
        while (here := route[-1]) != end:
            route.append(
                min(n for n in self._out[here] if left.get(n) == left[here] - self._into[n][here])
            )
        return tuple(self._ids[node] for node in route)


def with_routes(scenario: Scenario) -> tuple[Scenario, list[Problem]]:
    """The scenario with every fixed route filled in, and the sources that have no path."""
    if all(source.route for flow in scenario.flows for _, source in sources_of(flow, ())):
        return scenario, []
    router = Router(scenario)
    problems = []

    def routed(source: _S, flow: Flow, place: Place) -> _S:
        if source.route or not (source.source and flow.destination):
            return source
        route = router.route(source.source, flow.destination)
        if route is None:
            text = f"no path of usable links leads from {source.source!r} to {flow.destination!r}"
            problems.append(Problem(place, f"{text}; add a link or choose other ends"))
        return source if scenario.is_dynamic(flow) else source.model_copy(update={"route": route})

    flows = []
    for f, flow in enumerate(scenario.flows):
        if flow.sources:
            sources = tuple(routed(s, flow, place) for place, s in sources_of(flow, ("flows", f)))
            flows.append(flow.model_copy(update={"sources": sources}))
        else:
            flows.append(routed(flow, flow, ("flows", f)))
    return scenario.model_copy(update={"flows": tuple(flows)}), problems


def on_fixed_routes(scenario: Scenario) -> Scenario:
    """The scenario with its dynamic flows held to their routes of least airtime."""
    if scenario.routing != "dynamic":
        return scenario
    return with_routes(scenario.model_copy(update={"routing": "airtime"}))[0]
