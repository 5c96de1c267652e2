"""Giving a scenario its nodes' paths and its radio's links, so that it stands alone."""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

from qwdr_scenarios import limits
from qwdr_scenarios.errors import Problem, number, some, suggest
from qwdr_scenarios.files.units import NEEDS_SLOT
from qwdr_scenarios.format.coverage import TooLargeError
from qwdr_scenarios.format.path_files import with_file_paths
from qwdr_scenarios.format.paths import Movement
from qwdr_scenarios.format.schema import Link, Scenario

_SMALLER = "shorten the run, spread the nodes out, or list the `links` that matter"


def with_movement(
    scenario: Scenario, folder: Path, notes: list[str]
) -> tuple[Scenario, list[Problem]]:
    if not (scenario.movement or scenario.radio or scenario.moves):
        return scenario, []
    if (scenario.movement or scenario.moves) and not scenario.slot_duration:
        own = (("nodes", i, "path") for i, node in enumerate(scenario.nodes) if node.path)
        return scenario, [Problem(next(own, ("movement",)), NEEDS_SLOT)]
    if scenario.movement and scenario.movement.file:
        scenario, found = with_file_paths(scenario, scenario.movement, folder, notes)
        if found:
            return scenario, found
    elif scenario.movement:
        scenario, found = _with_drawn_paths(scenario, scenario.movement, notes)
        if found:
            return scenario, found
    if found := list(_problems(scenario)):
        return scenario, found
    notes += _notes(scenario)
    if scenario.moves and scenario.warmup is None:  # a flight has no steady state to wait for
        scenario = scenario.model_copy(update={"warmup": 0})
    try:
        return _with_links(scenario)
    except TooLargeError as error:
        return scenario, [Problem(("radio",), f"{error}; {_SMALLER}")]


def _with_drawn_paths(
    scenario: Scenario, movement: Movement, notes: list[str]
) -> tuple[Scenario, list[Problem]]:
    """The model stays in the scenario, so that another seed or length draws them again."""
    ids, chosen = {node.id for node in scenario.nodes}, movement.nodes
    if chosen is None:
        chosen = tuple(node.id for node in scenario.nodes if not node.position)
    if movement.nodes is None and not chosen:
        chosen = tuple(node.id for node in scenario.nodes if not node.path)
        notes.append(
            "`movement` moves the nodes from random places, and ignores their `x` and `y`."
        )
    if strangers := [node for node in chosen if node not in ids]:
        text = f"{strangers[0]!r} is not under `nodes`. {suggest(strangers[0], sorted(ids))}"
        return scenario, [Problem(("movement", "nodes"), text)]
    if not chosen:
        text = "it moves no node, since each has a `path`; name some in its `nodes`, or drop it"
        return scenario, [Problem(("movement",), text)]
    seconds, cycle = scenario.horizon * (scenario.slot_duration or 0), movement.mean_cycle
    if (points := len(chosen) * (1 + any(movement.pause)) * seconds / cycle) > limits.WAYPOINTS:
        text = f"it would draw about {points:,.0f} waypoints, and the limit is {limits.WAYPOINTS:,}"
        return scenario, [Problem(("movement",), f"{text}; shorten the run, or widen the `area`")]
    moved, nowhere = set(chosen), dict.fromkeys("xyz")
    nodes = tuple(
        node.model_copy(
            update=nowhere | {"path": movement.drawn(scenario.seed, node.id, seconds, cycle)}
        )
        if node.id in moved
        else node
        for node in scenario.nodes
    )
    movement = movement.model_copy(update={"nodes": chosen})
    return scenario.model_copy(update={"nodes": nodes, "movement": movement}), []


