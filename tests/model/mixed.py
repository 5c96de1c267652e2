"""Random scenarios that mix every key of the format, as documents in slots and metres.

`tests.model.notation` adds the keys that only give a value in another unit, or from a file.
"""

import random

import qwdr
from qwdr.analysis.planning.plan import NoPlanError
from qwdr.engines.job import runnable_network
from qwdr_node.policies import BUILT_IN, traits_of
from tests.networks import add_retries_and_deadlines, add_table, random_document

POLICIES = tuple(BUILT_IN)
ADAPTIVE = tuple(name for name in POLICIES if not traits_of(name).static)
OPTIONS = {
    "q-csma": [{}, {"window": 8, "scale": 2}],
    "delay-aware": [{}, {"give_way": 0}],
    "planned": [{}, {"parents": 2}, {"cells": "fewest"}],
}


def mixed(seed, policy=None, slots=40, moving=None):
    """One that can be run. The seeds take the policies in turn."""
    rng, policy = random.Random(seed), policy or POLICIES[seed % len(POLICIES)]
    while True:
        try:
            runnable_network(qwdr.load(data := _draft(rng, policy, slots, moving)))
        except NoPlanError:
            continue
        except qwdr.InputError as error:
            if "no path of usable links" not in str(error):
                raise
        else:
            return data


