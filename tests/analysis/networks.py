"""Small scenarios as plain data."""

from itertools import pairwise


def network(*routes, rate=0.3, link=None, **rest):
    """One flow on each route, over links of rate 1 unless `link(a, b)` says otherwise."""
    pairs = {tuple(sorted(pair)): None for route in routes for pair in pairwise(route)}
    rates = rate if isinstance(rate, list) else [rate] * len(routes)
    return {
        "slots": 1000,
        "nodes": [{"id": node} for node in sorted({node for pair in pairs for node in pair})],
        "links": [{"from": a, "to": b, **(link(a, b) if link else {"rate": 1})} for a, b in pairs],
        "flows": [
            {"name": f"f{f}", "route": list(route), "arrivals": {"rate": rates[f]}}
            for f, route in enumerate(routes)
        ],
        **rest,
    }


def ring(size):
    return [(i, (i + 1) % size) for i in range(size)]
