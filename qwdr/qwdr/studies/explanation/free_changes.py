"""Changes that cost nothing, other than a route: to the policy, to retries and to the run."""

import math
from collections.abc import Iterator

from qwdr.results.numerals import counted
from qwdr.studies.explanation.changes import MOST_FLOWS, Change, Ladder, Situation
from qwdr.studies.explanation.explanation import Hop
from qwdr.studies.explanation.side_effects import sparing_options
from qwdr_coordinator.review_periods import ReviewPeriods
from qwdr_node.policies import BUILT_IN, traits_of, why_not_scaling
from qwdr_scenarios.format.overrides import written
from qwdr_scenarios.format.schema import PolicySettings

_FIRST_LONGER = 8  # times the scenario's own length
_REVIEWS = (1.5, 2, 3, 4, 6, 8, 12, 16, 0.5, 0.25)  # times the present length


def other_orders(now: Situation) -> Iterator[Ladder]:
    for order, how in (("rotate", "in turns"), ("colour", "in the order of their colours")):
        if order != now.scenario.policy.order and not now.network.table:
            yield [Change(f"Let the transmitters update {how}", [written("policy.order", order)])]


def other_policies(now: Situation) -> Iterator[Ladder]:
    """A centralised oracle is left out, since no network could run it."""
    for name in BUILT_IN:
        traits = traits_of(name)
        unfit = traits.centralised or traits.table or (traits.static and now.network.dynamic)
        if now.scenario.plays_table:  # a network that plays a table can only be given another
            unfit = not traits.planned or now.network.stated.plans_table
        if name != now.scenario.policy.name and not unfit:
            if options := sparing_options(now):
                text = f"Use the policy {name}, with {' and '.join(options)}"
                yield [Change(text, [*_under(now, name), *options.values()])]
            yield [Change(f"Use the policy {name}", _under(now, name))]


def _under(now: Situation, policy: str) -> list[str]:
    settings = [written("policy.name", policy)]
    if now.scenario.policy.weight_scales_rate and why_not_scaling(PolicySettings(name=policy)):
        settings.append(written("policy.weight_scales_rate", False))
    return settings


def dynamic_routing(now: Situation) -> Iterator[Ladder]:
    scenario = now.scenario
    has_choice = len({frozenset((k.start, k.end)) for k in scenario.links}) >= len(scenario.nodes)
    has_choice = has_choice or scenario.moves or any(len(flow.ends) > 1 for flow in scenario.flows)
    if scenario.plays_table:
        return
    if not has_choice or not len(now.network.dynamic) < len(scenario.flows) <= MOST_FLOWS:
        return
    settings = []
    for f, flow in enumerate(scenario.flows):
        if not (flow.destination or flow.destinations):
            settings.append(now.setting("flows", f, "destination", flow.end))
        for i, source in enumerate(flow.sources or (flow,)):
            if source.route and not source.source:
                settings.append(now.at_source(f, i, "source", source.route[0]))
    settings.insert(0, written("routing", "dynamic"))
    for f, flow in enumerate(now.given.load(settings).flows):  # the routes that the file spells out
        sources = enumerate(flow.sources or (flow,))
        settings += [now.at_source(f, i, "route", None) for i, s in sources if s.route]
    if not now.network.traits.static:
        yield [Change("Route dynamically", settings)]
    for name in ("delay-aware", "sp-bp"):
        if name != scenario.policy.name:
            text = f"Route dynamically, under the policy {name}"
            yield [Change(text, [*settings, *_under(now, name)])]


def more_retries(now: Situation) -> Iterator[Ladder]:
    def is_fewer(limit: int | str | None, wanted: int | str) -> bool:
        return isinstance(limit, int) and (isinstance(wanted, str) or limit < wanted)

    def ends(hop: Hop) -> list[set[str]]:
        return [{hop.node, end} for end in hop.next] if hop.dropped.lost else []

    lossy = [pair for _, hop, _ in now.trouble for pair in ends(hop)]
    own = [(i, k.retries) for i, k in enumerate(now.scenario.links) if {k.start, k.end} in lossy]
    ladder = []
    for wanted in (1, 2, 3, 4, 5, 7, 10, 15, "unlimited"):
        settings = [
            now.setting("links", i, "retries", wanted) for i, n in own if is_fewer(n, wanted)
        ]
        if any(n is None for _, n in own) and is_fewer(now.scenario.retries, wanted):
            settings.insert(0, written("retries", wanted))
        if settings:
            most = (
                f"up to {counted(wanted, 'time')}" if isinstance(wanted, int) else "without limit"
            )
            ladder.append(Change(f"Send a lost packet again {most}", settings))
    yield ladder


def random_phases(now: Situation) -> Iterator[Ladder]:
    if len(now.flows) > MOST_FLOWS:
        return
    settings = [
        now.setting("flows", f, f"{inside}arrivals.phase", "random")
        for f in range(len(now.flows))
        for inside, source in now.parts(f)
        if source.arrivals and source.arrivals.periodic_phase not in (None, "random")
    ]
    if settings:
        yield [Change("Let the constant sources fire at random phases", settings)]


def other_reviews(now: Situation) -> Iterator[Ladder]:
    """Too long a review does harm as too short a one does, so these are no ladder."""
    if not now.summary.control.airtime:
        return
    periods = ReviewPeriods(now.network)
    length = min(periods.least_length, periods.most_length)
    for slots in dict.fromkeys(math.ceil(factor * length) for factor in _REVIEWS):
        if slots > length:
            text = f"Spread the cost of control over reviews of at least {slots} slots"
            yield [Change(text, [written("policy.min_review", slots)])]
        elif slots < length:
            text = f"Review at least once in {counted(slots, 'slot')} of data"
            yield [Change(text, [written("policy.max_review", slots)])]


def longer_run(now: Situation) -> Iterator[Ladder]:
    """The slots that a short run asks for can be far too many, so the search works up to them."""
    flows = [now.summary.flows[f] for f in now.failing]
    if now.can_run_longer and all(flow.verdict == "undecided" for flow in flows):
        needed = max(flow.slots_needed or math.inf for flow in flows)
        slots = min(2 * needed, _FIRST_LONGER * now.scenario.slots)
        yield [Change("Change nothing", [written("slots", slots)])]
