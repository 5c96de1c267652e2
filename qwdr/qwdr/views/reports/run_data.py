"""A stored run's tables as arrays."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import csv

from qwdr.results.migration import judged_today, measured_of
from qwdr.results.numerals import delay_unit
from qwdr.results.standing import worst_first
from qwdr.results.stored import StoredRun
from qwdr.studies.explanation.diagnosis import featured
from qwdr.studies.explanation.explanation import FlowDiagnosis
from qwdr.studies.explanation.outage_causes import Outages
from qwdr.studies.explanation.waits import Waits
from qwdr.views.reports.maps import DrawnNetwork, Route
from qwdr_coordinator.statistics import LEAST_SHARE, Measured
from qwdr_coordinator.tables import QUEUES, STATE, as_text
from qwdr_scenarios.arrays import Floats
from qwdr_scenarios.network.graph import Element

_MOST_DIAGNOSED = 6


class Use(NamedTuple):
    """What one flow did on one link, over the whole run."""

    element: Element
    flow: int
    sent: float
    crossed: float
    utilisation: float


class RunData(DrawnNetwork):
    def __init__(self, stored: StoredRun) -> None:
        stored.require_original_scenario()
        self.stored, self.summary = stored, judged_today(stored)
        self.flows = self.summary.flows
        self.unit, self.scale = delay_unit(self.summary)
        super().__init__(stored.scenario, worst_first(self.summary))

    @cached_property
    def measured(self) -> Measured:
        return measured_of(self.stored, self.network)

    @cached_property
    def diagnoses(self) -> list[FlowDiagnosis]:
        """Of the worst flows."""
        waits, outages, found = Waits(self.network, self.measured), Outages(self.network), []
        for f in featured(self.summary, _MOST_DIAGNOSED):
            flow = waits.of(f, self.flows[f])
            causes = outages.causes(f, self.flows[f], flow.hops)
            found.append(flow.model_copy(update={"outage_causes": causes}))
        return found

    @cached_property
    def series(self) -> dict[str, Floats]:
        """Each column of flows.csv, as [window, flow]."""
        names = ("slot", "slots", "delivered", "mean_backlog", "mean_delay", "weight")
        table = self._read("flows.csv", *names)
        return {name: table[name].to_numpy().reshape(-1, len(self.flows)) for name in names}

    @cached_property
    def uses(self) -> list[Use]:
        """The rows of elements.csv."""
        network = self.network
        flows = {as_text(flow.name): f for f, flow in enumerate(self.flows)}
        ids, shared = [as_text(node) for node in network.ids], len(self.flows)
        elements = {(ids[e.transmitter], ids[e.receiver], e.flow): e for e in network.elements}
        retried = ["retried"] * any(link.retries for link in network.directed_links)
        numbers, names = ("sent", "lost", "utilisation"), ("transmitter", "receiver", "flow")
        table, uses = self._read("elements.csv", *numbers, *retried, text=names), []
        for i, row in enumerate(table.to_pylist()):
            if i < len(network.routed):  # in the network's order
                element, flow = network.routed[i], network.routed[i].flow
            else:
                element = elements[row["transmitter"], row["receiver"], shared]
                flow = flows[row["flow"]]
            crossed = row["sent"] - row["lost"] - row.get("retried", 0)
            uses.append(Use(element, flow, row["sent"], crossed, row["utilisation"]))
        if len(uses) < len(network.routed):
            raise self.stored.damaged("elements.csv", "it does not fit the scenario")
        return uses

    @cached_property
    def shares(self) -> dict[int, Route]:
        """For each dynamic flow, the share of its packets that crossed each link, largest first."""
        found: dict[int, Route] = {f: [] for f in self.network.dynamic}
        for use in sorted(self.uses[len(self.network.routed) :], key=lambda use: -use.crossed):
            if (share := use.crossed / self.flows[use.flow].arrived) >= LEAST_SHARE:
                found[use.flow].append((use.element, share))
        return found

    def route(self, flow: int) -> Route:
        return self.shares[flow] if flow in self.shares else super().route(flow)

    @cached_property
    def busy(self) -> Floats:
        """The share of slots in which each node sent or received."""
        busy = np.zeros(len(self.network.ids))
        for use in self.uses:
            busy[[use.element.transmitter, use.element.receiver]] += use.utilisation
        return busy

    @cached_property
    def backlog(self) -> Floats:
        """Each node's mean, over all its queues."""
        network, backlog = self.network, np.zeros(len(self.network.ids))
        held = self._read("elements.csv", "mean_backlog")["mean_backlog"].to_numpy()
        for element, packets in zip(network.routed, held, strict=False):
            backlog[element.transmitter] += packets
        if network.dynamic:
            index = {as_text(node): i for node, i in network.index.items()}
            for row in self._read(QUEUES, "mean_backlog", text=["node"]).to_pylist():
                backlog[index[row["node"]]] += row["mean_backlog"]
        return backlog

    def state(self) -> Iterator[tuple[str, Floats, Floats]]:
        """Each name in state.csv, with its windows' slots and its values as [window, holder]."""
        mark = self.stored.manifest.files.get(STATE)
        if not mark or not mark.bytes:
            return
        table = self._read(STATE, "slot", "value", text=["name"])
        for name in table["name"].unique().to_pylist():
            rows = table.filter(table["name"].to_numpy() == name)
            slots = np.unique(rows["slot"].to_numpy())
            yield name, slots, rows["value"].to_numpy().reshape(len(slots), -1)

    def histogram(self, flow: int) -> tuple[Floats, Floats]:
        """The delays that occurred, in order, and the packets that had each."""
        table = self._delays
        rows = table.filter(table["flow"].to_numpy() == as_text(self.flows[flow].name))
        return rows["delay"].to_numpy(), rows["packets"].to_numpy()

    @cached_property
    def _delays(self) -> pa.Table:
        return self._read("delays.csv", "delay", "packets", text=["flow"])

    def _read(self, name: str, *numbers: str, text: Sequence[str] = ()) -> pa.Table:
        types = dict.fromkeys(numbers, pa.float64()) | dict.fromkeys(text, pa.string())
        # A series may have grown, or been cut off in mid-line, since the run last noted it.
        mark = self.stored.manifest.files.get(name) if name in ("flows.csv", STATE) else None
        try:
            with (self.stored.path / name).open("rb") as file:
                content = file.read(mark.bytes if mark else -1)
            options = csv.ConvertOptions(column_types=types, include_columns=list(types))
            return csv.read_csv(pa.BufferReader(content), convert_options=options)
        except (OSError, pa.ArrowException):
            raise self.stored.damaged(name, "it cannot be read") from None
