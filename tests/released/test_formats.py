"""A scenario that each release wrote, and all that crossed the broker in one of its runs."""

import gzip
import json
import re
from pathlib import Path

import pytest

import qwdr
from qwdr.results.stored import as_released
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


@pytest.fixture(params=["protocol-1", "protocol-1-d2ae260"])
def heard(request):
    with gzip.open(FOLDER / f"{request.param}.jsonl.gz", "rt", encoding="utf-8") as lines:
        return [(topic, payload.encode()) for topic, payload in map(json.loads, lines)]


@pytest.mark.parametrize(
    ("name", "digest"),
    [("scenario-1", "5f7eec889189e549"), ("scenario-1-d2ae260", "092c20f4dd5b4372")],
)
def test_a_scenario_opens_whole_and_gives_its_digest(name, digest):
    file = FOLDER / f"{name}.json"
    assert holds(qwdr.load(file).document(), json.loads(file.read_text()))
    # The second has a slow link, which that release wrongly let send without holding the air.
    assert qwdr.run(as_released(qwdr.load(file)), engine="memory").digest == digest


def test_every_frame_is_read_whole(heard):
    kinds = set()
    for topic, payload in heard:
        kind = FRAMES.get(topic.rpartition("/")[2], Setup)
        frame = codec(kind).validate_json(payload)
        assert holds(json.loads(codec(kind).dump_json(frame)), json.loads(payload))
        kinds.add(kind)
    assert kinds == {Setup, *FRAMES.values()}


def test_a_worker_among_released_ones_reports_what_the_released_worker_did(heard):
    topics = Topics(heard[0][0].split("/")[1])
    hello = json.loads(next(payload for topic, payload in heard if topic.endswith("/status")))
    worker = Worker(hello["nodes"], topics, hello["incarnation"], wait=60)
    published = []
    for topic, payload in heard:
        if topic in worker.subscriptions:
            worker.receive(topic, payload, 0.0)
            published += worker.drain()
    channel = topics.of_worker(worker.id, "reports")
    expected = {payload for topic, payload in heard if topic == channel}
    ours = {payload for topic, payload in published if topic == channel}
    if not any(b'"air":' in payload for payload in expected):  # the first release did not count it
        ours = {re.sub(rb',"air":\[\d+,\d+\]', b"", payload) for payload in ours}
    assert len(expected) >= 18 and ours == expected
    assert worker.done and worker.error is None


def holds(new, old):
    """Whether all of `old` is in `new`, which may have more keys."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


@pytest.mark.parametrize("mode", ["validation", "serialization"])
@pytest.mark.parametrize("model", [qwdr.Scenario, qwdr.Summary, qwdr.Sweep])
def test_the_models_give_json_schemas_that_describe_their_fields(model, mode):
    fields = model.model_json_schema(mode=mode)["properties"]
    assert any("description" in field for field in fields.values())
