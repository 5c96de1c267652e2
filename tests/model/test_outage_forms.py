"""An outage is the same whether an event, a trace or a flight out of range causes it."""

import copy
import itertools
import random

import pytest
from pytest import approx

import qwdr
from tests.model.mixed import ADAPTIVE, POLICIES, mixed
from tests.networks import RADIO, line, mesh

SLOTS, FAR = 600, 5000
NOTICE = 4  # The slots in which a node finds that a link has no rate. An event tells it at once.
USE_MEAN_RATES = ("planned", "delay-aware", "sp-bp")  # which a trace lowers and an event does not
FIGURES = {"arrived", "delivered", "dropped", "queued", "stranded", "cut_off", "outages"}
FIGURES |= {"mean_delay", "p99_delay", "on_time", "retried", "copies"}


def three_forms(data, ends, rng):
    """The links between two nodes fail for a time. In the flight, the first of them leaves."""
    rate, down = rng.choice([0.5, 1, 2]), rng.randrange(50, 300)
    up = rng.choice([down + 30, down + 150, SLOTS + 10])

    def with_link(**own):
        other = copy.deepcopy(data)
        for link in other["links"]:
            if {link["from"], link["to"]} == set(ends):
                link |= {"rate": None, "channel": None, "gain": 1} | own
        return other

    events = [{"slot": down, "state": "down"}, {"slot": up, "state": "up"}]
    event = with_link(rate=rate) | {"events": [each | {"link": ends} for each in events]}
    values = [0 if down <= slot < up else rate for slot in range(SLOTS)]
    trace = with_link(channel={"model": "trace", "values": values})
    flight = with_link() | {"radio": RADIO | {"rates": [{"sensitivity": -90, "rate": rate}]}}
    node = next(each for each in flight["nodes"] if each["id"] == ends[0])
    x, y, z = node.pop("x"), node.pop("y"), node.pop("z", 0)
    points = (down, x), (down, FAR), (up, FAR), (up, x)
    node["path"] = [[round(slot * data["slot_duration"], 9), at, y, z] for slot, at in points]
    return event, trace, flight


def fixed_case(seed, rng):
    """A mixed scenario in which distance sets no rate, and the first link of a route.

    Reviews last one slot, because an event would cut a longer one short.
    """
    policies = [name for name in POLICIES if name not in USE_MEAN_RATES]
    data = mixed(seed, policies[seed % len(policies)], SLOTS, moving=False)
    data |= {"warmup": 0, "control_minislot": 0, "link_model": 2, "events": []}
    data["policy"] |= {"k0": 0, "min_review": 1}
    if data["routing"] == "dynamic":
        data["routing"] = "airtime"
    if "range" in data["interference"]:
        del data["interference"]
    for link in data["links"]:
        if "rate" not in link and link.get("channel", {}).get("model") in (None, "rician"):
            link |= {"channel": None, "rate": 2}
    del data["channel"]
    routed = qwdr.load(data, policy="fifo")  # since a table may leave a flow a choice of cells
    route, _ = rng.choice(routed.flows).branches[0]
    return qwdr.load(data).document(), list(route[:2])


@pytest.mark.parametrize("seed", range(16))
def test_on_fixed_routes_every_figure_is_the_same(seed):
    def seen(data):
        run = qwdr.run(data, engine="fast")
        flows = [flow.model_dump(include=FIGURES) for flow in run.flows]
        return flows, run.nodes, qwdr.check(data).gaps

    rng = random.Random(seed)
    event, trace, flight = map(seen, three_forms(*fixed_case(seed, rng), rng))
    assert trace == event
    assert flight == event


def dynamic_case(seed, rng):
    """A light flow with a short way, which may have a longer one beside it, and a link of that."""
    short = rng.choice(["sd", "sad", "sabd"])
    longer = rng.choice(["", short[: rng.randrange(1, len(short))] + "xyzd"])
    links = dict.fromkeys([*itertools.pairwise(short), *itertools.pairwise(longer)])
    flow = rng.choice([{"deadline": 40, "reliability": 0.5}, {"target_delay": 40}])
    data = mesh(links, {"process": "constant", "rate": 0.1}, slots=SLOTS, flow=flow)
    data |= {"seed": seed, "warmup": 0, "slot_duration": 0.01}
    data["policy"] = {"name": ADAPTIVE[seed % len(ADAPTIVE)], "k0": 0}
    for i, node in enumerate(data["nodes"]):
        node |= {"x": i, "y": 0}
    return data, list(rng.choice(list(itertools.pairwise(short))))


@pytest.mark.parametrize("seed", range(16))
def test_on_dynamic_routes_only_the_time_to_notice_differs(seed):
    rng = random.Random(seed)
    forms = three_forms(*dynamic_case(seed, rng), rng)
    event, *others = (qwdr.run(data, engine="fast").flows[0] for data in forms)
    for flow, data in zip(others, forms[1:], strict=True):
        assert qwdr.check(data).gaps == qwdr.check(forms[0]).gaps
        assert (flow.arrived, flow.cut_off) == (event.arrived, event.cut_off)
        for name in ("delivered", "dropped", "stranded"):
            assert getattr(flow, name) == approx(getattr(event, name), abs=2), name
        assert flow.mean_delay == approx(event.mean_delay, abs=NOTICE)
        assert {flow.verdict, event.verdict} != {"met", "missed"}


@pytest.mark.parametrize(
    "link",
    [
        {"channel": {"model": "trace", "values": [0] * 50 + [1] * 10}},
        {"channel": {"model": "markov", "good_rate": 1, "mean_good": 1, "mean_bad": 10**6}},
        {"channel": {"model": "rayleigh", "noise": 2}},
    ],
)
def test_each_cell_on_a_link_with_no_rate_spends_a_try(link):
    """However low the link's mean rate is, the one packet is gone after its four tries."""
    cells = {"frame": 2, "cells": [{"slot": 0, "from": "a", "to": "b"}]}
    arrivals = {"process": "trace", "values": [1] + [0] * 59}
    data = line(nodes="ab", arrivals=arrivals, slots=9, retries=3, schedule=cells)
    data["nodes"] = [{"id": "a", "x": 0, "y": 0}, {"id": "b", "x": 1, "y": 0}]
    data["links"] = [{"from": "a", "to": "b"} | link]
    (flow,) = qwdr.run(data, policy="scheduled", engine="fast").flows
    assert (flow.retried, flow.dropped) == (3, 1)
