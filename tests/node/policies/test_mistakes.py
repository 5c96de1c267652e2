"""Each mistake in a scheduler gets one message, with its place."""

import itertools
import textwrap

import pytest

import qwdr
from qwdr.engines.trial import try_policy
from tests.commands import qwdr as command
from tests.networks import line

HEADER = (
    "import math, random\nimport numpy as np\nfrom qwdr.policy import *\nclass Mine(Scheduler):\n"
)
numbers = itertools.count()


@pytest.fixture
def written(tmp_path, monkeypatch):
    """The body of `decide` starts on line 7."""
    monkeypatch.syspath_prepend(tmp_path)

    def write(body="pass", declared="x: int = 1", after="", parameters="self"):
        name = f"mine{next(numbers)}"
        method = f"def decide({parameters}):\n{textwrap.indent(body, '    ')}\n    self.send()"
        inside = textwrap.indent(f"{declared}\n{method}\nrounds = (decide,)", "    ")
        (tmp_path / f"{name}.py").write_text(f"{HEADER}{inside}\n{after}\n")
        return f"{name}:Mine"

    return write


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ({"declared": "x: list = []"}, "line 4: Mine: declare `x` as an int, float or bool"),
        ({"declared": "age: int = 0"}, "the library sets `age`"),
        ({"declared": "plotted = ('y',)"}, "'y', which is not declared"),
        ({"declared": "schedule = 'greedy'"}, "keep one"),
        ({"declared": "schedule = 'gredy'"}, "greedy"),
        ({"parameters": "self, heard"}, "the round before needs @publishes"),
        ({"body": "self.backlog -= 1"}, "line 7: Mine.decide: `backlog` can only be read"),
        ({"body": "global n; n = 1"}, "no checkpoint holds the global `n`"),
        ({"body": "self.x = random.randint(0, 9)"}, "self.random"),
        ({"body": "self.x = np.random.randint(9)"}, "self.random"),
    ],
)
@pytest.mark.parametrize("engine", ["memory", "fast"])
def test_a_mistake_in_the_declaration(written, parts, words, engine):
    with pytest.raises(qwdr.InputError, match=words):
        qwdr.run(line(), engine=engine, policy=written(**parts))


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ({"body": "y = 1\nself.x = len(open('f').read())"}, r"line 8: Mine.decide: .*'open'"),
        ({"body": "y = self.table[1]", "declared": "table = {1: 2}"}, "`table` is a dict"),
        ({"body": "y = self.table[1]", "declared": "table = [1, 2]"}, "`table` is a list"),
        ({"body": "self.x = max([1, 2], key=abs)"}, "line 7: .*this use of `max`"),
        ({"body": "self.hidden = 1"}, r"line 7: Mine.decide: .*hidden"),
        (
            {"body": "helper(1)", "after": "seen = []\ndef helper(x):\n  seen.append(x)"},
            "line 12: helper",
        ),
    ],
)
def test_code_that_cannot_be_compiled(written, parts, words):
    with pytest.raises(qwdr.InputError, match=f"{words}.*--engine memory$") as raised:
        qwdr.run(line(), engine="fast", policy=written(**parts))
    assert "\n" not in str(raised.value)


@pytest.mark.parametrize(
    ("body", "engine", "words"),
    [
        ("self.hidden = 1", "memory", "sets `hidden`, which no checkpoint would hold"),
        ("self.x = 0.5", "memory", "`x` is 0.5, but must be a whole number"),
        ("self.x = 1 // (5 - self.slot)", "memory", "review 5: ZeroDivisionError.*line 7"),
        ("self.x = 1 // (5 - self.slot)", "fast", "Mine.decide: it raised an exception in slot 5"),
        ("self.gradient = math.nan", "memory", "gave node a the gradient nan"),
        ("self.gradient = math.nan", "fast", "gave node a the gradient nan"),
    ],
)
def test_a_mistake_that_shows_in_a_run(written, body, engine, words):
    with pytest.raises(qwdr.RunError, match=words):
        qwdr.run(line(), engine=engine, policy=written(body))


def test_a_trial_names_the_first_value_that_differs(written):
    overflows = written("self.x = self.x * 1000 * 10**9 % 1000003 * (self.slot // 4 * 999 + 1)")
    with pytest.raises(qwdr.RunError, match=r"slot 5: `x` of a → b \(f\) is \d+ in agents and"):
        try_policy(qwdr.load(line(), policy=overflows), [overflows])
    assert try_policy(qwdr.load(line(), policy="q-csma")) == 100


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("windw", 3, "no such option.*window"),
        ("window", 2.5, "2.5 is not a whole number of at least 2"),
        ("scale", "wide", "'wide' is not a number"),
        ("scale", -1, "at least 0"),
    ],
)
def test_options_are_checked(name, value, words):
    with pytest.raises(qwdr.InputError, match=f"policy.options.{name}: .*{words}"):
        qwdr.run(line(), policy="q-csma", settings={f"policy.options.{name}": value})


def test_a_released_policy_still_ignores_options():
    assert qwdr.run(line(), engine="fast", settings={"policy.options.x": 1}).finished


def test_hearing_nothing_means_the_same_when_compiled(written):
    declared = (
        "x: int = 0\nsent: int = 0\n@publishes('sent')\n"
        "def tell(self):\n    self.sent = self.backlog"
    )
    body = (
        "most = max((other.sent for other in heard), default=-1)\n"
        "least = min([other.sent for other in heard], default=7)\n"
        "self.x = most + 10 * least + 100 * (not heard) + (1000 if heard else 0)"
    )
    name = written(body, declared, "Mine.rounds = (Mine.tell, Mine.decide)", "self, heard")
    # A lost message leaves an element with nothing heard.
    assert qwdr.try_policy(line(control_loss=0.5), policy=name) == 100


def test_the_command_that_finishes_a_run_allows_its_plug_in(written, tmp_path):
    name = written("self.x = 1 // (5 - self.slot)")
    options = ("--engine", "memory", "--policy", name, "--out", tmp_path / "run")
    told = command("run", "demo", *options, status=1).stderr
    assert told.endswith(f"qwdr resume {tmp_path / 'run'} --allow-policy {name}\n")
