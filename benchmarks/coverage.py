"""How often a verdict is wrong, on queues whose mean delay is known. It takes a few minutes.

One link that sends one packet a slot, with Poisson arrivals of rate λ, has the mean delay
1 + λ / (2(1 − λ)). The target is set just under that, so every `met` is wrong.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import qwdr
from qwdr.sweeps.pooling import pool_cell
from qwdr.sweeps.results import Place

CASES = [(0.5, 700), (0.8, 700), (0.95, 700), (0.5, 10_000), (0.8, 10_000), (0.9, 10_000)]
CASES += [(0.95, 10_000), (0.98, 10_000)]
POOLED = 5  # the default number of seeds in a sweep


def true_delay(load: float) -> float:
    return 1 + load / (2 * (1 - load))


def one_link(load: float, slots: int, target: float) -> qwdr.Scenario:
    flow = {"name": "f", "route": ["a", "b"], "arrivals": {"rate": load}, "target_delay": target}
    return qwdr.load(
        {
            "slots": slots,
            "nodes": [{"id": "a"}, {"id": "b"}],
            "links": [{"from": "a", "to": "b", "rate": 1}],
            "flows": [flow],
        }
    )


def _run(scenario: qwdr.Scenario, seed: int) -> qwdr.Summary:
    return qwdr.run(scenario, engine="fast", seed=seed)


def row(load: float, slots: int, runs: list[qwdr.Summary]) -> str:
    truth, flows = true_delay(load), [run.flows[0] for run in runs]
    intervals = [flow.ci95 for flow in flows if flow.ci95]
    place = Place(policy="qwdr", load=1, values={})
    sweeps = [pool_cell(place, runs[i : i + POOLED]) for i in range(0, len(runs), POOLED)]
    shares = [
        len(intervals) / len(runs),
        sum(low <= truth <= high for low, high in intervals) / len(intervals),
        sum(flow.verdict == "met" for flow in flows) / len(runs),
        sum(bool(f.ci95) and f.ci95[1] <= 2 * truth and not f.least_slots for f in flows)
        / len(runs),
        sum(sweep.flows[0].verdict == "met" for sweep in sweeps) / len(sweeps),
    ]
    return f"| {load} | {slots:,} | " + " | ".join(f"{share:.1%}" for share in shares) + " |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=600)
    seeds = range(1, parser.parse_args().seeds + 1)
    print(
        "| λ | Slots | Has an interval | It covers the truth | Wrongly `met` "
        f"| `met` at twice the truth | Wrongly `met` over {POOLED} seeds |"
    )
    print("| --: " * 7 + "|")
    with ProcessPoolExecutor() as pool:
        for load, slots in CASES:
            scenario = one_link(load, slots, target=0.9999 * true_delay(load))
            runs = list(pool.map(partial(_run, scenario), seeds, chunksize=20))
            print(row(load, slots, runs), flush=True)


if __name__ == "__main__":
    main()
