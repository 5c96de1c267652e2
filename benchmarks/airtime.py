"""Mean delay against `control_minislot`, with each policy at its best review length.

    python -m benchmarks.airtime [--slots 30000] [--seeds 3] [--figure PATH]

A length is chosen on the first seed, and the figure is the mean over the others. A dash means that
the policy did not carry the load at any length.
"""

import argparse
import itertools
import logging
import math
import statistics
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

import qwdr
from benchmarks.policies import at_share

POLICIES = ("qwdr", "qwdr-adaptive", "delay-aware", "q-csma", "planned")
MINISLOTS = (0, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5)
LENGTHS = (1, 2, 3, 5, 8, 13, 21, 34, 62)


def plant() -> dict[str, Any]:
    """Thirty sensors on a lossy grid report every 100 slots to a gateway among them."""
    places = list(itertools.product(range(5), range(6)))
    names = {place: f"s{i + 1}" for i, place in enumerate(places)}
    pairs = [
        (names[a], names[b]) for a, b in itertools.combinations(places, 2) if math.dist(a, b) == 1
    ]
    pairs += [("gw", names[place]) for place in itertools.product((1, 2), (2, 3))]
    arrivals = {"process": "constant", "rate": 0.01, "phase": "random"}
    return {
        "slots": 1,
        "retries": 7,
        "routing": "airtime",
        "nodes": [{"id": name} for name in (*names.values(), "gw")],
        "links": [
            {"from": a, "to": b, "rate": 1, "loss": (5 + 7 * i % 16) / 100}
            for i, (a, b) in enumerate(pairs)
        ],
        "flows": [
            {"name": n, "source": n, "destination": "gw", "arrivals": arrivals}
            for n in names.values()
        ],
    }


def bursty_mesh() -> qwdr.Scenario:
    """Twenty nodes at half of capacity, whose eight flows are each on for a fifth of the time."""
    mesh = at_share(qwdr.generate("random", 20, 8, rate=10), 0.5).document()
    for flow in mesh["flows"]:
        flow["arrivals"] |= {"process": "on-off", "mean_on": 50, "mean_off": 200}
    return qwdr.load(mesh)


class Result(NamedTuple):
    delay: float  # infinite if the load was not carried
    length: int = 0
    airtime: float = 0.0


def measure(scenario: qwdr.Scenario, length: int, seeds: range) -> Result:
    settings = {"policy.min_review": length, "policy.max_review": length} if length else {}
    runs = [qwdr.run(scenario, engine="fast", seed=seed, settings=settings) for seed in seeds]
    queued, arrived = (
        sum(getattr(f, name) for r in runs for f in r.flows) for name in ("queued", "arrived")
    )
    if queued > 0.02 * arrived or any(f.verdict == "unstable" for run in runs for f in run.flows):
        return Result(math.inf)
    delay = statistics.fmean(run.mean_delay or math.inf for run in runs)
    return Result(delay, length, statistics.fmean(run.control.airtime for run in runs))


def at_best_length(scenario: qwdr.Scenario, seeds: int) -> Result:
    """Length 0 stands for the policy's own rule, which for the first two is the paper's clock."""
    tried = [measure(scenario, 0, range(1, 2))]
    for length in LENGTHS:
        tried.append(measure(scenario, length, range(1, 2)))
        if len(tried) > 2 and tried[-1].delay > 1.1 * min(tried[1:]).delay:
            break
    for each in sorted(tried):  # a length that barely carries the load may fail on other seeds
        if (
            each.delay < math.inf
            and (found := measure(scenario, each.length, range(2, 2 + seeds))).delay < math.inf
        ):
            return found
    return Result(math.inf)


def draw(found: dict[str, dict[str, list[Result]]], path: Path) -> None:
    figure = Figure(figsize=(10, 6.4), layout="constrained")
    for axes, (name, rows) in zip(figure.subplots(2, 2).flat, found.items(), strict=True):
        for (policy, results), marker in zip(rows.items(), "os^vD", strict=True):
            axes.plot(
                MINISLOTS, [r.delay for r in results], marker=marker, markersize=4, label=policy
            )
        axes.set_xscale("symlog", linthresh=0.002, linscale=0.4)
        axes.set_xticks(MINISLOTS, [f"{each:g}" for each in MINISLOTS], fontsize=8)
        axes.set(
            title=name,
            yscale="log",
            xlabel="control_minislot",
            ylabel="mean delay (slots)",
            xlim=(-0.0005, 0.6),
        )
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.minorticks_off()
        axes.grid(alpha=0.3)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--slots", type=int, default=30_000)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--figure", type=Path, default=Path("airtime.png"))
    given = parser.parse_args()
    logging.getLogger("qwdr").setLevel(logging.ERROR)
    networks = {
        "the paper's network at 80% of capacity": at_share("paper", 0.8),
        "the paper's network at 60%": at_share("paper", 0.6),
        "the plant": plant(),
        "the bursty mesh": bursty_mesh(),
    }
    found: dict[str, dict[str, list[Result]]] = {}
    for name, network in networks.items():
        print(f"{name}: delay (review length, airtime) at mini-slots of {MINISLOTS}")
        for policy in POLICIES:
            row = found.setdefault(name, {}).setdefault(policy, [])
            for minislot in MINISLOTS:
                changes = {"control_minislot": minislot}
                scenario = qwdr.load(network, policy=policy, slots=given.slots, settings=changes)
                # Dearer control helps no policy, and costs a static one nothing.
                settled = row and (
                    row[-1].delay == math.inf or (len(row) > 1 and not row[-1].airtime)
                )
                row.append(row[-1] if settled else at_best_length(scenario, given.seeds))
            cells = (
                "–"
                if r.delay == math.inf
                else f"{r.delay:.1f} ({r.length or 'own'}, {r.airtime:.0%})"
                for r in row
            )
            print(f"  {policy:14}", " | ".join(cells), flush=True)
    draw(found, given.figure)


if __name__ == "__main__":
    main()
