"""How well `qwdr emulate` keeps to the wall clock: `python -m benchmarks.real_time`.

It needs iperf3 and idle cores. Packets go only between the namespaces that it makes.
"""

import argparse
import json
import logging
import shlex
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import qwdr
from benchmarks.measuring import show

# Rows and columns of a grid, the slot, the policy, the engine, and iperf3's UDP load in Mbit/s.
CASES = [
    (3, 5, "1ms", "delay-aware", "fast", 100),
    (3, 5, "1ms", "qwdr", "fast", 100),
    (3, 5, "1ms", "delay-aware", "fast", 500),
    (3, 5, "250us", "delay-aware", "fast", 100),
    (10, 10, "10ms", "delay-aware", "fast", 100),
    (10, 10, "1ms", "delay-aware", "fast", 100),
    (3, 5, "10ms", "delay-aware", "memory", 100),
]


def grid(rows: int, columns: int, slot: str, policy: str, megabits: int) -> dict[str, object]:
    """The hosts are three hops apart. Each row also has a light flow from end to end."""
    names = [[f"n{r}-{c}" for c in range(columns)] for r in range(rows)]
    lines = [*names, *zip(*names, strict=True)]
    pairs = [pair for line in lines for pair in pairwise(line)]
    flows = [
        {"name": row[0], "source": row[0], "destination": row[-1], "arrivals": {"rate": 0.02}}
        for row in names
    ]
    return {
        "slots": 1000,
        "slot_duration": slot,
        "packet_size": 1500,
        "policy": policy,
        "nodes": [{"id": name} for row in names for name in row],
        "links": [{"from": a, "to": b, "rate": f"{4 * megabits}Mbit/s"} for a, b in pairs],
        "flows": flows,
    }


def measure(case: tuple[int, int, str, str, str, int], seconds: int) -> tuple[float, float, float]:
    """The late slots in percent, the longest lag in ms, and the Mbit/s that iperf3 received."""
    rows, columns, slot, policy, engine, megabits = case
    with TemporaryDirectory() as folder:
        result = Path(folder, "udp.json")
        client = f"iperf3 -c n0-3 -u -b {megabits}M -l 1472 -t {seconds} -J"
        client += f" > {shlex.quote(str(result))}"
        programs = [("n0-3", "iperf3 -s -1 >/dev/null"), ("n0-0", client)]
        summary = qwdr.emulate(grid(rows, columns, slot, policy, megabits), programs, engine=engine)
        received = json.loads(result.read_text())["end"]["sum_received"]["bits_per_second"]
    timing = summary.real_time
    return 100 * timing.late_slots / summary.slots, timing.max_lag_ms, received / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--seconds", type=int, default=5)
    given = parser.parse_args()
    logging.getLogger("qwdr").setLevel(logging.ERROR)
    rounds = [[measure(case, given.seconds) for case in CASES] for _ in range(given.rounds)]
    for case, found in zip(CASES, zip(*rounds, strict=True), strict=True):
        rows, columns, slot, policy, engine, megabits = case
        print(f"{rows * columns} nodes, {slot}, {policy} on {engine}, {megabits} Mbit/s offered")
        labels = ("late slots (%)", "longest lag (ms)", "Mbit/s received")
        for label, values in zip(labels, zip(*found, strict=True), strict=True):
            show(f"  {label}", values)


if __name__ == "__main__":
    main()
