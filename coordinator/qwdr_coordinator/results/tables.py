"""The CSV tables of a stored run."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from qwdr_coordinator.results.digest import Hashes, by_review
from qwdr_coordinator.results.statistics import FIELD, Statistics
from qwdr_coordinator.window import Window
from qwdr_scenarios.arrays import Floats, Ints

SERIES = {
    "flows.csv": "slot,slots,flow,arrived,delivered,dropped,mean_backlog,mean_delay,weight\n",
    "nodes.csv": "slot,slots,node,sent,dropped,mean_backlog,utilisation\n",
    "digests.csv": "review,slot,length,backlog,digest,node_digests\n",
}
"""The headers of the tables that grow as the run goes."""
STATE = "state.csv"  # It grows too, if the policy names any state to plot.


def as_text(name: str) -> str:
    """A name that a spreadsheet would take for a formula gets an apostrophe before it."""
    return (
        f"'{name}" if re.match(r"\s*[=+\-@']", name) and not re.fullmatch(r"-\d+", name) else name
    )


def to_csv(rows: Iterable[Iterable[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


class Tables:
    def __init__(self, statistics: Statistics) -> None:
        network = statistics.network
        self._statistics = statistics
        self._flows = [as_text(flow.name) for flow in network.scenario.flows]
        self._nodes = [as_text(node) for node in network.ids]
        self._transmitter = np.array([element.transmitter for element in network.elements])
        self._receiver = np.array([element.receiver for element in network.elements])

    def series(self, window: Window, by_node: Hashes) -> dict[str, bytes]:
        plotted = self._statistics.network.traits.plotted
        return ({STATE: self._state_rows(window)} if plotted else {}) | {
            "flows.csv": self._flow_rows(window),
            "nodes.csv": self._node_rows(window),
            "digests.csv": _digest_rows(window, by_node),
        }

    def totals(self) -> dict[str, bytes]:
        statistics = self._statistics
        counts, slots = (
            dict(zip(FIELD, statistics.counters.T, strict=True)),
            max(1, statistics.slot),
        )
        elements = _rows(
            [self._nodes[node] for node in self._transmitter],
            [self._nodes[node] for node in self._receiver],
            [self._flows[flow] for flow in statistics.flow_of],
            *(counts[name].tolist() for name in ("sent", "dropped", "lost", "collisions")),
            _rounded(statistics.packet_slots / slots),
            _rounded(counts["busy_slots"] / slots),
        )
        flow, delay, packets = statistics.histograms.rows().tolist()
        header = (
            b"transmitter,receiver,flow,sent,dropped,lost,collisions,mean_backlog,utilisation\n"
        )
        return {
            "elements.csv": header + elements,
            "delays.csv": b"flow,delay,packets\n"
            + _rows([self._flows[f] for f in flow], delay, packets),
        }

    def _state_rows(self, window: Window) -> bytes:
        network, end = self._statistics.network, int(window.slots[-1])
        rows: list[Iterable[Any]] = []
        if window.slots[0] == 0:
            rows.append(("slot", "name", "node", "receiver", "flow", "value"))
        for node, state in enumerate(window.agents()):
            for name in network.traits.plotted if state else ():
                assert state
                if name.startswith("node."):
                    value = state.node[name.removeprefix("node.")]
                    rows.append((end, name, self._nodes[node], "", "", float(value)))
                for e, value in zip(
                    network.owned[node], state.elements.get(name, ()), strict=False
                ):
                    place = self._nodes[node], self._nodes[e.receiver], self._flows[e.flow]
                    rows.append((end, name, *place, float(value)))
        return to_csv(rows)

    def _flow_rows(self, window: Window) -> bytes:
        statistics, count = self._statistics, len(self._flows)
        counts = dict(zip(FIELD, window.counters.T, strict=True))
        end, slots = int(window.slots[-1]), int(window.slots[-1] - window.slots[0])
        _, flow, _, delay, packets = window.deliveries
        delivered, (delays, weights) = np.zeros(count, np.int64), np.zeros((2, count))
        np.add.at(delivered, flow, packets)
        np.add.at(delays, flow, delay * packets.astype(float))
        np.maximum.at(weights, statistics.flow_of, window.weights)
        means = _rounded(delays / np.maximum(delivered, 1))
        return _rows(
            [end] * count,
            [slots] * count,
            self._flows,
            statistics.by_flow(counts["arrived"]).tolist(),
            delivered.tolist(),
            statistics.dropped(window.counters).tolist(),
            _rounded(statistics.by_flow(counts["packet_slots"]) / slots),
            [mean or None for mean in means],
            _rounded(weights),
        )

    def _node_rows(self, window: Window) -> bytes:
        count = len(self._nodes)
        end, slots = int(window.slots[-1]), int(window.slots[-1] - window.slots[0])

        def total(field: str, at: Ints = self._transmitter) -> Ints:
            totals = np.zeros(count, np.int64)
            np.add.at(totals, at, window.counters[:, FIELD[field]])
            return totals

        return _rows(
            [end] * count,
            [slots] * count,
            self._nodes,
            total("sent").tolist(),
            total("dropped").tolist(),
            _rounded(total("packet_slots") / slots),
            _rounded((total("busy_slots") + total("busy_slots", self._receiver)) / slots),
        )


def _digest_rows(window: Window, by_node: Hashes) -> bytes:
    columns = (
        window.slots[:-1].tolist(),
        np.diff(window.slots).tolist(),
        window.queues.sum(axis=1).tolist(),
        by_review(window, by_node).tolist(),
        (by_node >> np.uint64(32)).astype(">u4"),
    )
    return "".join(
        f"{review},{slot},{length},{backlog},#{digest:016x},{nodes.tobytes().hex(':', 4)}\n"
        for review, (slot, length, backlog, digest, nodes) in enumerate(
            zip(*columns, strict=True), window.first_review
        )
    ).encode()


def _rows(*columns: Sequence[Any]) -> bytes:
    return to_csv(zip(*columns, strict=True))


def _rounded(values: Floats) -> list[float]:
    return list(values.round(4).tolist())
