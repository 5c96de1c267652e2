"""Shortest paths for flows that name only their ends."""

from typing import TypeVar

from qwdr_scenarios.errors import Place, Problem
from qwdr_scenarios.format.schema import Flow, Scenario, Source
from qwdr_scenarios.format.validation import sources_of
from qwdr_scenarios.network.channels import directed_link, mean_rate

_S = TypeVar("_S", bound=Source)
_AIRTIME_UNITS = 10**12  # whole-number costs make equal paths tie exactly


class Router:
    """Among equally short paths, each node picks the next hop listed first under `nodes`.

    All routes to one destination therefore merge into a tree.
    """

    def __init__(self, scenario: Scenario) -> None:
        import networkx  # here, because agents and scenarios with routes never need it

        self._networkx = networkx
        self._order = {node.id: i for i, node in enumerate(scenario.nodes)}
        self._towards = networkx.DiGraph()  # links reversed, to search from the destination
        self._towards.add_nodes_from(self._order)
        for link in scenario.links:
            a, b = (scenario.nodes[self._order[end]] for end in (link.start, link.end))
            rate = (
                mean_rate(directed_link(scenario, link, a, b)) if link.rate is None else link.rate
            )
            goodput = rate * (1 - link.loss)
            if goodput > 0:
                cost = 1 if scenario.routing == "hops" else round(_AIRTIME_UNITS / goodput)
                self._towards.add_weighted_edges_from((v, u, cost) for u, v in link.directions)

    def route(self, source: str, destination: str) -> tuple[str, ...] | None:
        graph, networkx = self._towards, self._networkx
        try:
            length, _ = networkx.bidirectional_dijkstra(graph, destination, source)
        except networkx.NetworkXNoPath:
            return None
        left = networkx.single_source_dijkstra_path_length(graph, destination, cutoff=length)
        route = [source]
        while (here := route[-1]) != destination:
            onward = graph.pred[here].items()
            best = [node for node, link in onward if left.get(node) == left[here] - link["weight"]]
            route.append(min(best, key=self._order.__getitem__))
        return tuple(route)


def with_routes(scenario: Scenario) -> tuple[Scenario, list[Problem]]:
    """The scenario with every route filled in, and the sources that have none."""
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
        return source.model_copy(update={"route": route})

    flows = []
    for f, flow in enumerate(scenario.flows):
        if flow.sources:
            sources = tuple(routed(s, flow, place) for place, s in sources_of(flow, ("flows", f)))
            flows.append(flow.model_copy(update={"sources": sources}))
        else:
            flows.append(routed(flow, flow, ("flows", f)))
    return scenario.model_copy(update={"flows": tuple(flows)}), problems
