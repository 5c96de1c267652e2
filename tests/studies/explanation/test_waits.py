"""Hop waits, against the journeys of single packets."""

import random
from collections import defaultdict
from pathlib import Path

import pytest
from pytest import approx

import qwdr
from qwdr.engines.simulation import Simulation
from qwdr.results.migration import measured_of
from qwdr.studies.explanation.diagnosis import hop_table, sentences
from qwdr.studies.explanation.waits import Waits
from qwdr.views.reports.run_data import RunData
from qwdr_node.review.move import Mover
from qwdr_scenarios.network.graph import Network
from tests.networks import line, mesh, random_scenario, runnable

ONE_A_SLOT = {"process": "bernoulli", "rate": 0.3}  # so that its slot of birth names a packet


def diagnosed(data, engine="fast"):
    simulation = Simulation(data, engine=engine)
    summary, statistics = simulation.run(), simulation.recorder.statistics
    waits = Waits(statistics.network, statistics.measured())
    return summary, [waits.of(f, flow) for f, flow in enumerate(summary.flows)]


def lossy(loss, **more):
    data = line(nodes="abcd", arrivals=ONE_A_SLOT, slots=1200, policy="greedy", **more)
    data["links"][1]["loss"] = loss
    return data


@pytest.mark.parametrize(
    ("data", "tolerance"),
    [
        (lossy(0), 0.02),
        (lossy(0.4), 0.05),
        (lossy(0.4, retries=3, flow={"deadline": 12}), 0.1),
        (lossy(0.7, retries="unlimited"), 0.1),
        (lossy(0, events=[{"slot": 605, "link": ["c", "d"], "state": "down"}]), 0.05),
        (mesh(["sa", "ad", "sb", "bc", "cd"], ONE_A_SLOT, slots=800, policy="greedy"), 0.05),
    ],
    ids=["steady", "losses", "deadline", "overload", "dead link", "dynamic"],
)
def test_waits_are_those_of_the_delivered_packets(data, tolerance, monkeypatch):
    journeys, send = defaultdict(list), Mover._send

    def watched(mover, e, slot, *more):
        batches = send(mover, e, slot, *more)
        for born in mover.plane.out_born[:batches]:
            journeys[born].append((slot, mover._config.node, mover._config.outgoing[e].receiver))
        return batches

    monkeypatch.setattr(Mover, "_send", watched)
    summary, (flow,) = diagnosed(data, "memory")
    ids, waited, delivered = [node["id"] for node in data["nodes"]], defaultdict(int), 0
    for since, steps in journeys.items():
        if ids[max(steps)[2]] == "d" and max(steps)[0] >= summary.warmup:
            delivered += 1
            for slot, node, _ in sorted(steps):
                waited[ids[node]], since = waited[ids[node]] + slot - since, slot
    assert sum(waited.values()) / delivered == approx(flow.mean_delay)
    expected = {hop.node: waited[hop.node] / delivered for hop in flow.hops}
    found = {hop.node: hop.mean_wait for hop in flow.hops}
    assert found == approx(expected, abs=tolerance * flow.mean_delay)


@pytest.mark.parametrize("seed", range(25))
def test_waits_add_up_and_drops_are_all_placed(seed):
    data = random_scenario(random.Random(seed), slots=300, faults=True, extended=True)
    warmup = {"warmup": 0} if seed % 2 else {}
    summary, flows = diagnosed(runnable(qwdr.load(data, settings=warmup)))
    for flow, counted in zip(flows, summary.flows, strict=True):
        assert sum(hop.mean_wait or 0 for hop in flow.hops) == approx(counted.mean_delay or 0)
        assert all((hop.mean_wait or 0) >= 0 for hop in flow.hops)
        assert sum(hop.queued for hop in flow.hops) == counted.queued
        assert not warmup or sum(hop.dropped.total for hop in flow.hops) == counted.dropped
        assert flow.name in next(sentences(flow, summary))


def test_a_branch_counts_by_its_share_of_the_packets():
    sources = [{"source": s, "arrivals": {"rate": r}} for s, r in (("a", 0.3), ("c", 0.1))]
    flows = [{"name": "f", "destination": "b", "sources": sources}]
    _, (flow,) = diagnosed(line(rate=4, slots=20_000, policy="greedy") | {"flows": flows})
    assert {hop.node: hop.visits for hop in flow.hops} == approx({"a": 0.75, "c": 0.25}, abs=0.02)


@pytest.mark.parametrize("retries", [2, "unlimited"])
def test_a_delivered_packet_visits_each_hop_once_however_often_it_is_sent(retries):
    data = line(nodes="abc", arrivals=0.1, slots=5000, policy="greedy", retries=retries)
    data["links"] = [link | {"loss": 0.5} for link in data["links"]]
    _, (flow,) = diagnosed(data)
    assert [hop.visits for hop in flow.hops] == approx([1, 1], abs=0.02)
    assert flow.undelivered_share == approx(0.2 if retries == 2 else 0, abs=0.1)


