"""Driving agents by hand."""

from qwdr.engines.memory import agents_of
from qwdr_broker.messages import Report
from qwdr_coordinator.clock import Clock
from qwdr_coordinator.window import Checkpoint
from qwdr_node.policies import find_policy


def play(network, rng=None, start=None, policy=None):
    """Yields (announcement, messages, reports by node) for each review.

    With `rng`, messages and announcements arrive in any order, some of them twice, and some
    copies only in a later review.
    """
    start = start or Checkpoint.empty(network)
    agents = agents_of(network, policy or find_policy(network.scenario.policy.name), start)
    clock = Clock(network, start, record=True, close=lambda window: None)
    late = []
    while review := clock.review:
        pending, late = [*late, *((node, review) for node in range(len(agents)))], []
        messages, reports = [], {}
        while pending:
            node, message = pending.pop(rng.randrange(len(pending)) if rng else 0)
            if rng and rng.random() < 0.2:
                rng.choice([pending, late]).append((node, message))
            for sent in agents[node].receive(message):
                if isinstance(sent, Report):
                    assert reports.setdefault(node, sent) is sent, "it reported twice"
                else:
                    messages.append(sent)
                    pending += [(receiver, sent) for receiver in sent.to]
        assert len(reports) == len(agents), "the review did not end"
        yield review, messages, reports
        for report in reports.values():
            clock.receive(report)


def by_element(network, reports, field):
    owners = dict.fromkeys(element.transmitter for element in network.elements)
    return [value for node in owners for value in getattr(reports[node], field)]


def listed(slots):
    return [slot for slot in range(slots.bit_length()) if slots >> slot & 1]
