"""The in-memory bus: the same messages as over MQTT, handed straight to their addressees."""

from collections import deque
from collections.abc import Callable, Sequence

from broker.messages import AgentMessage, Report, Review

Receiver = Callable[[AgentMessage | Review], Sequence[AgentMessage | Report]]


def hold_review(review: Review, agents: Sequence[Receiver]) -> list[Report]:
    """Announce a review, and deliver messages until there are none left."""
    reports = []
    pending = deque(message for receive in agents for message in receive(review))
    while pending:
        message = pending.popleft()
        if isinstance(message, Report):
            reports.append(message)
        else:
            for node in message.to:
                pending += agents[node](message)
    return reports
