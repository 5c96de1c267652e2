"""Small scenarios: fixed ones, and random ones. `tests.model.mixed` adds the remaining keys."""

import itertools

from hypothesis import strategies as st

import qwdr
from qwdr.analysis.planning.plan import NoPlanError, plan_for
from qwdr.engines.job import network_for
from qwdr_node.policies import BUILT_IN, traits_of
from qwdr_scenarios.network.topology import on_fixed_routes

WITHOUT_TABLE = [name for name in BUILT_IN if not traits_of(name).table]


def line(*, nodes="abc", rate=1, arrivals=0.3, slots=100, flow=None, **more):
    """One flow along a line of fixed-rate links."""
    if not isinstance(arrivals, dict):
        arrivals = {"process": "poisson", "rate": arrivals}
    return {
        "slots": slots,
        "nodes": [{"id": name} for name in nodes],
        "links": [{"from": a, "to": b, "rate": rate} for a, b in itertools.pairwise(nodes)],
        "flows": [{"name": "f", "route": list(nodes), "arrivals": arrivals, **(flow or {})}],
        **more,
    }


def mesh(links, arrivals, *, slots=100, flow=None, policy="delay-aware", **more):
    """One dynamic flow from s to d, over links of rate 1."""
    links = list(links)
    if not isinstance(arrivals, dict):
        arrivals = {"rate": arrivals}
    ends = {"name": "f", "source": "s", "destination": "d", "arrivals": arrivals}
    return {
        "slots": slots,
        "policy": policy,
        "routing": "dynamic",
        "nodes": [{"id": name} for name in dict.fromkeys(itertools.chain(*links))],
        "links": [{"from": a, "to": b, "rate": 1} for a, b in links],
        "flows": [ends | (flow or {})],
        **more,
    }


def trap(**more):
    """When b–d is cut, the packets at b must go back through a and s to reach the other way."""
    events = [
        {"slot": 20, "link": ["b", "d"], "state": "down"},
        {"slot": 40, "flow": "f", "rate": 0},
    ]
    links = ["sa", "ab", "bd", "sc", "ce", "eg", "gh", "hd"]
    return mesh(links, {"process": "constant", "rate": 0.25}, events=events, **more)


RADIO = {"power": "0dBm", "frequency": "2.4GHz", "rates": [{"sensitivity": "-90dBm", "rate": 1}]}


def flight(**more):
    """In 100 s, a drone goes from its base to 500 m and back. Its radio reaches 314.3 m."""
    flow = {"name": "f", "source": "drone", "destination": "base", "deadline": "200ms"}
    return {
        "slots": 10000,
        "slot_duration": "10ms",
        "policy": "delay-aware",
        "routing": "dynamic",
        "radio": RADIO,
        "nodes": [
            {"id": "base", "x": 0, "y": 0},
            {"id": "drone", "path": [[0, 0, 0], [50, 500, 0], [100, 0, 0]]},
        ],
        "flows": [flow | {"arrivals": {"process": "constant", "rate": 0.1}}],
    } | more


def waypoints(count, speed, **more):
    """Nodes on random waypoints in a square of 800 m, with one flow."""
    flow = {"name": "f", "source": 1, "destination": 0, "arrivals": {"rate": 0.1}}
    movement = {"model": "waypoint", "area": 800, "speed": speed}
    nodes = [{"id": n} for n in range(count)]
    return flight(nodes=nodes, flows=[flow], movement=movement, slots=3000) | more


def results(summary):
    """All of a summary that must not depend on how it was run."""
    data = summary if isinstance(summary, dict) else summary.model_dump(mode="json")
    return {key: value for key, value in data.items() if key not in ("engine", "wall_seconds")}


def random_scenario(
    rng,
    *,
    policies=tuple(BUILT_IN),
    slots=40,
    most_nodes=8,
    faults=False,
    extended=False,
    radios=False,
    moving=False,
):
    """`extended` adds what came after release 0.1.0: dynamic routing, deadlines and airtime.

    `radios` adds slow links, packet sizes, bursts of loss and lost acknowledgements. `moving` adds
    paths, and a `radio` for the links that have no channel of their own.
    """
    if (policy := rng.choice(policies)) == "scheduled":
        options = {"slots": slots, "most_nodes": most_nodes, "faults": faults, "radios": radios}
        options["moving"] = moving
        return with_table(
            rng, random_scenario(rng, policies=["fifo"], extended=extended, **options)
        )
    data = random_document(rng, policy, slots, most_nodes, faults, radios, moving)
    if extended:
        return runnable(_extended(rng, data))
    return runnable(_routed(data) if faults else qwdr.load(data))


