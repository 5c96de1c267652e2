"""What each failure is blamed for, and the ways in which that could be confidently wrong."""

import re
import shlex

import pytest

import qwdr
from qwdr.analysis.planning.plan import plan_for
from qwdr.engines.job import network_for
from qwdr.studies.failures import sentences
from qwdr.studies.failures.parts import NetworkPart
from qwdr.views.reports.failure_map import effect
from qwdr.views.study_tables import failure_table
from qwdr_scenarios.format.overrides import parse_settings
from tests.studies.failures.networks import flow, network, ring

pytestmark = pytest.mark.usefixtures("inline")


def states(case):
    return {flow.name: flow.state for flow in case.flows}


def noted(found, text):
    return any(text in note for note in found.notes)


def test_a_fixed_route_is_cut_off_and_the_worst_failure_comes_first():
    found = qwdr.try_failures(ring())
    assert found.baseline.targets_met
    harm = [(case.label, case.cut_off) for case in found.cases if not case.targets_met]
    assert harm[0] == ("link b – g", ["far", "near"])
    assert sorted(harm[1:]) == [("link a – b", ["far"]), ("node b", ["far"])]
    assert [case.label for case in found.cases[:3]] == [label for label, _ in harm]
    assert found.node("b").left_out == ("near",)
    text = "3 of 11 failures harm a flow; as a dead destination, node g silences a, b"
    assert sentences.headline(found) == (text, "bad")
    assert noted(found, "--set routing=dynamic --policy delay-aware")
    assert not noted(found, "no path at all")


@pytest.mark.parametrize("routing", ["hops", "dynamic"])
@pytest.mark.parametrize(
    "way",
    [
        {"source": None, "destination": None, "route": list("abg")},
        {"source": None, "sources": [{"route": list("abg")}, {"source": "c"}]},
    ],
)
def test_the_options_that_a_note_gives_do_route_round_the_failure(routing, way):
    flows = [flow("it's far", "a", deadline=50, reliability=0.9) | way]
    scenario = ring(routing=routing, policy="greedy") | {"flows": flows}
    found = qwdr.try_failures(scenario, only="nodes")
    assert found.node("b").cut_off == ["it's far"]
    (note,) = (note for note in found.notes if "another path is left for it's far" in note)
    words = shlex.split(note.split("`")[1])
    given = [value for flag, value in zip(words[::2], words[1::2], strict=True) if flag == "--set"]
    again = qwdr.try_failures(
        scenario, only="nodes", policy=words[3], settings=parse_settings(given)
    )
    assert again.node("b").targets_met and not any(case.cut_off for case in again.cases)


def test_the_slots_that_a_note_asks_for_decide_the_case():
    scenario = ring(routing="dynamic", slots=1200) | {"flows": [flow("f", "a", deadline=50)]}
    found = qwdr.try_failures(scenario, only="nodes")
    (slots,) = re.findall(r"The first is f, .* about ([\d,]+) slots", " ".join(found.notes))
    again = qwdr.try_failures(scenario, only="nodes", slots=int(slots.replace(",", "")))
    assert found.node("b").undecided and not any(case.undecided for case in again.cases)


def test_no_longer_run_is_advised_where_none_could_decide():
    flows = [flow("f", "a", deadline=50, reliability=1)]
    found = qwdr.try_failures(ring(routing="dynamic") | {"flows": flows}, only="nodes")
    (note,) = (note for note in found.notes if "undecided" in note)
    assert "ask for a reliability such as" in note and "slots" not in note


def test_other_routing_is_not_advised_where_no_path_is_left():
    found = qwdr.try_failures(network(["ab", "bg"], [flow("f", "a", deadline=50)]), only="links")
    assert noted(found, "only a new link can help") and not noted(found, "routing=dynamic")


def test_a_long_way_round_is_late_and_not_cut_off():
    found = qwdr.try_failures(ring(routing="dynamic"))
    assert states(found.link("b", "a")) == {"far": "late", "near": "met"}
    assert found.link("b", "a").flows[0].mean_delay >= 4  # none of the time before the failure
    assert not any(case.cut_off for case in found.cases)
    assert not noted(found, "routing=dynamic")


def test_the_only_destination_leaves_nothing_to_judge():
    found = qwdr.try_failures(network(["ag"], [flow("f", "a", target_delay=9)]), only="nodes")
    assert [case.outcome for case in found.cases] == ["nothing to judge"] * 2
    assert sentences.headline(found).tone == "unsure"
    assert noted(found, "nothing to judge for node g, node a")


