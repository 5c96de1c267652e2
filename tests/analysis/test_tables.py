"""Capacity, verdicts, failures and diagnoses under a table of cells, and with two gateways."""

import random

import pytest

import qwdr
from qwdr.analysis.capacity import capacity
from qwdr.studies.explanation.diagnosis import sentences
from tests.networks import mesh, random_scenario
from tests.node.policies.test_scheduled import table

EITHER = {"destinations": ["g", "h"]}


def factor(scenario):
    return capacity(qwdr.load(scenario)).max_load_factor


def verdict_of(scenario, **more):
    return qwdr.run(scenario, engine="fast", **more).flows[0].verdict


@pytest.mark.parametrize(
    ("cells", "sources", "more", "expected", "link"),
    [
        ("0ar 1rg 2ar", "a", {}, 2.5, "rg"),
        ("0ag", "a", {"loss": 0.5, "retries": "unlimited"}, 1.25, "ag"),
        ("0ar 1rg0r 2rg0r 3rg", "ar", {}, 2.5, "ar"),
        ("0ar 2ar 1rg0r 3rg", "ar", {}, 2.5, "rg"),
        # The cell meets only channel 11, since the frame and the channels share a factor.
        ("0ag", "a", {"loss": {11: 0.5, 12: 0}, "channels": 2, "retries": "unlimited"}, 1.25, "ag"),
        ("0ar 1rg 2as 3sg", "a", {}, 5, "ar"),
    ],
)
def test_a_link_has_only_its_cells(cells, sources, more, expected, link):
    found = qwdr.check(table(cells, *sources, arrivals={"rate": 0.1}, **more)).capacity
    assert found.max_load_factor == pytest.approx(expected)
    assert (tuple(link),) in [each.links for each in found.bottlenecks]


def test_packets_do_not_avoid_a_parent_with_few_cells():
    scenario = table("0ar 1ar 2ar 3as 4rg 5sg 6sg 7sg", "a", frame=8, arrivals={"rate": 0.1})
    found = qwdr.check(scenario).capacity
    assert (found.lower_bound, found.max_load_factor, found.upper_bound) == pytest.approx(
        (1.25, 5 / 3, 2.5)
    )
    verdicts = [verdict_of(scenario | {"load": n}, slots=40_000) for n in (1.2, 2.2)]
    assert verdicts == [None, "unstable"]


@pytest.mark.parametrize(("cells", "room"), [("0ag", 0.25), ("0ag 2ah", 0.5)])
def test_no_flow_is_met_just_above_what_its_cells_carry(cells, room):
    def verdict(load):
        flow = {"target_delay": 500} | (EITHER if "h" in cells else {})
        arrivals = {"process": "constant", "rate": room * load}
        return verdict_of(table(cells, "a", arrivals=arrivals, flow=flow))

    assert verdict(0.8) == "met"
    assert verdict(1.002) != "met"


def test_a_retry_on_a_clean_channel_is_not_proved_to_fail():
    flow, loss = {"deadline": 20}, {11: 1, 12: 0}
    scenario = table("0ag", "a", frame=3, loss=loss, channels=2, retries=1, flow=flow)
    assert not qwdr.check(scenario).warnings
    assert verdict_of(scenario, slots=100_000) == "met"


def test_clashing_cells_are_a_finding():
    found = qwdr.check(table("0ag 0br 1rg", "a", "b", interference={"model": "all"}))
    (message,) = (each.message for each in found.warnings if each.kind == "clash")
    assert "a → g and b → r in slot 0" in message
    assert found.capacity.lower_bound == 0


@pytest.mark.parametrize(("channels", "expected"), [(1, 10 / 3), (2, 20 / 3), (4, 10)])
def test_a_hall_holds_a_planned_link_on_each_channel(channels, expected):
    pairs, arrivals = ("ab", "cd", "ef"), {"rate": 0.1}
    flows = [{"name": pair, "route": list(pair), "arrivals": arrivals} for pair in pairs]
    hall = {"flows": flows, "channels": channels, "interference": {"model": "all"}}
    scenario = mesh(pairs, 0.1) | hall | {"routing": "hops"}
    assert factor(scenario | {"policy": "planned"}) == pytest.approx(expected)
    assert factor(scenario) == pytest.approx(10 / 3)


def test_two_gateways_share_the_load():
    scenario = mesh(["sa", "sb", "ag", "bh"], 0.1, flow={"destination": None} | EITHER)
    found = qwdr.check(scenario).capacity
    assert (found.max_load_factor, found.fixed_routes.max_load_factor) == pytest.approx((10, 5))


@pytest.mark.parametrize(("cells", "cut_off"), [("0ag 2ah", []), ("0ag", ["a"])])
def test_a_dead_gateway_cuts_off_only_flows_with_no_cells_to_the_other(cells, cut_off):
    scenario = table(cells, "a", flow=EITHER, links=["ag", "ah"], retries=3)
    found = qwdr.try_failures(scenario, only="nodes", processes=1)
    assert (found.node("g").cut_off, found.node("g").silenced) == (cut_off, ())
    assert not found.node("g").flows[0].no_path
    assert any("no cells on those links" in note for note in found.notes) == bool(cut_off)


def test_explain_names_the_cells_and_mends_a_loss_by_channel():
    flow, loss = {"deadline": 6, "reliability": 0.9}, {11: 0.5, 12: 0.3}
    scenario = table("0ag", "a", frame=3, loss=loss, channels=2, flow=flow, arrivals={"rate": 0.05})
    found = qwdr.explain(scenario, processes=1)
    assert "a → g has 1 cell for it in 3 slots" in " ".join(sentences(*found.flows, found.summary))
    kinds = {fix.kind for fix in found.fixes}
    assert "link" in kinds
    assert kinds.isdisjoint({"route", "order", "dynamic"})


@pytest.mark.parametrize("seed", range(30))
def test_bounds_are_in_order_and_every_table_is_explained(seed):
    options = {"faults": seed % 2, "radios": seed % 3 == 0, "extended": True}
    scenario = random_scenario(random.Random(seed), policies=["scheduled"], **options)
    found = qwdr.check(scenario).capacity
    assert found.lower_bound <= found.max_load_factor <= found.upper_bound
    explained = qwdr.explain(scenario, time_limit=0)
    assert all(list(sentences(flow, explained.summary)) for flow in explained.flows)