def random_document(rng, policy, slots, most_nodes, faults, radios, moving):
    """As it is written, with no routes yet."""
    count = rng.randint(2, most_nodes)
    cells = rng.sample(range(25), count)
    nodes = [{"id": f"n{i}", "x": c % 5 / 5, "y": c // 5 / 5} for i, c in enumerate(cells)]
    ids = [node["id"] for node in nodes]
    pairs = {(ids[rng.randrange(i)], ids[i]) for i in range(1, count)}
    pairs |= {pair for pair in itertools.combinations(ids, 2) if rng.random() < 0.2}
    links = [{"from": a, "to": b, **_channel(rng)} for a, b in sorted(pairs)]
    data = {
        "slots": slots,
        "seed": rng.randrange(1000),
        "policy": {
            "name": policy,
            "alpha": rng.choice([1e-4, 1e-3, 0.013]),
            "cycles": rng.randint(1, 4),
            "repeats": rng.choice([1, 3, 10]),
            "k0": rng.choice([0.01, 0.3, 5]),
            "order": rng.choice(["scenario", "colour", "rotate"]),
            "weights": rng.choice([None, None, "none", "logistic", "adaptive"]),
            "pressure": rng.choice([None, None, "backpressure", "adaptive"]),
        },
        "channel": {"model": "rayleigh", "bandwidth": 4, "coherence": rng.choice([1, 5])},
        "interference": rng.choice(
            [
                {},
                {},
                {"model": "two-hop"},
                {"model": "range", "range": 0.3},
                {"sets": [[list(pair) for pair in rng.sample(sorted(pairs), min(2, len(pairs)))]]},
            ]
        ),
        "nodes": nodes,
        "links": links,
        "flows": [_flow(rng, f"f{i}", ids) for i in range(rng.randint(1, 4))],
    }
    if faults:
        data["buffer"] = rng.choice([None, 3, 20])
        for link in links:
            link["loss"] = rng.choice([0, 0, 0.3, 1])
        data["events"] = [_event(rng, data) for _ in range(rng.randint(0, 6))]
    if radios:
        _like_radios(rng, data)
    if moving:
        _on_paths(rng, data)
    return data


def with_table(rng, scenario):
    add_table(rng, scenario, data := scenario.document())
    return qwdr.load(data, policy="scheduled")


def add_table(rng, scenario, data):
    """Cells on every route and at random elsewhere. Some of them clash."""
    frame = rng.randint(3, 9)
    routes = [route for flow in on_fixed_routes(scenario).flows for route, _ in flow.branches]
    needed = {hop: None for route in routes for hop in itertools.pairwise(route)}
    others = [ends for link in scenario.links for ends in link.directions if rng.random() < 0.5]
    cells, booked = [], set()
    for i, (a, b) in enumerate([*needed, *others]):
        later = itertools.count(rng.randrange(3))
        slot = next(t for t in later if booked.isdisjoint({(a, t), (b, t)}))
        booked |= {(a, slot), (b, slot)}
        flow = rng.choice([None, None, scenario.flows[0].name]) if i >= len(needed) else None
        cells.append({"slot": slot, "channel": rng.randrange(3), "from": a, "to": b, "flow": flow})
        frame = max(frame, slot + 1)
    for link in data["links"]:
        if rng.random() < 0.3:
            link["loss"] = {channel: rng.choice([0, 0.4, 1]) for channel in (11, 12, 13)}
    data |= {"channels": rng.randint(1, 3), "schedule": {"frame": frame, "cells": cells}}


def runnable(scenario):
    """The scenario, at a lower load if its policy has no plan for this one."""
    while True:
        try:
            if (network := network_for(scenario)).traits.planned:
                plan_for(network)
            return scenario
        except NoPlanError:
            scenario = qwdr.load(scenario, settings={"load": 0.7 * scenario.load})


def scenarios(**options):
    return st.randoms(use_true_random=True).map(lambda rng: random_scenario(rng, **options))


def _routed(data):
    """Routes are found first, since none may be sought over a link that loses everything."""
    whole = [{**link, "loss": 0} for link in data["links"]]
    flows = qwdr.load({**data, "links": whole}).document()["flows"]
    return qwdr.load({**data, "flows": flows})


def add_retries_and_deadlines(rng, data):
    data["retries"] = rng.choice([0, 1, 3, "unlimited"])
    data["control_minislot"] = rng.choice([0, 0, 0.01, 0.13])
    data["policy"]["min_review"] = rng.choice([1, 1, 3])
    data["policy"]["max_review"] = 3 if data["seed"] % 3 == 0 else 62
    for flow in data["flows"]:
        flow["deadline"] = rng.choice([None, 2, 6, 15])
    for link in data["links"]:
        link["retries"] = rng.choice([None, None, 2])
    for flow in data["flows"] if data["seed"] % 2 else ():
        used = {flow["destination"], *(each["source"] for each in flow["sources"])}
        if spare := [node["id"] for node in data["nodes"] if node["id"] not in used]:
            flow["destinations"] = [flow.pop("destination"), spare[data["seed"] % len(spare)]]


def _extended(rng, data):
    add_retries_and_deadlines(rng, data)
    routed = _routed(data)
    if traits_of(routed.policy.name).static or rng.random() < 0.3:
        return routed
    for link in data["links"]:
        link["loss"] = min(link.get("loss", 0), 0.6)
    fixed = routed.document()["flows"]
    flows = [
        rng.choice([free, free, held]) for free, held in zip(data["flows"], fixed, strict=True)
    ]
    return qwdr.load(data | {"routing": "dynamic", "flows": [data["flows"][0], *flows[1:]]})


def _like_radios(rng, data):
    data["packet_size"], data["duplicates"] = 1000, rng.choice(["dropped", "forwarded"])
    data["ack_loss"] = rng.choice([0, 0.3, "reverse"])
    for flow in data["flows"]:
        flow["packet_size"] = rng.choice([None, None, 130, 1500])
    bursts = {"model": "markov", "good_rate": 1.5, "mean_good": 6, "mean_bad": 3, "bad_loss": 0.8}
    fades = bursts | {"mean_good": 15, "mean_bad": 12}  # long enough for routes to follow
    for link in data["links"]:
        link["ack_loss"] = rng.choice([None, None, 0.5, "reverse"])
        if own := rng.choice(
            [
                {},
                {"rate": rng.choice([0.25, 0.4, 2.7])},
                {"channel": bursts | rng.choice([{}, {"bad_rate": 0.5, "good_loss": 0.1}])},
                {"channel": fades | {"bad_loss": rng.choice([0, 0.8, 1])}},
                {"channel": {"model": "trace", "values": [0.3, 0, 1.6], "repeat": True}},
            ]
        ):
            link.update({"rate": None, "channel": None} | own)


def _on_paths(rng, data):
    """Every pair is in range at some time, as the routes need, since all paths meet."""
    rates = [
        {"sensitivity": "-84dBm", "rate": rng.choice([2, 2.5])},
        {"sensitivity": -90, "rate": 1},
    ]
    data["slot_duration"] = "100ms"
    data["radio"] = {"power": "0dBm", "frequency": "2.4GHz", "rates": rates} | rng.choice(
        [
            {},
            {"links": "all"},
            {"fading": "rayleigh", "loss": 0.1},
            {"fading": "rician", "k_factor": 4, "coherence": 3, "shadowing": 3},
        ]
    )
    if "range" in data["interference"]:
        data["interference"] = {"model": "range", "range": 100}
    for node in data["nodes"]:
        x, y, later = 800 * node.pop("x"), 800 * node.pop("y"), rng.uniform(0, 800)
        node["path"] = [[0, x, y], [1.5, 400, 400], [2, 400, 400], [rng.uniform(2, 4), later, y]]
    for link in data["links"]:
        if rng.random() < 0.7 or (link.get("channel") or {}).get("model") == "rician":
            link.update(rate=None, channel=None)


def _channel(rng):
    markov = {"model": "markov", "good_rate": 6, "bad_rate": 1, "mean_good": 4, "mean_bad": 3}
    return rng.choice(
        [
            {},
            {"rate": 1},
            {"rate": rng.randint(2, 9)},
            {"channel": markov},
            {"channel": {"model": "rician", "k_factor": 3, "bandwidth": 3}},
            {"channel": {"model": "trace", "values": [3, 0, 5], "repeat": True}},
        ]
    )


def _flow(rng, name, ids):
    rate = rng.choice([0.1, 0.6, 0.9])
    arrivals = rng.choice(
        [
            {"process": "poisson", "rate": 3 * rate},
            {"process": "bernoulli", "rate": rate},
            {"process": "constant", "rate": rate, "phase": rng.choice([0, 3, "random"])},
            {"process": "on-off", "rate": rate, "mean_on": 3, "mean_off": 6},
            {"process": "trace", "values": [0, 4, 1, 0, 0], "repeat": True},
        ]
    )
    destination, *sources = rng.sample(ids, min(len(ids), rng.choice([2, 2, 4])))
    return {
        "name": name,
        "destination": destination,
        "sources": [{"source": source} for source in sources],
        "arrivals": arrivals,
        "target_delay": rng.choice([None, 3, 20]),
    }


def _event(rng, data):
    link, state = rng.choice(data["links"]), rng.choice(["down", "down", "up"])
    flow = rng.choice(data["flows"])["name"]
    change = rng.choice(
        [
            {"node": rng.choice(data["nodes"])["id"], "state": state},
            {"link": [link["from"], link["to"]], "state": state},
            {"flow": flow, "rate": rng.choice([0, 1])},
            {"flow": flow, "target_delay": 5},
        ]
    )
    return {"slot": rng.randrange(data["slots"]), **change}
