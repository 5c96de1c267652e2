"""A scheduler's elements and nodes as arrays of records, and its stages as machine code."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qwdr.fast.arrays import Program
from qwdr.fast.machine_code import Built, address_of
from qwdr_broker.configuration import NodeConfig
from qwdr_broker.messages import AgentState
from qwdr_node.policies.declaration import Declaration, Record
from qwdr_node.policies.inheritance import body_of
from qwdr_node.policies.running import agent_state, first_values, heard_fields
from qwdr_node.reach import reached
from qwdr_node.views import find_gradient
from qwdr_scenarios.arrays import Ints

_DTYPES = {int: np.int64, float: np.float64, bool: np.bool_}


class Stage(NamedTuple):
    function: Callable[..., None]
    at_node: bool
    heard: np.dtype[Any] | None


def record_dtype(record: Record, names: Sequence[str] | None = None) -> np.dtype[Any]:
    """Each field has a word of its own, so that the kernel can copy any without knowing it."""
    names = list(names or record.kinds)
    layout: Any = {
        "names": names,
        "formats": [_DTYPES[record.kinds[name]] for name in names],
        "offsets": [8 * i for i in range(len(names))],
        "itemsize": 8 * len(names),
    }
    dtype: np.dtype[Any] = np.dtype(layout, align=True)
    return dtype


class Records:
    def __init__(
        self,
        declared: Declaration,
        configs: Sequence[NodeConfig],
        saved: Sequence[AgentState | None],
    ) -> None:
        """`configs` are by node."""
        self._declared, self._configs = declared, configs
        options = declared.options(configs[0].policy)
        self.nodes = np.zeros(len(configs), record_dtype(declared.node))
        self.elements = np.zeros(
            sum(len(c.outgoing) for c in configs), record_dtype(declared.element)
        )
        for config, state in zip(configs, saved or [None] * len(configs), strict=True):
            node, *elements = first_values(declared, config, options, state)
            self.nodes[config.node] = tuple(node.values())
            for values in elements:
                self.elements[values["index"]] = tuple(values.values())
        self.elements["_node"] = (
            self.nodes.ctypes.data + self.nodes.itemsize * self.elements["transmitter"]
        )

    def states(self) -> tuple[AgentState | None, ...]:
        declared = self._declared
        if not declared.element.state and not declared.node.state:
            return ()
        return tuple(
            agent_state(
                declared, self.nodes[c.node], self.elements[[o.element for o in c.outgoing]]
            )
            for c in self._configs
        )

    def program(self, heard_first: Ints, heard: Ints, heard_miss: Ints) -> Program:
        declared, rounds = self._declared, self._declared.rounds
        stages, columns, kind = [], [], None
        for each in rounds:
            stages.append(Stage(each.function, each.at_node, kind))
            record = declared.node if each.at_node else declared.element
            names = heard_fields(each) if each.publishes else ()
            kind = record_dtype(record, names) if names else None
            columns.append([list(record.kinds).index(name) for name in names])
        widest = max(map(len, columns), default=0)
        most = max(len(self.nodes), len(self.elements))
        return Program(
            gradient=self._address(Stage(find_gradient, False, None)),
            rounds=np.array(
                [
                    (self._address(stage), stage.at_node, len(published))
                    for stage, published in zip(stages, columns, strict=True)
                ],
                np.int64,
            ).reshape(-1, 3),
            columns=np.array(
                [row + [0] * (widest - len(row)) for row in columns], np.int64
            ).reshape(len(rounds), widest),
            elements=_words(self.elements),
            nodes=_words(self.nodes),
            views=_given(self.elements, declared.element),
            node_views=_given(self.nodes, declared.node),
            published=np.zeros((most, widest), np.int64),
            inbox=np.zeros(most * widest, np.int64),
            heard_first=heard_first,
            heard=heard,
            heard_miss=heard_miss,
        )

    def _address(self, stage: Stage) -> int:
        declared = self._declared
        sources = (
            declared.used | reached(stage.function),
            {
                (record is declared.node, name): (type(value).__name__, body_of(value))
                for (record, name), value in declared.members.items()
            },
            [
                {key: (type(value).__name__, body_of(value)) for key, value in members.items()}
                for members in declared.inherited.values()
            ],
            (declared.cls.weight, declared.cls.pressure, declared.cls.__module__),
            (stage, self.elements.dtype, self.nodes.dtype),
        )
        return address_of(sources, partial(_build, declared, stage))


def _build(declared: Declaration, stage: Stage) -> Built:
    from qwdr.fast.compile_policy import build_stage

    return build_stage(declared, stage)


def _words(records: Any) -> Ints:
    return np.ndarray((len(records), records.itemsize // 8), np.int64, records)


def _given(records: Any, record: Record) -> Any:
    """The fields that every scheduler has, so that one compiled kernel serves them all."""
    dtype = record_dtype(record, list(record.given))
    return np.ndarray(len(records), dtype, records, strides=records.strides)
