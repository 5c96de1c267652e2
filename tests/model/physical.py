"""Random networks that are described in seconds and bits, and so suit a slot of any length."""

import itertools
import random

SECONDS = 20
KBITS = (200, 400, 650, 1000, 2500)


def physical(seed, slot, policy):
    """A tree with some further links, and a light load towards n0.

    A review is one slot, since its length is a setting in slots.
    """
    rng = random.Random(seed)
    ids = [f"n{i}" for i in range(rng.randint(2, 5))]
    pairs = {(ids[rng.randrange(i)], ids[i]) for i in range(1, len(ids))}
    pairs |= {pair for pair in itertools.combinations(ids, 2) if rng.random() < 0.2}
    return {
        "seed": seed,
        "slots": round(SECONDS / slot),
        "slot_duration": slot,
        "warmup": 0,
        "packet_size": 1000,
        "policy": {"name": policy, "k0": 0},
        "routing": rng.choice(["hops", "airtime"]),
        "interference": {"model": rng.choice(["node", "two-hop", "all"])},
        "nodes": [{"id": name} for name in ids],
        "links": [
            {"from": a, "to": b, "rate": f"{rng.choice(KBITS)}kbit/s"} for a, b in sorted(pairs)
        ],
        "flows": [_flow(rng, i, rng.choice(ids[1:])) for i in range(rng.randint(1, 3))],
    }


def _flow(rng, i, source):
    """Each flow has a third of every second to itself, which is more than a packet needs."""
    return {
        "name": f"f{i}",
        "source": source,
        "destination": "n0",
        "packet_size": rng.choice([1000, 1000, 200, 1500]),
        "arrivals": {"process": "constant", "rate": "1/s", "phase": f"{40 + 320 * i}ms"},
    }