def test_a_lossy_branch_counts_by_its_packets_and_not_by_its_transmissions():
    sources = [{"source": s, "arrivals": {"rate": 0.1}} for s in "ac"]
    data = line(slots=20_000, policy="greedy", retries="unlimited")
    data["flows"] = [{"name": "f", "destination": "b", "sources": sources}]
    data["links"][0]["loss"] = 0.6
    _, (flow,) = diagnosed(data)
    assert [hop.visits for hop in flow.hops] == approx([0.5, 0.5], abs=0.03)


def test_who_held_the_air_and_why_packets_were_dropped():
    data = line(nodes="abcde", arrivals=0.2, slots=20_000, policy="greedy", control_minislot=0.01)
    data["links"][0]["loss"], data["flows"][0]["route"] = 0.5, ["a", "b"]
    data["flows"] += [
        {"name": name, "route": list(name), "arrivals": {"rate": 0.4}} for name in ("cb", "de")
    ]
    summary, (flow, *_) = diagnosed(data)
    (hop,) = flow.hops
    assert [(h.flow, h.share) for h in hop.air] == [("cb", approx(0.4, abs=0.02))]
    assert (hop.sending, hop.dropped.lost) == (approx(0.2, abs=0.02), approx(1800, rel=0.1))
    said = " ".join(sentences(flow, summary))
    assert f"control ({summary.control.airtime:.0%})" in said
    assert f"lost on the link with no retry left: {hop.dropped.lost:,} at a" in said


def test_the_tables_of_release_0_1_0_give_the_waits_of_a_fresh_run():
    stored = qwdr.StoredRun(Path(__file__).parents[2] / "released/runs/format-1-wrongly-met")
    network = Network(stored.scenario)
    waits = Waits(network, measured_of(stored, network))
    for f, fresh in enumerate(diagnosed(stored.scenario)[1]):
        hops = waits.of(f, stored.summary.flows[f]).hops
        assert [hop.queued for hop in hops] == [hop.queued for hop in fresh.hops]
        assert [h.mean_wait for h in hops] == approx([h.mean_wait for h in fresh.hops], rel=0.1)


def events(*spans, **what):
    return [
        {"slot": slot, "state": state, **what}
        for span in spans
        for slot, state in zip(span, ("down", "up"), strict=False)
    ]


@pytest.mark.parametrize("routing", ["hops", "dynamic"])
@pytest.mark.parametrize(
    ("outages", "said"),
    [
        (events((300, 400), link=["a", "d"]), ["a → d was down in slots 300 to 399"]),
        (events((10, 50), (90, 150), link=["a", "d"]), ["a → d was down in slots 100 to 149"]),
        (events((900,), link=["a", "d"]), ["a → d is down from slot 900 until the run ends"]),
        (
            events((300, 400), link=["a", "d"]) + events((350, 500), node="d"),
            ["a → d was down in slots 300 to 499"],
        ),
    ],
)
def test_every_measured_outage_on_a_flows_way_is_named(routing, outages, said):
    data = mesh(["sa", "ad"], 0.2, slots=1000, events=outages, routing=routing)
    summary, (flow,) = diagnosed(data)
    told = [text for text in sentences(flow, summary) if text.startswith("The link")]
    assert told == [f"The link {text}." for text in said]


@pytest.mark.parametrize("outages", [[], events((300, 400), node="a")])
def test_a_node_is_said_to_be_down_only_if_it_was(outages):
    summary, (flow,) = diagnosed(line(arrivals=0.6, slots=1000, buffer=2, events=outages))
    (dropped,) = [text for text in sentences(flow, summary) if "full buffer" in text]
    assert ("node was down" in dropped) == bool(outages)


def test_control_comes_first_where_it_holds_the_air_most():
    summary, (flow,) = diagnosed(line(rate=10, slots=2000, control_minislot=0.3))
    control = f"control ({summary.control.airtime:.0%})"
    assert summary.control.airtime > 0.5
    assert [row[-1] for row in hop_table(flow, summary).rows] == [control] * 2
    assert f"held by {control}, f on" in " ".join(sentences(flow, summary))


def test_flows_that_share_a_slot_share_its_air(tmp_path):
    flows = [
        {"name": name, "route": ["a", "b"], "arrivals": {"process": "constant", "rate": rate}}
        for name, rate in (("first", 3), ("second", 1))
    ]
    scenario = line(nodes="ab", rate=8, slots=1000, policy="fifo") | {"flows": flows}
    found = qwdr.explain(scenario, time_limit=0).flows
    assert [flow.hops[0].sending for flow in found] == pytest.approx([0.75, 0.25])
    qwdr.run(scenario, engine="memory", out=tmp_path)
    reported = {flow.name: flow.hops for flow in RunData(qwdr.StoredRun(tmp_path)).diagnoses}
    assert reported and reported.items() <= {flow.name: flow.hops for flow in found}.items()