def test_the_sources_of_a_dead_gateway_are_named_although_other_flows_meet_their_targets():
    both = flow("both", None, sources=[{"source": "a"}, {"source": "b"}], target_delay=20)
    flows = [both, flow("other", "c", target_delay=20, destination="h")]
    found = qwdr.try_failures(network(["ag", "bg", "ch"], flows), only="nodes")
    assert [case.silenced for case in found.cases] == [("a", "b"), ("c",), (), (), ()]
    text = "A dead destination is the only harm: node g silences a, b, node h silences c"
    assert sentences.headline(found) == (text, "unsure")
    assert [row["silenced"] for row in found.rows if row["failure"] == "node g"] == ["a, b"]
    assert [effect(found, found.node(node)) for node in "ga"] == ["silenced", "harmless"]


@pytest.mark.parametrize("routing", ["hops", "dynamic"])
@pytest.mark.parametrize("part", [{"link": ["s", "b"]}, {"node": "b"}])
@pytest.mark.parametrize("returns", [False, True])
def test_no_path_counts_the_scenarios_own_outages(routing, part, returns):
    events = [{"slot": 50, "state": "down", **part}, {"slot": 3000, "state": "up", **part}]
    links, flows = ["sa", "ag", "sb", "bc", "cg"], [flow("f", "s", deadline=50)]
    scenario = network(links, flows, routing=routing, events=events[: 1 + returns])
    assert qwdr.try_failures(scenario, only="nodes").node("a").flows[0].no_path == (not returns)


def test_a_failure_that_makes_a_flow_unstable_ranks_above_one_that_makes_a_flow_late():
    links = ["cg", "cd", "de", "eg", ("ah", {"rate": 4}), "ab", "bh"]
    flows = [flow("prompt", "c", target_delay=2), flow("bulk", "a", rate=1.5, destination="h")]
    found = qwdr.try_failures(network(links, flows, routing="dynamic"), only="links")
    assert [(case.outcome, case.harmed) for case in found.cases[:2]] == [
        ("unstable", ["bulk"]),
        ("late", ["prompt"]),
    ]


def test_a_plan_does_not_foresee_the_failure():
    scenario = qwdr.load(ring(policy="planned"))
    before, after = (network_for(each) for each in (scenario, NetworkPart("a").fail_in(scenario)))
    without = network_for(scenario.model_copy(update={"flows": scenario.flows[1:]}))
    assert plan_for(after) == plan_for(before) != plan_for(without)


@pytest.mark.parametrize("routing", ["hops", "dynamic"])
@pytest.mark.parametrize("target", [{"target_delay": 20}, {"deadline": 20, "reliability": 0.9}])
def test_a_flow_loses_only_its_dead_source(routing, target):
    sources = [{"source": node} for node in "abc"]
    many = flow("many", None, sources=sources, **target)
    found = qwdr.try_failures(network(["ag", "bg", "cb"], [many], routing=routing), only="nodes")
    assert states(found.node("a")) == {"many": "met"}
    assert found.node("a").flows[0].delivery_ratio == 1
    assert found.node("b").cut_off == ["many"]  # c is alive, and needed b
    assert found.node("b").flows[0].no_path
    assert noted(found, "no path at all without node b")


def test_an_excused_node_changes_only_the_verdict_on_any_engine():
    many = flow("many", None, sources=[{"source": "a"}, {"source": "b"}], target_delay=20)
    failed = NetworkPart("a").fail_in(qwdr.load(network(["ag", "bg"], [many], slots=1000)))
    blamed = qwdr.run(failed, engine="fast", settings={"nodes.a.excused": False})
    assert (blamed.flows[0].verdict, blamed.flows[0].cut_off) == ("missed", True)
    for engine in ("fast", "memory"):
        excused = qwdr.run(failed, engine=engine)
        assert (excused.digest, excused.flows[0].dropped) == (blamed.digest, 90)
        assert (excused.flows[0].verdict, excused.flows[0].cut_off) == ("met", False)


def test_what_dies_inside_the_node_is_not_held_against_the_flow():
    """The ways on are shut until the failure, so that b holds packets when it dies."""
    events = [
        {"slot": slot, "link": list(link), "state": state}
        for link in ("bg", "cg")
        for slot, state in ((200, "down"), (400, "up"))
    ]
    flows = [flow("f", "a", target_delay=500, max_loss=0)]
    links = ["ab", "bg", "ac", "cg"]
    scenario = network(links, flows, routing="dynamic", policy="greedy", events=events)
    run = qwdr.run(NetworkPart("b").fail_in(qwdr.load(scenario)), engine="fast").flows[0]
    assert run.dropped > 0
    assert (run.delivery_ratio, run.verdict) == (1, "met")


def test_the_scenario_cannot_bring_the_part_back():
    events = [
        {"slot": slot, **part, "state": state}
        for part in ({"node": "b"}, {"link": ["g", "b"]})
        for slot, state in ((398, "down"), (400, "up"), (900, "down"), (901, "up"))
    ]
    flows = [flow("f", "a", target_delay=50, max_loss=0.02)]
    found = qwdr.try_failures(network(["ab", "bg"], flows, events=events))
    assert found.baseline.targets_met
    assert found.node("b").cut_off == found.link("b", "g").cut_off == ["f"]