def _draft(rng, policy, slots, moving):
    faults, radios, moves = (rng.random() < chance for chance in (0.5, 0.5, 0.35))
    moving = moves if moving is None else moving
    data = random_document(rng, policy, slots, 6, faults, radios, moving)
    add_retries_and_deadlines(rng, data)
    data |= {
        "name": "mixed",
        "slot_duration": rng.choice([0.1, 0.01, 0.0025]),
        "packet_size": 1000,
        "warmup": rng.choice([None, 0, slots // 4]),
        "planned_slots": rng.choice([None, None, None, 2 * slots]),
        "link_model": rng.choice([2] * 9 + [1]),
        "load": rng.choice([1, 0.3, 0.05, 0.02]),
        "control_loss": rng.choice([0, 0, 0.2]),
        "routing": rng.choice(["hops", "airtime", *["dynamic"] * 2 * (policy in ADAPTIVE)]),
    }
    if rng.random() < 0.15:
        data["interference"] = {"model": rng.choice(["node", "all"])}
    for add in (_movement if moving else _path_loss, _nodes, _links, _flows, _policy):
        add(rng, data)
    if policy == "scheduled":
        add_table(rng, qwdr.load(_without_nulls(data), policy="fifo"), data)
    elif rng.random() < 0.3:
        data["channels"] = rng.choice([2, [13, 11, 12]])
        rng.choice(data["links"])["loss"] = {11: 0.1, 12: 0.5, 13: 0}
    return _without_nulls(data)


def _without_nulls(part):
    if isinstance(part, dict):
        return {key: _without_nulls(value) for key, value in part.items() if value is not None}
    return [_without_nulls(each) for each in part] if isinstance(part, list) else part


def _movement(rng, data):
    """The paths are stretched over the run."""
    seconds, radio = data["slots"] * data["slot_duration"], data["radio"]
    radio |= {"power": 0, "frequency": 2.4e9, "links": radio.get("links", "listed")}
    radio["rates"][0]["sensitivity"] = -84
    radio |= rng.choice([{}, {"path_loss_exponent": 2.2, "antenna_gain": 2.5}, {"shadowing": 2}])
    if "shadowing" in radio:
        radio["shadowing_distance"] = 200
    high = rng.random() < 0.3
    for i, node in enumerate(data["nodes"]):
        node["path"] = [
            [round(time * seconds / 4, 4), round(x), round(y), *[10 * i] * high]
            for time, x, y in node["path"]
        ]
    if rng.random() < 0.3:
        data["nodes"][0] |= {"path": None, "x": 400, "y": 400, "z": rng.choice([None, 30])}
    if rng.random() < 0.3:
        moved = rng.sample(data["nodes"], 2)
        for node in moved:
            node.update(path=None, x=None, y=None, z=None)
        data["movement"] = {
            "model": "waypoint",
            "area": [700, 500],
            "speed": [round(200 / seconds), round(900 / seconds) + 1],
            "pause": [0, rng.choice([0, round(seconds / 8, 4)])],
            "nodes": rng.choice([None, [node["id"] for node in moved]]),
        }


def _path_loss(rng, data):
    fading = {"bandwidth": 3, "noise": 0.5, "path_loss_exponent": 2.5, "coherence": 12}
    data["channel"] = rng.choice(
        [
            data["channel"],
            {"model": "rayleigh", **fading},
            {"model": "rician", "k_factor": 5, **fading},
            {"model": "fixed", **fading},
            {"model": "fixed", "rate": 1.25},
        ]
    )
    rng.choice(data["nodes"])["z"] = rng.choice([None, 0.2])


def _nodes(rng, data):
    if rng.random() < 0.4:
        data["battery"] = "2600mAh"
        charges = {"transmit": "80uC", "receive": "40uC", "listen": "5uC", "sleep": "4uA"}
        data["energy"] = rng.choice([None, charges])
    for i, node in enumerate(data["nodes"]):
        if rng.random() < 0.3:
            own = [{"buffer": 5}, {"battery": "mains"}, {"battery": "220mAh"}, {"excused": True}]
            node |= rng.choice([*own, {"address": f"10.0.0.{i + 1}"}])


def _links(rng, data):
    for link in list(data["links"]):
        link["gain"] = rng.choice([None, None, 0.5, 2])
        link["retries"] = rng.choice([link["retries"]] * 5 + ["unlimited"])
        if link.get("loss") == 1 and rng.random() < 0.7:
            link["loss"] = 0.05
        if (link.get("channel") or {}).get("model") == "trace" and rng.random() < 0.5:
            lap = [rng.choice([0, 0.5, 2, 2]) for _ in range(8)]
            values = [rate for rate in lap for _ in range(data["slots"] // 4 + 1)]
            link["channel"] = {"model": "trace", "values": values}
        if rng.random() < 0.2:
            link["directed"] = True
            back = {"from": link["to"], "to": link["from"], "directed": True, "rate": 2}
            data["links"] += [back | {"loss": rng.choice([0, 0.2])}] * (rng.random() < 0.8)


def _flows(rng, data):
    slots = data["slots"]
    for flow in data["flows"]:
        flow["max_loss"] = rng.choice([None, 0.2])
        flow["reliability"] = flow["deadline"] and rng.choice([None, 0.5, 0.9])
        flow["rate_unit"] = rng.choice([None, None, "kbit/s"])
        first, *others = flow["sources"]
        if others:
            first["arrivals"] = rng.choice([None, {"rate": 0.2}])
            continue
        flow["source"], flow["sources"] = first["source"], None
        if rng.random() < 0.3 and "destinations" not in flow:
            recorded = [[slot, rng.randint(1, 2)] for slot in range(1, slots, 7)]
            protocol = rng.choice(["tcp", "udp", "icmp", "ack"])
            flow["arrivals"] = {"process": "live", "rate": 0.2, "protocol": protocol}
            flow["arrivals"]["port"] = None if protocol == "icmp" else 5001
            flow["arrivals"]["recorded"] = rng.choice([None, recorded])
    routed = qwdr.load(_without_nulls(data) | {"routing": "hops", "policy": "fifo"})
    for flow, found in zip(data["flows"], routed.flows, strict=True):
        if rng.random() < 0.3:
            for source, (route, _) in zip(flow["sources"] or [flow], found.branches, strict=True):
                source |= {"source": None, "route": list(route)}


def _policy(rng, data):
    policy = data["policy"]
    policy |= rng.choice([{}, {"a1": 0.5, "a2": 1}])
    policy["options"] = rng.choice(OPTIONS.get(policy["name"], [{}])) or None
    if policy["name"] in ("qwdr", "greedy", "max-weight") and rng.random() < 0.3:
        policy |= {"weights": "logistic", "weight_scales_rate": True}
