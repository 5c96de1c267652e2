"""A scenario that release 0.1.0 wrote, and all that crossed the broker in one of its runs."""

import gzip
import json
import re
from pathlib import Path

import qwdr
from qwdr_broker.frames import (
    Batch,
    Heartbeat,
    Outline,
    Progress,
    Reports,
    Setup,
    Status,
    Stop,
    Tick,
    codec,
)
from qwdr_broker.topics import Topics
from qwdr_node.worker import Worker

FOLDER = Path(__file__).parent / "formats"
with gzip.open(FOLDER / "protocol-1.jsonl.gz", "rt", encoding="utf-8") as lines:
    HEARD = [(topic, payload.encode()) for topic, payload in map(json.loads, lines)]
TOPICS = Topics(HEARD[0][0].split("/")[1])
FRAMES = {
    "air": Batch,
    "heartbeat": Heartbeat,
    "outline": Outline,
    "progress": Progress,
    "reports": Reports,
    "status": Status,
    "stop": Stop,
    "tick": Tick,
}


def test_a_scenario_with_every_key_opens_whole_and_gives_its_digest():
    file = FOLDER / "scenario-1.json"
    assert holds(qwdr.load(file).document(), json.loads(file.read_text()))
    assert qwdr.run(file, engine="memory").digest == "5f7eec889189e549"


def test_every_frame_is_read_whole():
    kinds = set()
    for topic, payload in HEARD:
        kind = FRAMES.get(topic.rpartition("/")[2], Setup)
        frame = codec(kind).validate_json(payload)
        assert holds(json.loads(codec(kind).dump_json(frame)), json.loads(payload))
        kinds.add(kind)
    assert kinds == {Setup, *FRAMES.values()}


def test_a_worker_among_released_ones_reports_what_the_released_worker_did():
    hello = json.loads(next(payload for topic, payload in HEARD if topic.endswith("/status")))
    worker = Worker(hello["nodes"], TOPICS, hello["incarnation"], wait=60)
    published = []
    for topic, payload in HEARD:
        if topic in worker.subscriptions:
            worker.receive(topic, payload, 0.0)
            published += worker.drain()
    channel = TOPICS.of_worker(worker.id, "reports")
    expected = {payload for topic, payload in HEARD if topic == channel}
    assert len(expected) == 18
    ours = {payload for topic, payload in published if topic == channel}
    assert {re.sub(rb',"air":\[\d+,\d+\]', b"", payload) for payload in ours} == expected
    assert worker.done and worker.error is None


def holds(new, old):
    """Whether all of `old` is in `new`, which may have more keys."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old
