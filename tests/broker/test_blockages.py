"""Topics that carry nothing, with no word from the broker, on a bus with a clock of its own."""

import pytest

from qwdr_broker.topics import Topics, worker_id
from qwdr_scenarios.errors import InputError
from tests.broker.parties import Parties

TOPICS, A, BC = Topics("r"), worker_id("a"), worker_id("bc")
COORDINATOR = "the coordinator (account 'clock')"
FIRST, SECOND = "node a (account 'one')", "nodes b, c (account 'two')"


def with_accounts():
    parties = Parties(run="r")
    for party, name in zip(parties.everyone, ["clock", "one", "two"], strict=True):
        party.account = f"account {name!r}"
    return parties


@pytest.mark.parametrize(
    ("topic", "reader", "between", "from_review"),
    [
        (TOPICS.heartbeat, 1, f"{COORDINATOR} to {FIRST}", 0),
        (TOPICS.setup(BC), 2, f"{COORDINATOR} to {SECOND}", 0),
        (TOPICS.tick, 1, f"{COORDINATOR} to {FIRST}", 0),
        (TOPICS.tick, 2, f"{COORDINATOR} to {SECOND}", 3),
        (TOPICS.of_worker(A, "air"), 2, f"{FIRST} to {SECOND}", 0),
        (TOPICS.of_worker(BC, "air"), 2, f"{SECOND} to {SECOND}", 3),
        (TOPICS.of_worker(BC, "reports"), 0, f"{SECOND} to {COORDINATOR}", 3),
    ],
)
def test_the_coordinator_names_the_topic_and_both_accounts(
    topic, reader, between, from_review, caplog
):
    parties = with_accounts()

    def carry(on, payload, to):
        review = parties.session.clock.review
        if on == topic and to is parties.everyone[reader]:
            return None if review is None or review.review >= from_review else payload
        # Or the run would end before its heartbeats were missed.
        return None if (topic, on) == (TOPICS.heartbeat, TOPICS.setup(A)) else payload

    assert parties.on_bus(carry) < 17
    assert isinstance(parties.session.error, InputError)
    assert str(parties.session.error).startswith(f"nothing on {topic} gets from {between};")
    assert caplog.messages == [str(parties.session.error)]


def test_a_worker_that_the_coordinator_cannot_hear_says_so():
    parties, topic = with_accounts(), TOPICS.of_worker(A, "status")
    worker = parties.workers[0]
    assert parties.on_bus(lambda on, payload, _: on != topic and payload, until=worker) < 12
    assert f"{topic} gets from this worker (account 'one') to {COORDINATOR}" in str(worker.error)


def test_a_coordinator_that_hears_nothing_at_all_says_so():
    parties = with_accounts()
    assert parties.on_bus(lambda *_: None) < 12
    assert f"nothing on {TOPICS.heartbeat} gets from {COORDINATOR}" in str(parties.session.error)


@pytest.mark.parametrize("slow_from", [TOPICS.setup(A), TOPICS.tick])
def test_a_slow_link_is_not_taken_for_a_blocked_topic(slow_from, caplog):
    parties, held = with_accounts(), []
    worker = parties.workers[0]

    def carry(topic, payload, reader):
        now = parties.published[-1][0]
        if now < 1 and topic.endswith("/status"):
            return None
        if reader is worker and now < 40 and (held or topic == slow_from):
            held.append((topic, payload))
            return None
        while reader is worker and held:
            worker.receive(*held.pop(0), now)
        return payload

    assert parties.on_bus(carry) > 40
    parties.check_result()
    assert not caplog.messages