def _problems(scenario: Scenario) -> Iterator[Problem]:
    if (points := sum(len(node.path or ()) for node in scenario.nodes)) > 1.1 * limits.WAYPOINTS:
        text = f"their paths have {points:,} points, and the limit is {limits.WAYPOINTS:,}"
        yield Problem(("nodes",), f"{text}; thin them out")
    if scenario.moves and len(scenario.nodes) > limits.MOVING_NODES:
        text = f"a network that moves may have {limits.MOVING_NODES:,} nodes; study a part of it"
        yield Problem(("nodes",), text)
    if scenario.links_by_range:
        for i, node in enumerate(scenario.nodes):
            if not node.position:
                yield Problem(
                    ("nodes", i), "a `radio` needs its `x` and `y` in metres, or a `path`"
                )


def _notes(scenario: Scenario) -> Iterator[str]:
    if ignored := [
        node.id
        for node in scenario.nodes
        if node.path
        and any(
            given not in (None, start)
            for given, start in zip((node.x, node.y, node.z), node.path[0][1:], strict=False)
        )
    ]:
        yield (
            f"the coordinates of {some(ignored, 4)} are ignored, since a `path` starts elsewhere. "
            "Change the path, or hold the node still: give its `x`, `y` and `z`, and remove the "
            f"path, as in `--set nodes.{ignored[0]}.path=null`."
        )
    if (
        scenario.radio
        and not scenario.links_by_range
        and not any(map(scenario.by_radio, scenario.links))
    ):
        yield (
            "no link uses the `radio`, because each has its own `rate` or `channel`. "
            "`radio.links: all` adds a link for every pair within range."
        )
    elif scenario.moves and not scenario.radio:
        yield "nodes move, but no link's rate follows them; add a `radio`."


def _with_links(scenario: Scenario) -> tuple[Scenario, list[Problem]]:
    """A link that says nothing of its own is found afresh, in case the radio has been changed."""
    if scenario.interference.range and scenario.moves:
        scenario.geometry.candidates(scenario.interference.range)
    if not scenario.radio:
        return scenario, []
    index = {node.id: i for i, node in enumerate(scenario.nodes)}
    if not scenario.links_by_range:
        ends = ((link.start, link.end) for link in scenario.links if scenario.by_radio(link))
        scenario.coverage.check_size(
            [(index[a], index[b]) for a, b in ends if {a, b} <= index.keys()]
        )
        return scenario, []
    radio = scenario.radio.model_copy(update={"links": "all"})
    scenario = scenario.model_copy(update={"radio": radio})
    own = [link for link in scenario.links if link != _plain(link.start, link.end)]
    pairs = set(scenario.coverage.pairs())
    if not pairs and scenario.draws_geometry:  # an unlucky seed must run, or a study would omit it
        pairs = {(0, 1)}
    if not (pairs or own):
        metres = number(radio.ranges[-1][0])
        text = f"no two nodes ever come within its range of {metres} m; raise its `power`, or check"
        return scenario, [Problem(("radio",), f"{text} that positions are in metres")]
    pairs |= {
        (min(index[a], index[b]), max(index[a], index[b]))
        for a, b in _named_pairs(scenario)
        if a != b and {a, b} <= index.keys()
    }
    listed, ids = {frozenset((link.start, link.end)) for link in own}, list(index)
    more = (
        _plain(ids[a], ids[b])
        for a, b in sorted(pairs)
        if frozenset((ids[a], ids[b])) not in listed
    )
    return scenario.model_copy(update={"links": (*own, *more)}), []


def _plain(start: str, end: str) -> Link:
    return Link.model_construct(start=start, end=end)


def _named_pairs(scenario: Scenario) -> Iterator[tuple[str, str]]:
    """Other keys may name a link that is out of range in this seed."""
    for flow in scenario.flows:
        for source in flow.sources or (flow,):
            yield from pairwise(source.route or ())
    yield from (event.link for event in scenario.events if event.link)
    yield from (pair for links in scenario.interference.sets for pair in links)
    if scenario.schedule:
        yield from ((cell.start, cell.end) for cell in scenario.schedule.cells)
