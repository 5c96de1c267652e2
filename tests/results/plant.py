"""One small scenario in which every figure differs from its neighbours, and what it should give."""

from itertools import groupby
from statistics import fmean

import networkx as nx

import qwdr
from tests.results import formulas
from tests.results.playback import Playback

SLOTS, WARMUP, MS = 1400, 203, 2.5
FLOWS = {
    # name: route, packets a slot, target in slots
    "voice": ("abc", 0.3, 80),
    "lossy": ("db", 0.25, 160),
    "slow": ("cbe", 0.3, 2),
    "close": ("fg", 0.6, 17),
    "bulk": ("hg", 0.9, None),
    "flood": ("ij", 1.3, 30),
}
RATES = {"ab": 3, "bc": 3, "db": 2, "be": 4, "fg": 2, "hg": 2, "ij": 1}
SCENARIO = {
    "name": "plant",
    "slots": SLOTS,
    "warmup": WARMUP,
    "slot_duration": f"{MS}ms",
    "control_loss": 0.03,
    "policy": {"name": "qwdr", "cycles": 1, "k0": 5, "alpha": 0.01, "weights": "none"},
    "nodes": [{"id": node, "buffer": 6 if node == "h" else None} for node in "abcdefghij"],
    "links": [
        {"from": a, "to": b, "rate": rate, "loss": 0.15 * (a == "d")}
        for (a, b), rate in RATES.items()
    ],
    "flows": [
        {"name": name, "route": list(route), "arrivals": {"rate": rate}, "target_delay": target}
        for name, (route, rate, target) in FLOWS.items()
    ],
}
STABLE = SCENARIO | {"flows": SCENARIO["flows"][:-1]}
# A message has a header of 8 bytes. An index or a count takes 4, and a real or a mask of slots 8.
ENTRY_BYTES = {"backlog": 4 + 4, "gradient": 4 + 8, "beta_ex": 4 + 8, "bid": 4 + 8, "claim": 4 + 8}


def costs(messages):
    def cost(kind):
        sent = [message for message in messages if message["kind"] == kind]
        lists = (each.get(key, ()) for each in sent for key in ("entries", "shares", "prices"))
        entries = sum(map(len, lists))
        return {"messages": len(sent), "bytes": 8 * len(sent) + ENTRY_BYTES[kind] * entries}

    return {kind: cost(kind) for kind in ENTRY_BYTES}


def transmissions(scenario, played):
    """One for each sender and relay, and two for each node but one to sum the backlog."""
    index = {node.id: i for i, node in enumerate(scenario.nodes)}
    graph = nx.Graph((index[link.start], index[link.end]) for link in scenario.links)
    paths = dict(nx.all_pairs_shortest_path(graph))
    return len(played.reviews) * 2 * (len(index) - 1) + sum(
        len({node for to in message["to"] for node in paths[message["sender"]][to][:-1]})
        for message in played.messages
        if message["kind"] in ENTRY_BYTES and not message.get("silent")
    )


class Recorded:
    """A run's own summary, beside the figures that its packets and messages give."""

    def __init__(self, folder, scenario, **options):
        scenario = qwdr.load(scenario, **options)
        self.folder = folder
        self.summary = qwdr.run(scenario, engine="memory", record=True, out=folder)
        self.played = played = Playback(scenario, folder)
        self.delays = {
            name: [delay for slot, delay in packets.delivered if slot >= WARMUP]
            for name, packets in played.flows.items()
        }
        self.mean_delay = fmean(delay for delays in self.delays.values() for delay in delays)
        self.parts = {name: self._parts(name) for name in played.flows}
        self.flows = {name: self._flow(name, scenario.load) for name in played.flows}
        self.control = costs(played.messages)
        self.transmissions = transmissions(scenario, played)
        self.messages = sum(cost["messages"] for cost in self.control.values())
        self.bytes = sum(cost["bytes"] for cost in self.control.values())

    def _parts(self, name):
        """Delays in 40 equal parts of the time after warm-up, with the long waits in the last."""
        packets, parts = self.played.flows[name], [[] for _ in range(40)]
        for slot, delay in packets.delivered:
            if slot >= WARMUP:
                parts[40 * (slot - WARMUP) // (SLOTS - WARMUP)].append(delay)
        mean = fmean(self.delays[name])
        parts[-1] += [wait for wait in packets.waits if wait > mean]
        return parts

    def _outages(self, name):
        """Streaks of slots of birth with no packet in time. This plant's drops are scattered."""
        packets, limit = self.played.flows[name], 10 * (FLOWS[name][2] or SLOTS)
        timely = {slot - delay for slot, delay in packets.delivered if delay <= limit}
        born = {slot - delay for slot, delay in packets.delivered}
        born |= {SLOTS - wait for wait in packets.waits}
        streaks = ([*each] for fine, each in groupby(sorted(born), timely.__contains__) if not fine)
        return tuple(
            {"from": each[0], "to": each[-1] + 1}
            for each in streaks
            if len(each) >= 3 and each[0] < SLOTS - limit
        )

    def _flow(self, name, load):
        packets, delays, parts = self.played.flows[name], self.delays[name], self.parts[name]
        _, rate, target = FLOWS[name]
        start = min(review["slot"] for review in self.played.reviews if review["slot"] >= WARMUP)
        through, lost = (
            sum(slot >= start for slot, _ in each) for each in (packets.delivered, packets.dropped)
        )
        early, late = ([d for part in half for d in part] for half in (parts[:20], parts[20:]))
        sd, skewness = formulas.shape(early + late)
        return {
            "name": name,
            "arrived": packets.arrived,
            "delivered": len(packets.delivered),
            "queued": len(packets.waits),
            "dropped": len(packets.dropped),
            "stranded": 0,
            "expired": 0,
            "retried": 0,
            "cut_off": False,
            "outages": self._outages(name),
            **dict.fromkeys(("reordered", "deadline", "reliability")),
            **dict.fromkeys(("on_time", "on_time_ci95", "lateness")),
            "offered_rate": rate * load,
            "rate_unit": None,
            "rate_scale": 1,
            "throughput": len(delays) / (SLOTS - WARMUP),
            "delivery_ratio": through / (through + lost),
            "max_loss": 0.01,
            "target_delay": target,
            "mean_delay": fmean(delays),
            "mean_delay_ms": fmean(delays) * MS,
            "p95_delay": formulas.percentile(delays, 95),
            "p99_delay": formulas.percentile(delays, 99),
            "jitter": formulas.percentile(delays, 99) - min(delays),
            "copies": 0,
            "mean_delay_with_queued": fmean(early + late),
            "delay_sd": sd,
            "delay_skewness": skewness,
            "delay_trend": fmean(late) - fmean(early),
        }
