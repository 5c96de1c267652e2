"""The in-memory bus: the same messages as over MQTT, handed straight to their addressees."""

from collections.abc import Callable, Sequence

from qwdr_broker.messages import AgentMessage, Report, Review

Receiver = Callable[[AgentMessage | Review], Sequence[AgentMessage | Report]]


def hold_review(review: Review, agents: Sequence[Receiver]) -> list[Report]:
    """Announce a review, and deliver messages until there are none left.

    Any order gives the same result. Newest first stays among a few agents at a time, which keeps
    a large network's working set in the processor's cache.
    """
    reports = []
    for receive in agents:
        pending = list(receive(review))
        while pending:
            message = pending.pop()
            if message.kind == "report":
                reports.append(message)
            else:
                for node in message.to:
                    if sent := agents[node](message):
                        pending += sent
    return reports
