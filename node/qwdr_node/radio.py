"""How an agent's steps send messages and wait for them."""

from collections.abc import Generator, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from qwdr_broker.configuration import NodeConfig
from qwdr_broker.messages import CONTROL_KINDS, RELEASED_KINDS, AgentMessage, Report, Review
from qwdr_scenarios.network.draws import Stream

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


class Radio:
    """Collects and counts what one agent sends."""

    def __init__(self, config: NodeConfig) -> None:
        self.review = Review(0, 0, 1, checkpoint=False, record=False)
        self.outbox: list[AgentMessage | Report] = []
        self.sent: list[AgentMessage] = []
        self._config = config
        self._counts = {kind: [0, 0] for kind in CONTROL_KINDS}

    def send(
        self,
        kind: type[AgentMessage],
        to: tuple[int, ...],
        step: int,
        *entries: Iterable[Any],
        **more: Any,
    ) -> None:
        """`entries` are the message's lists, in order. A message that nobody needs is not sent."""
        if not to:
            return
        lists: list[Any] = [tuple(each) for each in entries]
        message = kind(self.review.review, self._config.node, to, step, *lists, **more)
        self.outbox.append(message)
        if self.review.record:
            self.sent.append(message)
        if counts := self._counts.get(message.kind):
            counts[0] += 1
            counts[1] += sum(map(len, lists))

    def misses(self, purpose: str, count: int) -> list[bool]:
        """Which of `count` messages in this review are lost on the air to this agent.

        The emulation still delivers them, so that no phase ends by a timeout. The agent ignores
        what they say.
        """
        if not self._config.control_loss:
            return [False] * count
        return list(missed(self._config, purpose, count, self.review.slot, 1)[0].tolist())

    def take_counts(self) -> tuple[tuple[int, int], ...]:
        counts = [(messages, entries) for messages, entries in self._counts.values()]
        while len(counts) > RELEASED_KINDS and not counts[-1][0]:
            counts.pop()
        self._counts = {kind: [0, 0] for kind in CONTROL_KINDS}
        return tuple(counts)
