"""A command prints its answer first, and says each kind of thing once."""

import pytest

import qwdr as api
from qwdr.results.standing import Estimate
from qwdr.views.study_tables import with_margin
from qwdr_node.policies import BUILT_IN, unread_keys
from tests.commands import qwdr, qwdr_json

WIDE = {"COLUMNS": "200"}
FAST = "--engine", "fast"
FEW = "--slots", 200, "--seeds", 2, "--processes", 1
OTHER_VALUES = {
    **{"alpha": 0.01, "cycles": 2, "repeats": 1, "a1": 5, "a2": 0.01},
    **{"weights": "none", "pressure": "backpressure"},
}


def said(*arguments):
    return qwdr(*arguments, env=WIDE).stdout


def star(folder, leaves, **flow):
    """Its flows differ a little in their rates, and so in every figure."""
    names = ["ash", "birch", "cedar", "elm", "fir"][:leaves]
    scenario = api.load(
        {
            "slots": 2000,
            "nodes": [{"id": name} for name in ("hub", "sink", *names)],
            "links": [{"from": name, "to": "hub", "rate": 1} for name in ("sink", *names)],
            "flows": [
                {"name": name, "route": [name, "hub", "sink"], "arrivals": {"rate": 0.05 + i / 99}}
                | flow
                for i, name in enumerate(names)
            ],
        }
    )
    (file := folder / "star.json").write_text(scenario.model_dump_json())
    return file


@pytest.mark.parametrize(
    ("command", "answer"),
    [
        (("run", "demo", *FAST), "2 of 3 delay targets met, 1 missed."),
        (("explain", "demo", "--time-limit", 0), "2 of 3 delay targets met, 1 missed."),
        (
            ("compare", "demo", "--policy", "tdma", "--policy", "delay-aware", "--processes", 1),
            "Every target is met in 1 of 2 cases: delay-aware.",
        ),
        (
            ("sweep", "demo", "--policy", "delay-aware", "--load", "0.5,3", "--processes", 1),
            "The highest load tried with all targets met is 0.5 under delay-aware.",
        ),
    ],
    ids=lambda value: value[0] if isinstance(value, tuple) else "",
)
def test_the_answer_is_the_first_line(command, answer):
    assert said(*command).splitlines()[0] == answer


def test_a_warning_of_check_comes_before_its_figures():
    lines = said("check", "demo", "--set", "load=2").splitlines()
    assert lines[1].startswith("warning: The network is overloaded")


@pytest.mark.parametrize(
    "command", [("run", "demo", *FAST), ("compare", "demo", "--policy", "greedy", *FEW)]
)
def test_control_is_shown_when_it_is_asked_for_or_takes_airtime(command):
    assert "messages" not in said(*command)
    assert "messages" in said(*command, "--verbose")
    assert "messages" in said(*command, "--set", "control_minislot=0.001")


def test_reasons_of_one_kind_are_one_unless_all_are_asked_for(tmp_path):
    command = "run", star(tmp_path, 5, target_delay=2.01), *FAST, "--policy", "greedy"
    reasons = [flow["reason"] for flow in qwdr_json(*command)["flows"]]
    assert len(set(reasons)) == 5
    quiet, verbose = said(*command), said(*command, "--verbose")
    assert [reason in quiet for reason in reasons] == [True, False, False, False, False]
    means = sorted((reason.split()[3] for reason in reasons[1:]), key=float)
    assert f"The same holds for birch, cedar, elm, fir, with {means[0]} to {means[-1]} in" in quiet
    assert all(reason in verbose for reason in reasons)


def test_warnings_of_one_kind_are_one_unless_all_are_asked_for(tmp_path):
    command = "check", star(tmp_path, 4, target_delay=1)
    assert len(qwdr_json(*command)["warnings"]) == said(*command, "--verbose").count("warning") == 4
    assert said(*command).count("warning") == 1
    assert "3 more like it, about birch, cedar, elm;" in said(*command)


@pytest.mark.parametrize("width", ["80", "50"])
def test_no_figure_is_broken_in_a_narrow_terminal(width):
    interval = api.run("starved", engine="fast").flow("f7").ci95
    shown = qwdr("run", "starved", *FAST, env={"COLUMNS": width}).stdout
    assert "{:,.0f}–{:,.0f}".format(*interval) in shown


@pytest.mark.parametrize(
    ("policy", "varied"),
    [("qwdr", "policy.alpha=0.0001,0.01"), ("q-csma", "policy.options.scale=0.1,0.5")],
)
def test_a_baseline_that_the_varied_option_cannot_affect_is_run_and_shown_once(
    policy, varied, tmp_path
):
    command = "sweep", "demo", "--policy", policy, "--policy", "sp-bp", "--vary", varied, *FEW
    rows = [line.split() for line in said(*command, "--out", tmp_path).splitlines()]
    assert [row[1] for row in rows if row[:1] == ["sp-bp"]] == ["any"]
    assert len(list((tmp_path / "points").iterdir())) == (2 + 1) * 2
    assert len(qwdr_json(*command, "--out", tmp_path)["cells"]) == 2 + 2
    page = api.report(tmp_path).read_text(encoding="utf-8")
    assert f"{policy} at policy." in page
    assert "sp-bp at policy." not in page


@pytest.mark.parametrize("policy", sorted(BUILT_IN.keys() - {"scheduled"}))
def test_a_key_that_a_sweep_takes_for_unread_changes_nothing(policy):
    def run(keys):
        settings = {f"policy.{key}": OTHER_VALUES[key] for key in keys}
        done = api.run("demo", engine="fast", policy=policy, slots=300, settings=settings)
        return done.digest, done.control

    assert run(unread_keys(policy)) == run(())
    assert (run(OTHER_VALUES) == run(())) == (unread_keys(policy) == OTHER_VALUES.keys())


def test_the_overload_of_a_static_schedule_is_not_said_of_every_policy():
    reasons = {flow.reason for flow in api.run("demo", engine="fast", policy="tdma").flows}
    assert any(
        "175% of its schedule's capacity, so that schedule cannot" in str(r) for r in reasons
    )
    assert not any("no policy" in str(reason) for reason in reasons)


def test_a_highest_load_that_only_doubt_sets_is_said_to_be_so():
    options = "--policy", "greedy", "--seeds", 3, "--processes", 1
    command = "sweep", "demo", *options, "--load", "0.7,0.8"
    verdicts = {flow["verdict"] for flow in qwdr_json(*command)["cells"][1]["flows"]}
    assert verdicts - {"met", None} == {"undecided"}
    assert said(*command).splitlines()[0].endswith("The next is only undecided under greedy.")


def test_an_interval_that_is_far_longer_above_is_given_by_its_ends():
    lopsided, even = Estimate(mean=69, ci95=(44, 236)), Estimate(mean=69, ci95=(60, 80))
    assert [with_margin(each)[1].text for each in (lopsided, even)] == [" (44–236)", " ± 11"]


def test_control_that_takes_much_of_the_air_is_named_as_a_cause():
    run = api.run("demo", engine="fast", slots=4000, settings={"control_minislot": 0.1})
    unstable = [flow.reason for flow in run.flows if flow.verdict == "unstable"]
    assert any(f"control, which took {run.control.airtime:.0%} of" in each for each in unstable)
