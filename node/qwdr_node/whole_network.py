"""What the array loops are made from: the whole network, and what each agent would be told."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from qwdr_broker.configuration import NodeConfig, ScheduleConfiguration
from qwdr_broker.messages import CONTROL_KINDS, AgentMessage, kind_of
from qwdr_node.indices import NONE, flatten, ints, zeros
from qwdr_node.neighbourhood import Neighbourhood
from qwdr_node.radio import Air, Paths
from qwdr_scenarios.arrays import Ints
from qwdr_scenarios.network.graph import Network

_A = TypeVar("_A", bound=ScheduleConfiguration)
Sent = tuple[int, tuple[int, ...], int]  # (sender, recipients, entries)


class Graph(NamedTuple):
    """The network as arrays. They are by element, unless they say otherwise."""

    owner: Ints
    receiver: Ints
    flow: Ints
    link: Ints
    downstream: Ints  # the queue that its packets join, or NONE at the destination
    destination: Ints  # by flow
    routed: Ints  # the elements of fixed routes
    shared: Ints  # and the others


class WholeNetwork:
    """Each stage and schedule makes its own arrays from this, and lists its messages here.

    Who talks to whom is read from the agents' own neighbourhoods, so that it is written once.
    """

    def __init__(
        self,
        network: Network,
        configs: Sequence[NodeConfig],
        relays: Iterable[Mapping[int, int]],
        schedules: Sequence[ScheduleConfiguration],
    ) -> None:
        self.network, self.configs, self._schedules = network, configs, schedules
        self.nears, self.paths = list(map(Neighbourhood, configs)), list(map(Paths, relays))
        self.loses_control = bool(network.scenario.control_loss)
        self.losses: list[tuple[NodeConfig, str, int]] = []
        """(recipient, purpose, messages in a review), for the columns of `Air.missed` after 0."""
        self._columns, self._kinds, self._rows = 1, list[int](), list[Sent]()
        elements = network.elements
        self.graph = Graph(
            owner=ints(e.transmitter for e in elements),
            receiver=ints(e.receiver for e in elements),
            flow=ints(e.flow for e in elements),
            link=ints(e.link for e in elements),
            downstream=ints(NONE if e.downstream is None else e.downstream for e in elements),
            destination=ints(network.destinations),
            routed=ints(e.index for e in network.routed),
            shared=ints(e.index for e in elements if e.shared),
        )

    def configuration(self, kind: type[_A]) -> _A:
        return next(each for each in self._schedules if isinstance(each, kind))

    def add_messages(self, kind: type[AgentMessage], sent: Iterable[Sent]) -> int:
        """Give each a row of `Air`, and return the first. `exchange` needs one for every node."""
        first = len(self._rows)
        self._rows += sent
        self._kinds += [CONTROL_KINDS.index(kind_of(kind))] * (len(self._rows) - first)
        return first

    def add_losses(self, purpose: str, counts: Iterable[int]) -> list[int]:
        """`counts` has how many messages each agent asks `Radio.misses` about.

        Returns each node's first column of `Air.missed`, or 0 if it never misses any.
        """
        first = [0] * len(self.configs)
        for config, count in zip(self.configs, counts, strict=True) if self.loses_control else ():
            if count:
                self.losses.append((config, purpose, count))
                first[config.node], self._columns = self._columns, self._columns + count
        return first

    def air(self, quiet: bool) -> Air:
        """Call it when all messages and losses have been added."""
        rows, paths, nodes = self._rows, self.paths, len(self.configs)
        first, recipients = flatten(to for _, to, _ in rows)
        return Air(
            quiet=quiet,
            kind=ints(self._kinds),
            sender=ints(sender for sender, _, _ in rows),
            entries=ints(entries for _, _, entries in rows),
            transmissions=ints(1 + len(paths[sender][to]) for sender, to, _ in rows),
            first=ints(first),
            recipient=ints(recipients),
            delay=ints(paths[sender].delays[node] for sender, to, _ in rows for node in to),
            clock=zeros(nodes),
            sent_at=zeros(nodes),
            chain=np.full((2, nodes), NONE, np.int64),
            missed=np.zeros(self._columns, np.bool_),
            counts=np.zeros((len(CONTROL_KINDS), 2), np.int64),
            transmitted=zeros(1),
            departures=zeros(len(rows)),
            by_node=zeros(nodes),
        )

    def transmitters(self) -> Ints:
        """The sender and the relays of each row of `Air` in turn."""
        return ints(n for sender, to, _ in self._rows for n in (sender, *self.paths[sender][to]))
