"""Notes on settings and varied paths that change nothing."""

import pytest

import qwdr
from tests.networks import line

TARGETED = line(flow={"target_delay": 50})
RADIO = line() | {
    "nodes": [{"id": name, "x": x, "y": 0} for x, name in enumerate("abc")],
    "links": [{"from": "a", "to": "b"}, {"from": "b", "to": "c", "rate": 1}],
    "channel": {"bandwidth": 5},
}


def notes(caplog):
    return [record.getMessage() for record in caplog.records if "no effect" in record.getMessage()]


def swept(caplog, scenario, vary, **options):
    """The notes that came before the first run, and those that came after."""
    seen = []
    qwdr.sweep(
        scenario,
        vary=vary,
        seeds=1,
        processes=1,
        progress=lambda *_: seen.append(notes(caplog)),
        **options,
    )
    return seen[0], notes(caplog)[len(seen[0]) :]


def test_each_path_with_no_effect_is_named_once_and_no_other(caplog):
    vary = {
        "channel.noise": [1, 1000],
        "links.a-b.gain": [1, 2],
        "policy.alpha": [0.1, 0.2],
        "policy.k0": [0.001, 0.002],
        "links.b-c.loss": [0, 0.5],
        "flows.f.max_loss": [0.1, 0.2],
        "flows.f.target_delay": [50, 60],
        "buffer": [1000],
    }
    (channel, gain, alpha), (k0,) = swept(caplog, TARGETED, vary, policies=["tdma"])
    assert "channel.noise" in channel and "no link uses `channel`" in channel
    assert "links.a-b.gain" in gain and "same network" in gain
    assert "policy.alpha" in alpha and "none of these policies reads it" in alpha
    assert "policy.k0" in k0 and "same runs" in k0


def test_paths_that_matter_somewhere_are_not_named(caplog):
    vary = {"channel.noise": [1, 1000], "links.a-b.gain": [1, 9], "policy.cycles": [1, 2]}
    options = {"policies": ["tdma", "qwdr"], "loads": [0, 1]}
    assert swept(caplog, RADIO, vary | {"warmup": [0, 50]}, **options) == ([], [])


def test_a_search_names_them_too_and_a_setting_is_noted_once(caplog):
    options = {"policies": ["greedy"], "max_load": True, "settings": {"channel.noise": 5}}
    (setting,), (room,) = swept(caplog, TARGETED, {"buffer": [10**6, 10**7]}, **options)
    assert "--set channel.noise" in setting and "--vary buffer" in room


@pytest.mark.parametrize(("scenario", "count"), [(TARGETED, 1), (RADIO, 0)])
def test_setting_a_channel_that_no_link_uses_is_noted(caplog, scenario, count):
    qwdr.run(scenario, engine="fast", settings={"channel.noise": 2, "load": 0.5})
    assert ["no link uses `channel`" in note for note in notes(caplog)] == [True] * count


def test_retries_matter_only_where_packets_are_lost(caplog):
    vary = {"retries": [0, 3]}
    assert not any(swept(caplog, line(), vary, settings={"links.a-b.loss": 0.5}))
    (retries,), _ = swept(caplog, line(), vary)
    assert "--vary retries" in retries and "same network" in retries


def test_retries_matter_under_bursts_and_lost_acknowledgements(caplog):
    channel = {"model": "markov", "good_rate": 1, "bad_loss": 1, "mean_good": 9, "mean_bad": 3}
    bursts = line()
    bursts["links"][0] |= {"rate": None, "channel": channel}
    for scenario in (bursts, line(ack_loss=0.5)):
        assert "--vary" not in str(swept(caplog, scenario, {"retries": [0, 3]}))
