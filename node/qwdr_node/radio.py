"""How an agent's steps send messages and wait for them, and what that costs on the air.

One mini-slot carries one transmission over one hop, to all the sender's neighbours. A message for
nodes further away is relayed along a tree of shortest paths, and each relay is one more
transmission. Each agent keeps a logical clock, in the manner of Lamport, which counts mini-slots
from the start of the review. Sending takes the next mini-slot, and using a message moves the clock
on to the mini-slot in which it arrived. The largest clock at the end of the review is thus its
longest chain of dependent transmissions. Nothing ever clashes, so both figures are lower bounds.

`Radio` sends and counts one agent's messages. Array loops send nothing: they read the sender's
value from an array, and count in `Air` the message that would have carried it.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from qwdr_broker.configuration import NodeConfig
from qwdr_broker.messages import (
    CONTROL_KINDS,
    RELEASED_KINDS,
    AgentMessage,
    Gradient,
    Report,
    Review,
)
from qwdr_scenarios.arrays import Ints
from qwdr_scenarios.draws import Stream

_T = TypeVar("_T")
Key = tuple[str, int, int]  # (kind, step, sender)
Steps = Generator[Sequence[Key], list[Any], _T]
"""Part of a review. It yields the keys of the messages that it needs, and is resumed with them."""


def keys(kind: str, step: int, senders: Iterable[int]) -> list[Key]:
    return [(kind, step, sender) for sender in senders]


def missed(
    config: NodeConfig, purpose: str, count: int, slot: int, slots: int
) -> NDArray[np.bool_]:
    """[slot, message]: whether a node would miss it, in a review that began at that slot."""
    draws = Stream(config.seed, "control", purpose, config.id).uniform(slot * count, slots * count)
    return draws.reshape(slots, count) < config.control_loss


class Paths(dict[tuple[int, ...], tuple[int, ...]]):
    """From one node to those that it talks to. It maps recipients to the relays needed."""

    def __init__(self, parents: Mapping[int, int]) -> None:
        """`parents` has the node before each, nearest first. One left out is a neighbour."""
        self.parents = parents
        self.delays: dict[int, int] = defaultdict(int)
        """The mini-slots that relaying adds."""
        for node, parent in parents.items():
            self.delays[node] = self.delays[parent] + 1 if parent in parents else 0

    def __missing__(self, to: tuple[int, ...]) -> tuple[int, ...]:
        relays = set()
        for node in to:
            while (node := self.parents.get(node, -1)) in self.parents:
                relays.add(node)
        return self.setdefault(to, tuple(relays))


class Radio:
    """Collects and counts what one agent sends."""

    def __init__(self, config: NodeConfig, parents: Mapping[int, int] | None = None) -> None:
        self.outbox: list[AgentMessage | Report] = []
        self.quiet = False
        """Whether backlogs and gradients of 0 go unsaid."""
        self._config, self._node, self.paths = config, config.node, Paths(parents or {})
        self._counts = {kind: [0, 0] for kind in CONTROL_KINDS}
        self.begin(Review(0, 0, 1, checkpoint=False, record=False))

    def begin(self, review: Review) -> None:
        self.review, self.clock, self._own = review, 0, 0
        self.sent: list[AgentMessage] = []
        self._relays: list[int] = []

    def send(
        self,
        kind: type[AgentMessage],
        to: tuple[int, ...],
        step: int,
        entries: Iterable[Any],
        *lists: Iterable[Any],
        timed: bool = True,
        **more: Any,
    ) -> None:
        """`lists` and `more` are its other fields. A message that nobody needs is not sent."""
        if not to:
            return
        make: Callable[..., AgentMessage] = kind
        if lists or more:
            message = make(
                self.review.review, self._node, to, step, tuple(entries), *map(tuple, lists), **more
            )
        else:  # the same, but much quicker
            message = make(self.review.review, self._node, to, step, tuple(entries))
        self.outbox.append(message)
        if self.review.record:
            self.sent.append(message)
        if counts := self._counts.get(message.kind):
            if timed:
                message.clock = self.clock = self.clock + 1
            if not message.silent:
                counts[0] += 1
                counts[1] += len(message.entries)
                if kind is Gradient:
                    counts[1] += len(message.shares) + len(message.prices)  # type: ignore[union-attr]
                self._own += 1
                self._relays += self.paths[to]

    def tell(self, kind: type[AgentMessage], to: tuple[int, ...], entries: Iterable[Any]) -> None:
        """Send (index, value) entries. Silence takes a mini-slot too, as hearers must wait."""
        if self.quiet:
            said = [entry for entry in entries if entry[1]]
            self.send(kind, to, 0, said, silent=not said)
        else:
            self.send(kind, to, 0, entries)

    def misses(self, purpose: str, count: int) -> list[bool]:
        """Which of `count` messages in this review are lost on the air to this agent.

        The emulation still delivers them, so that no phase ends by a timeout. The agent ignores
        what they say.
        """
        if not self._config.control_loss:
            return [False] * count
        return list(missed(self._config, purpose, count, self.review.slot, 1)[0].tolist())

    @property
    def transmissions(self) -> int:
        """In this review, with the relays."""
        return self._own + len(self._relays)

    def relayed(self) -> tuple[tuple[int, int], ...]:
        """As `Report.relayed`."""
        return tuple(sorted(Counter(self._relays).items())) if self._config.counts_energy else ()

    def take_counts(self) -> tuple[tuple[int, int], ...]:
        counts = [(messages, entries) for messages, entries in self._counts.values()]
        while len(counts) > RELEASED_KINDS and not counts[-1][0]:
            counts.pop()
        self._counts = {kind: [0, 0] for kind in CONTROL_KINDS}
        return tuple(counts)


class Air(NamedTuple):
    """The whole network's control messages. A row is a message that a review may need."""

    quiet: bool
    kind: Ints  # by row: a place in CONTROL_KINDS
    sender: Ints
    entries: Ints  # by row; below 0 if nothing is sent in this review
    transmissions: Ints
    first: Ints  # by row, into `recipient` and `delay`
    recipient: Ints
    delay: Ints
    clock: Ints  # by node
    sent_at: Ints
    chain: Ints  # [(before, after), node]: the clocks around a solver's last messages
    missed: Any  # by column: whether a recipient misses a message in this review; never column 0
    counts: Ints  # [kind, (messages, entries)]
    transmitted: Ints  # one number
    departures: Ints  # by row: how often it was sent
    by_node: Ints  # the transmissions of messages that have no row


