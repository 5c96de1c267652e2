"""A stored run's tables as arrays."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pyarrow as pa
from pyarrow import csv

from qwdr.numerals import delay_unit
from qwdr.reports.subject import Subject
from qwdr_coordinator.results.migration import judged_today
from qwdr_coordinator.results.stored import StoredRun
from qwdr_coordinator.results.tables import STATE, as_text
from qwdr_scenarios.arrays import Floats

_URGENCY = {"unstable": 0, "missed": 1, "undecided": 2, "met": 3, None: 4}


class Results(Subject):
    def __init__(self, stored: StoredRun) -> None:
        stored.require_original_scenario()
        self.stored, self.summary = stored, judged_today(stored)
        self.flows = self.summary.flows
        self.unit, self.scale = delay_unit(self.summary)
        super().__init__(stored.scenario, sorted(range(len(self.flows)), key=self._urgency))

    def _urgency(self, f: int) -> tuple[int, float]:
        flow = self.flows[f]
        return _URGENCY[flow.verdict], -(flow.mean_delay or 0) / (flow.target_delay or 1)

    @cached_property
    def series(self) -> dict[str, Floats]:
        """Each column of flows.csv, as [window, flow]."""
        names = ("slot", "slots", "delivered", "mean_backlog", "mean_delay", "weight")
        table = self._read("flows.csv", *names)
        return {name: table[name].to_numpy().reshape(-1, len(self.flows)) for name in names}

    @cached_property
    def elements(self) -> dict[str, Floats]:
        """Columns of elements.csv, whose rows are in the network's order."""
        names = ("sent", "mean_backlog", "utilisation")
        table = self._read("elements.csv", *names)
        if len(table) != len(self.network.elements):
            raise self.stored.damaged("elements.csv", "it does not fit the scenario")
        return {name: table[name].to_numpy() for name in names}

    @cached_property
    def busy(self) -> Floats:
        """The share of slots in which each node sent or received."""
        used = self.elements["utilisation"]
        return np.array([used[list(s)].sum() for s in self.network.sets[: len(self.network.ids)]])

    @cached_property
    def backlog(self) -> Floats:
        """Each node's mean, over all its queues."""
        held = self.elements["mean_backlog"]
        return np.array([sum(held[e.index] for e in owned) for owned in self.network.owned], float)

    def state(self) -> Iterator[tuple[str, Floats, Floats]]:
        """Each name in state.csv, with its windows' slots and its values as [window, holder]."""
        mark = self.stored.manifest.files.get(STATE)
        if not mark or not mark.bytes:
            return
        table = self._read(STATE, "slot", "value", text="name")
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
        return self._read("delays.csv", "delay", "packets", text="flow")

    def _read(self, name: str, *numbers: str, text: str | None = None) -> pa.Table:
        types = dict.fromkeys(numbers, pa.float64()) | ({text: pa.string()} if text else {})
        # A series may have grown, or been cut off in mid-line, since the run last noted it.
        mark = self.stored.manifest.files.get(name) if name in ("flows.csv", STATE) else None
        try:
            with (self.stored.path / name).open("rb") as file:
                content = file.read(mark.bytes if mark else -1)
            options = csv.ConvertOptions(column_types=types, include_columns=list(types))
            return csv.read_csv(pa.BufferReader(content), convert_options=options)
        except (OSError, pa.ArrowException):
            raise self.stored.damaged(name, "it cannot be read") from None
