"""Policies and speed where nodes move: `python -m benchmarks.movement`."""

import argparse
import logging
import math
import random
import statistics
import time

import qwdr
from benchmarks.measuring import show

RANGE, NEIGHBOURS = 314.3, 15  # metres, and the neighbours if nodes were spread evenly
SPEEDS = (1, 10, 30)  # the mean, in m/s


def network(nodes: int, speed: float, seed: int, slots: int, flows: int = 10) -> dict[str, object]:
    rng = random.Random(seed)
    pairs = [rng.sample(range(nodes), 2) for _ in range(flows)]
    rates = [{"sensitivity": "-90dBm", "rate": 1}, {"sensitivity": "-84dBm", "rate": 2}]
    side = RANGE * math.sqrt(nodes * math.pi / NEIGHBOURS)
    return {
        "slots": slots,
        "seed": seed,
        "slot_duration": "10ms",
        "policy": "delay-aware",
        "routing": "dynamic",
        "radio": {"power": "0dBm", "frequency": "2.4GHz", "rates": rates},
        "movement": {"model": "waypoint", "area": side, "speed": [speed / 2, 1.5 * speed]},
        "nodes": [{"id": n} for n in range(nodes)],
        "flows": [
            {"name": f"f{i}", "source": a, "destination": b, "arrivals": {"rate": 0.3}}
            for i, (a, b) in enumerate(pairs)
        ],
    }


def compare_policies(seeds: int, slots: int) -> None:
    for speed in SPEEDS:
        found = []
        for seed in range(1, seeds + 1):
            scenario = qwdr.load(network(50, speed, seed, slots))
            runs = [qwdr.run(scenario, engine="fast", policy=p) for p in ("delay-aware", "sp-bp")]
            found.append([(sum(f.delivered for f in run.flows), run.mean_delay) for run in runs])
        (ours, theirs), label = zip(*found, strict=True), f"{speed} m/s, delay-aware over sp-bp"
        extra = sum(n for n, _ in ours) - sum(n for n, _ in theirs)
        show(f"{label}: more packets delivered", [extra], ">= 0")
        means = (statistics.fmean(delay for _, delay in each) for each in (ours, theirs))
        show(f"{label}: mean delay", [next(means) / next(means)], "<= 0.85")
        show(f"{label}: by seed", [a[1] / b[1] for a, b in found])


def seconds_a_slot(scenario: qwdr.Scenario) -> float:
    """Leaving out the start and the summary."""
    marks: list[tuple[int, float]] = []
    qwdr.run(scenario, engine="fast", progress=lambda n, _: marks.append((n, time.process_time())))
    (first, began), (last, ended) = marks[0], marks[-2]
    return (ended - began) / (last - first)


def standing(scenario: qwdr.Scenario, every_link: bool) -> qwdr.Scenario:
    """Nodes that stand still, with all the links that they ever have, or those of the start."""
    data = scenario.document() | {"movement": None, "radio": None}
    data["nodes"] = [{"id": node.id} for node in scenario.nodes]
    channels = map(scenario.channel_of, scenario.links)
    data["links"] = [
        {"from": link.start, "to": link.end, "rate": rate}
        for link, channel in zip(scenario.links, channels, strict=True)
        if (rate := channel.peak_rate if every_link else channel.most_in(0))
    ]
    return qwdr.load(data)


def compare_speeds(rounds: int, slots: int) -> None:
    for speed in SPEEDS:
        moving = qwdr.load(network(50, speed, 1, slots))
        cases = moving, standing(moving, True), standing(moving, False)
        times = [list(map(seconds_a_slot, cases)) for _ in range(rounds)]
        print(
            f"{speed} m/s: {len(moving.links)} links, of which {len(cases[2].links)} at the start"
        )
        show("  microseconds a slot", (1e6 * own for own, _, _ in times))
        show("  over the same links standing still", (own / same for own, same, _ in times), "<= 3")
        show("  over those of the start alone", (own / first for own, _, first in times))


def compare_sizes(rounds: int, slots: int) -> None:
    cases = [qwdr.load(network(nodes, 10, 1, slots)) for nodes in (50, 500)]
    times = [list(map(seconds_a_slot, cases)) for _ in range(rounds)]
    print(f"10 m/s: {len(cases[0].links)} links at 50 nodes, and {len(cases[1].links)} at 500")
    show("  a slot at 500 nodes over one at 50", (large / small for small, large in times), "<= 15")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("policies", "speed", "size"))
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--slots", type=int, default=15_000)
    given = parser.parse_args()
    logging.getLogger("qwdr").setLevel(logging.ERROR)
    if given.only in (None, "policies"):
        compare_policies(given.seeds, given.slots)
    if given.only in (None, "speed"):
        compare_speeds(given.rounds, given.slots)
    if given.only in (None, "size"):
        compare_sizes(given.rounds, given.slots // 3)


if __name__ == "__main__":
    main()
