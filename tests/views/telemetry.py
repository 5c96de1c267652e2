"""A coordinator's frames, made to order."""

from dataclasses import replace

from qwdr_broker.frames import FlowProgress, Outline, Progress, codec
from qwdr_broker.topics import Topics


def outline(nodes=("a", "b", "c"), flows=("voice",), **changes):
    """A line of nodes with no positions. Flow f takes hop f, and every len(flows)th after it."""
    links = tuple((i, i + 1) for i in range(len(nodes) - 1))
    elements = tuple((a, b, a % len(flows)) for a, b in links)
    places = tuple((node, None, None) for node in nodes)
    made = Outline("one", "line", "qwdr", 1, 1000, None, places, links, tuple(flows), elements)
    return replace(made, **changes)


def progress(of, slot, **changes):
    each = len(of.elements)
    flows = tuple(FlowProgress(slot, 3.0 + f, 4.0, 3.5) for f in range(len(of.flows)))
    queues, schedule, control = (5,) * each, (2**61 + 1,) * each, {"beta_ex": 6.0}
    made = Progress(of.incarnation, "running", slot, slot, (), queues, schedule, flows, control)
    return replace(made, **changes)


def published(frame, run="r"):
    """(topic, payload)."""
    topics = Topics(run)
    topic = topics.outline if isinstance(frame, Outline) else topics.progress
    return topic, codec(type(frame)).dump_json(frame)