def send(air: Air, row: int, entries: int, timed: bool) -> None:
    """One node sends. If that is `timed`, its recipients wait for it before they next send."""
    if air.first[row + 1] > air.first[row]:
        _depart(air, row, entries, False)
        if timed:
            _reach(air, row)


def exchange(air: Air, first_row: int, quiet: bool) -> None:
    """Every node sends one message, and then hears the others."""
    end = first_row + len(air.clock)
    rows = range(first_row, end if air.first[end] > air.first[first_row] else 0)
    for row in rows:
        if air.first[row + 1] > air.first[row] and air.entries[row] >= 0:
            _depart(air, row, air.entries[row], quiet and air.entries[row] == 0)
    for row in rows:
        if air.entries[row] >= 0:
            _reach(air, row)


def begin_chain(air: Air) -> bool:
    """Whether a solver's messages need timing. From the same clocks, they end as they last did."""
    differs = False
    for node, clock in enumerate(air.clock):
        differs |= air.chain[0, node] != clock
        air.chain[0, node] = clock
    return differs


def end_chain(air: Air, timed: bool) -> None:
    for node, clock in enumerate(air.clock):
        air.clock[node] = air.chain[1, node] = clock if timed else air.chain[1, node]


def _depart(air: Air, row: int, entries: int, silent: bool) -> None:
    sender = air.sender[row]
    air.clock[sender] += 1
    air.sent_at[sender] = air.clock[sender]
    if not silent:
        air.counts[air.kind[row], 0] += 1
        air.counts[air.kind[row], 1] += entries
        air.transmitted[0] += air.transmissions[row]
        air.departures[row] += 1


def _reach(air: Air, row: int) -> None:
    sent_at = air.sent_at[air.sender[row]]
    for i in range(air.first[row], air.first[row + 1]):
        node = air.recipient[i]
        air.clock[node] = max(air.clock[node], sent_at + air.delay[i])