def test_a_flow_that_misses_anyway_is_blamed_only_where_it_is_cut_off():
    flows = [flow("hopeless", "a", target_delay=1.5)]
    found = qwdr.try_failures(network(["ab", "bg", "cg"], flows), only="links")
    assert found.baseline.failing == ["hopeless"]
    spare = found.link("c", "g")
    assert (spare.targets_met, spare.failing, spare.harmed) == (False, ["hopeless"], [])
    assert found.link("a", "b").harmed == ["hopeless"]
    assert "already late: hopeless" in sentences.baseline(found)


def test_chance_alone_does_not_make_a_failure_harmful():
    """f's true mean delay is 1.5, and its target lies between the two runs' lower limits."""
    edge = flow("f", "a", target_delay=1.5) | {"arrivals": {"rate": 0.5}}
    scenario = network(["ag", "bc"], [edge], policy={"name": "greedy", "k0": 0})
    failed = NetworkPart(link=("b", "c")).fail_in(qwdr.load(scenario))
    for seed in range(1, 20):
        lows = [qwdr.run(s, engine="fast", seed=seed).flows[0].ci95[0] for s in (scenario, failed)]
        if lows[0] < lows[1]:
            break
    settings = {"flows.f.target_delay": sum(lows) / 2}
    found = qwdr.try_failures(scenario, only="links", seed=seed, settings=settings)
    assert (found.baseline.outcome, found.link("b", "c").outcome) == ("undecided", "late")
    assert not found.link("b", "c").harmed


def test_undecided_is_neither_a_pass_nor_a_miss():
    flows = [flow("rare", "a", rate=0.02, deadline=50, reliability=0.999)]
    found = qwdr.try_failures(network(["ag", "bg"], flows), only="nodes")
    case = found.node("b")
    assert (case.targets_met, case.failing, case.undecided) == (False, [], ["rare"])
    assert not found.targets_met
    assert sentences.headline(found).tone == "unsure"


def test_a_flow_with_no_target_can_be_cut_off_or_unstable():
    links = [("ag", {"rate": 4}), "ab", "bg", "cg"]
    flows = [flow("bulk", "a", rate=1.5), flow("leaf", "c")]
    found = qwdr.try_failures(network(links, flows, routing="dynamic"), only="links")
    assert states(found.baseline) == {"bulk": None, "leaf": None}
    assert [(case.label, case.outcome, case.failing) for case in found.cases[:2]] == [
        ("link c – g", "cut off", ["leaf"]),
        ("link a – g", "unstable", ["bulk"]),
    ]
    assert [case.targets_met for case in found.cases] == [False, False, True, True]


def test_two_directed_links_are_one_case():
    links = [(ends, {"directed": True}) for ends in ("ag", "ga")]
    found = qwdr.try_failures(network(links, [flow("f", "a")], slots=500), only="links")
    assert [case.link for case in found.cases] == [("a", "g")]
    assert noted(found, "growing backlog may go unseen")


@pytest.mark.parametrize(("loss", "harmed"), [(0.9, ["f"]), (0.02, [])])
def test_a_flow_with_no_target_is_harmed_by_a_detour_that_loses_its_packets(loss, harmed):
    links = ["sa", "ag", ("sb", {"loss": loss}), "bc", "cg"]
    found = qwdr.try_failures(network(links, [flow("f", "s")], routing="dynamic"), only="nodes")
    assert (found.node("a").harmed, found.node("b").harmed) == (harmed, [])
    assert found.targets_met == (not harmed)


def test_each_case_has_the_battery_life_of_a_run_with_that_failure():
    found = qwdr.try_failures(ring(battery="1000mAh", slot_duration="10ms"), only="nodes")
    events = [{"slot": found.failure_slot, "node": "b", "state": "down"}]
    alone = qwdr.run(ring(battery="1000mAh", slot_duration="10ms", events=events), engine="fast")
    case, first = found.node("b"), alone.shortest_lived
    assert (case.shortest_lived, case.battery_days) == (first.id, pytest.approx(first.battery_days))
    assert case.battery_days != found.baseline.battery_days
    assert noted(found, "The shortest battery life is")
    assert "battery_days" in found.rows[0]
    assert "battery_days" not in qwdr.try_failures(ring(), only="nodes").rows[0]


def test_a_miss_is_in_the_table_even_if_the_flow_was_undecided_and_the_harm_is_not_proven():
    found = qwdr.try_failures(ring(), only="nodes")

    def with_far(case, **changes):
        far = case.flows[0].model_copy(update=changes)
        return case.model_copy(update={"flows": (far,)})

    case = with_far(found.node("c"), state="late", harmed=False)
    for state, shown in (("undecided", True), ("late", False)):
        before = found.model_copy(update={"baseline": with_far(found.baseline, state=state)})
        assert ("late" in failure_table(before, [case]).headings) == shown
