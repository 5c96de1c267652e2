"""Measure what docs/explanation/routing.md says of delay and speed under dynamic routing.

    python -m benchmarks.routing [--public DIR] [PART…]

The networks follow the mixed-traffic experiment of Zhao et al. (arXiv 2407.09753). `fresh` and
`speed` draw their own. `public` reads that work's test networks from DIR, as scenario files.
"""

import argparse
import math
import statistics
import time
from pathlib import Path
from typing import Any

import networkx
import numpy as np

import qwdr
from benchmarks.measuring import show

POLICIES = ("sp-bp", "delay-aware")
SLOTS = 1001


def network(nodes: int, seed: int, scale: float = 1, bursts: bool = True) -> dict[str, Any]:
    rng = np.random.default_rng([nodes, seed])
    while True:
        places = rng.uniform(0, math.sqrt(nodes * math.pi / 8), (nodes, 2))
        graph = networkx.random_geometric_graph(nodes, 1, pos=dict(enumerate(places.tolist())))
        if networkx.is_connected(graph):
            break
    links, flows = [], []
    for a, b in graph.edges:
        rates = np.maximum(rng.normal(rng.uniform(10, 42), 2, SLOTS) * scale, 0).round().astype(int)
        links.append(
            {
                "from": a,
                "to": b,
                "channel": {"model": "trace", "values": rates.tolist(), "repeat": True},
            }
        )
    ends = rng.permutation(nodes).tolist()
    for f in range(int(nodes * rng.uniform(0.3, 0.5))):
        rate = rng.uniform(0.2, 1) * scale
        arrivals: dict[str, Any] = {"rate": rate}
        if rng.random() < 0.5 and bursts:
            burst = rng.poisson(33 * rate, 30).tolist()
            arrivals = {"process": "trace", "values": burst + [0] * (SLOTS - 30)}
        flows.append(
            {
                "name": f"f{f}",
                "source": ends[2 * f],
                "destination": ends[2 * f + 1],
                "arrivals": arrivals,
            }
        )
    nodes_ = [{"id": node} for node in graph]
    return {"slots": SLOTS, "warmup": 0, "nodes": nodes_, "links": links, "flows": flows}


def latencies(scenario: Any, policy: str) -> list[float]:
    """By flow, as that work defines it: a packet that is not delivered counts as 1,000 slots."""
    found = qwdr.run(scenario, engine="fast", policy=policy, settings={"routing": "dynamic"})
    return [
        (((flow.mean_delay or 1) - 1) * flow.delivered + 1000 * (flow.arrived - flow.delivered))
        / flow.arrived
        for flow in found.flows
    ]


def score(label: str, scenarios: list[Any]) -> None:
    scores = [
        statistics.fmean(x for each in scenarios for x in latencies(each, policy))
        for policy in POLICIES
    ]
    figures = "  ".join(
        f"{policy} {value:5.1f}" for policy, value in zip(POLICIES, scores, strict=True)
    )
    print(f"{label:<32}{figures}  ratio {scores[1] / scores[0]:.2f}", flush=True)


def fresh() -> None:
    for scale in (1, 0.25, 8):
        networks = [network(nodes, seed, scale) for nodes in range(20, 111, 10) for seed in (1, 2)]
        score(f"fresh networks, rates × {scale:g}", networks)


def seconds_per_slot(scenario: qwdr.Scenario, engine: str) -> float:
    """From the first tenth of the run on, so that setting up is left out."""
    seen: dict[int, float] = {}
    qwdr.run(
        scenario, engine=engine, progress=lambda slot, _: seen.setdefault(slot, time.perf_counter())
    )
    first, last = min(slot for slot in seen if slot >= scenario.slots / 10), max(seen)
    return (seen[last] - seen[first]) / (last - first)


def speed() -> None:
    for nodes in (20, 50, 110):
        data = network(nodes, 1, bursts=False)
        for policy in POLICIES:
            fixed, free = (
                qwdr.load(data, policy=policy, slots=40_000, settings={"routing": routing})
                for routing in ("airtime", "dynamic")
            )
            times = [[seconds_per_slot(each, "fast") for each in (fixed, free)] for _ in range(3)]
            show(f"{nodes} nodes, {policy}: slots a second on fast", (1 / t for _, t in times))
            show(
                "  a slot's cost, over that with fixed routes",
                (t / f for f, t in times),
                "at most 5" * (nodes == 50),
            )
        show(
            "  slots a second on memory",
            [1 / seconds_per_slot(qwdr.load(free, slots=200), "memory")],
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help="public, fresh or speed")
    parser.add_argument("--public", type=Path, metavar="DIR")
    given = parser.parse_args()
    parts = given.parts or ["public", "fresh", "speed"]
    if "public" in parts and given.public:
        score("the public networks", sorted(given.public.glob("n*.json*")))
    for part in (fresh, speed):
        if part.__name__ in parts:
            part()


if __name__ == "__main__":
    main()
