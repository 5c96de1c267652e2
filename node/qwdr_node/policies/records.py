"""A scheduler's elements and nodes: objects in an agent, and arrays of records in an array loop."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from qwdr_broker.configuration import NodeConfig
from qwdr_broker.messages import AgentState, Number, QueueState
from qwdr_node.policies.declaration import Declaration, RecordType, Round, fits, place_of
from qwdr_node.policies.randomness import key
from qwdr_scenarios.errors import RunError
from qwdr_scenarios.network.channels import mean_loss, working_rate
from qwdr_scenarios.network.lengths import HOP

_DTYPES = {int: np.int64, float: np.float64, bool: np.bool_}


def heard_fields(sent: Round) -> tuple[str, ...]:
    """Who published is known without being sent."""
    given = ("index",) if sent.at_node else ("index", "transmitter", "receiver")
    return tuple(dict.fromkeys((*given, *sent.publishes)))


def first_values(
    declared: Declaration, config: NodeConfig, options: dict[str, Any], saved: AgentState | None
) -> Iterator[dict[str, Any]]:
    """Every attribute of a node's record, and then of each of its elements'."""
    saved, draws = saved or AgentState(), "_key" in declared.names

    def values(record: RecordType, state: dict[str, Number], **given: float) -> dict[str, Any]:
        known = record.state | {name: options[name] for name in record.options} | state | given
        return {name: kind(known.get(name, 0)) for name, kind in record.kinds.items()}

    yield values(
        declared.node, saved.node, index=config.node, _key=draws and key(config.seed, config.id)
    )
    before: dict[int, int] = {}  # elements so far on each link
    for i, out in enumerate(config.outgoing):
        before[out.receiver] = before.get(out.receiver, 0) + 1
        yield values(
            declared.element,
            {name: column[i] for name, column in saved.elements.items()},
            index=out.element,
            transmitter=config.node,
            receiver=out.receiver,
            loss=mean_loss(out.hop),
            flow=0 if out.shared else out.flow,
            hops=out.hops,
            deadline=out.deadline.slots if out.deadline else 0,
            reliability=out.deadline.reliability if out.deadline else 0.0,
            distance=out.distances[0] / HOP,
            next_distance=out.distances[1] / HOP,
            closer=not out.shared,
            _on_shortest=not out.shared,
            dynamic=out.shared,
            typical_rate=config.typical_rate,
            mean_rate="mean_rate" in declared.names and working_rate(out.hop) * out.rate_factor,
            _key=draws and key(config.seed, config.id, out.hop.receiver, before[out.receiver]),
        )


def agent_state(declared: Declaration, node: Any, elements: Any) -> AgentState | None:
    """The declared state in these records, which are indexed by name."""
    if not declared.element.state and not declared.node.state:
        return None
    return AgentState(
        {name: stored(declared.node, name, node[name]) for name in declared.node.state},
        {
            name: tuple(stored(declared.element, name, each[name]) for each in elements)
            for name in declared.element.state
        },
    )


def instance_of(record: RecordType, values: dict[str, Any]) -> Any:
    instance = object.__new__(record.cls)
    for name, value in values.items():
        setattr(instance, name, value)
    return instance


def stored(record: RecordType, name: str, value: Any) -> Number:
    """As a message or a checkpoint holds it."""
    kind, value = record.kinds[name], value.item() if hasattr(value, "item") else value
    if kind is float:
        return float(value) if math.isfinite(value) else str(float(value))  # type: ignore[return-value]
    if not fits(kind, value):
        wanted = "true or false" if kind is bool else "a whole number within 64 bits"
        raise RunError(
            f"{place_of(record.cls)}: `{name}` is {value}, but must be {wanted}; "
            "convert it, or declare it as a float"
        )
    return kind(value)  # type: ignore[no-any-return]


def record_dtype(record: RecordType, names: Sequence[str] | None = None) -> np.dtype[Any]:
    """Each field has a word of its own, so that a loop can copy any without knowing it."""
    names = list(names or record.kinds)
    layout: Any = {
        "names": names,
        "formats": [_DTYPES[record.kinds[name]] for name in names],
        "offsets": [8 * i for i in range(len(names))],
        "itemsize": 8 * len(names),
    }
    dtype: np.dtype[Any] = np.dtype(layout, align=True)
    return dtype


class RecordArrays:
    def __init__(
        self,
        declared: Declaration,
        configs: Sequence[NodeConfig],
        queues: Sequence[QueueState],
        saved: Sequence[AgentState | None],
    ) -> None:
        """`configs` and `saved` are by node, and `queues` by element."""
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
        self.elements["theta"] = [queue.theta for queue in queues]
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
