"""The figure for a paper, read back from what matplotlib drew."""

import os
import sys
from xml.etree import ElementTree

import numpy as np
import pytest

import qwdr
from qwdr.studies.sweeps import sweeping
from tests.commands import call
from tests.commands import qwdr as command
from tests.studies.sweeps.helpers import InlineWorkers, one_link

JUPYTER = "module://matplotlib_inline.backend_inline"


@pytest.fixture(autouse=True)
def inline(monkeypatch):
    monkeypatch.setattr(sweeping, "LocalWorkers", InlineWorkers)


def lines(axes, marker):
    return [np.array(line.get_data(), float) for line in axes.lines if line.get_marker() == marker]


def capacity(axes):
    return [x for (x, _), _ in lines(axes, "None")]


def legend(figure):
    return [text.get_text() for text in figure.legends[0].texts]


def test_delays_intervals_capacity_and_unstable_points():
    scenario = one_link() | {"slots": 20_000, "slot_duration": "2ms"}
    result = qwdr.sweep(scenario, loads=[1.5, 0.2, 0.5], seeds=3)
    strip, axes = qwdr.figure(result).axes
    ((loads, delays),) = lines(axes, "o")
    assert loads.tolist() == [0.2, 0.5, 1.5]
    assert delays == pytest.approx([2 * 1.125, 2 * 1.5, np.nan], rel=0.03, nan_ok=True)
    intervals = [2 * np.array(result.cell("greedy", x).mean_delay.ci95) for x in (0.2, 0.5)]
    assert np.allclose([ends for _, ends in lines(axes, "_")], intervals)
    assert [x.tolist() for x, _ in lines(strip, "o")] == [[1.5]]
    assert capacity(axes) == pytest.approx([1])
    assert axes.get_ylabel() == "Mean delay (ms)" and axes.get_ylim()[1] < 4


@pytest.mark.parametrize(("backend", "kept"), [(JUPYTER, False), ("absent", False), ("svg", True)])
def test_any_backend_in_the_environment_will_do_and_a_sound_one_is_kept(tmp_path, backend, kept):
    qwdr.sweep(one_link(), loads=[0.2, 0.5], seeds=2, slots=200, out=tmp_path / "sweep")
    script = "import os, qwdr; qwdr.figure('sweep', 'f.png'); import matplotlib as m; "
    script += "print(os.environ['MPLBACKEND'], dict.get(m.rcParams, 'backend') == 'svg')"
    said = call(
        sys.executable, "-c", script, cwd=tmp_path, env=os.environ | {"MPLBACKEND": backend}
    )
    assert said.split() == [backend, str(kept)] and (tmp_path / "f.png").stat().st_size


def test_an_overload_that_a_short_run_does_not_show_is_no_delay():
    scenario = one_link(arrivals={"process": "constant", "rate": 1}) | {"slots": 200}
    result = qwdr.sweep(scenario, loads=[0.5, 1.002], seeds=2)
    assert result.cells[1].stable
    strip, axes = qwdr.figure(result).axes
    assert np.isnan(lines(axes, "o")[0][1, 1]) and lines(strip, "o")[0][0] == [1.002]


def test_a_delay_that_leaves_out_dropped_packets_is_hollow():
    figure = qwdr.figure(qwdr.sweep(one_link() | {"buffer": 6}, loads=[0.2, 2], seeds=2))
    (axes,) = figure.axes
    hollow = [line.get_xdata()[0] for line in axes.lines if line.get_markerfacecolor() == "white"]
    assert hollow == [2] and legend(figure)[-1].startswith("hollow")


def test_within_capacity_queues_that_may_only_be_filling_are_not_simply_unstable(caplog):
    options = {"loads": [0.7, 1.03], "seeds": 3, "slots": 20_000, "engine": "fast"}
    result = qwdr.sweep("paper", policies=["qwdr", "max-weight"], **options)
    assert not any(cell.stable for cell in result.cells if cell.load > 1)
    strip, axes = qwdr.figure(result).axes
    hollow = [line.get_xdata()[0] for line in axes.lines if line.get_markerfacecolor() == "white"]
    assert hollow == [1.03] and len(lines(strip, "o")) == 1 and not lines(strip, "s")
    assert "within capacity under qwdr at load 1.03" in caplog.text


def test_a_flow_that_is_well_served_keeps_its_delay_in_an_unstable_network():
    scenario = one_link()
    scenario["nodes"] += [{"id": "c"}, {"id": "d"}]
    scenario["links"] += [{"from": "c", "to": "d", "rate": 9}]
    scenario["flows"] += [{"name": "g", "route": ["c", "d"], "arrivals": {"rate": 1}}]
    result = qwdr.sweep(scenario, loads=[0.5, 2], seeds=2)
    delays = [lines(qwdr.figure(result, flow=name).axes[-1], "o")[0][1, 1] for name in "fg"]
    assert delays == pytest.approx([np.nan, 1], abs=0.01, nan_ok=True)


def test_no_capacity_is_drawn_when_a_varied_value_may_change_it(caplog):
    result = qwdr.sweep(one_link(), loads=[0.2, 0.4], vary={"links.a-b.rate": [1, 2]}, seeds=1)
    assert capacity(qwdr.figure(result).axes[-1]) == []
    assert "--vary links.a-b.rate may change it" in caplog.text


def test_an_option_goes_only_to_the_policies_that_declare_it(tmp_path):
    options = {"policies": ["q-csma", "greedy"], "loads": [0.2, 0.4], "seeds": 1}
    result = qwdr.sweep(one_link(), vary={"policy.options.scale": [1, 9]}, out=tmp_path, **options)
    delays = [cell.mean_delay.mean for cell in result.cells if cell.load == 0.4]
    assert delays[0] > delays[1] > delays[2] == delays[3]
    assert len(list(tmp_path.glob("points/*"))) == 6
    figure = qwdr.figure(result)
    assert legend(figure) == ["q-csma, scale=1", "q-csma, scale=9", "greedy"]
    curves = [line for line in figure.axes[-1].lines if line.get_marker() in "osD"]
    assert [line.get_marker() for line in curves] == ["o", "s", "D"]


def test_an_option_for_the_first_built_in_policies_is_only_noted(tmp_path, caplog):
    vary = {"policy.options.x": [1, 2]}
    result = qwdr.sweep(one_link(), policies=["greedy", "tdma"], vary=vary, seeds=1, out=tmp_path)
    assert len(result.cells) == 4
    assert caplog.text.count("policy.options.x: no such option is declared by greedy") == 1


@pytest.mark.parametrize(
    ("policies", "option", "words"),
    [
        (["q-csma", "greedy"], "windw=8,9", "declared by q-csma.* greedy.*window"),
        (["sp-bp"], "a1=1,2", "no such option is declared by sp-bp"),
        (["greedy", "q-csma"], "window=8,1", "window: 1.0 is not a whole number of at least 2"),
    ],
)
def test_a_bad_option_is_refused_before_anything_runs(policies, option, words, tmp_path):
    name, values = option.split("=")
    vary = {f"policy.options.{name}": values.split(",")}
    with pytest.raises(qwdr.InputError, match=words):
        qwdr.sweep(one_link(), policies=policies, vary=vary, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_commands_write_each_format_at_one_column(tmp_path):
    sweep = ("sweep", "demo", "--slots", 200, "--seeds", 2, "--policy", "greedy", "--out", tmp_path)
    assert "add --load" in command(*sweep, "--figure", tmp_path / "a.pdf", status=2).stderr
    assert ".pdf, .svg or .png" in command(*sweep, "--figure", "a.csv", status=2).stderr
    assert not list(tmp_path.iterdir())
    command(*sweep, "--load", "0.2,0.4", "--figure", tmp_path / "a.pdf")
    command("figure", tmp_path)
    pdf = (tmp_path / "figure.pdf").read_bytes()
    assert pdf == (tmp_path / "a.pdf").read_bytes()
    assert b"/MediaBox [ 0 0 252 " in pdf and b"/Type3" not in pdf
    assert ElementTree.parse(tmp_path / "figure.svg").getroot().get("width") == "252pt"
    assert (tmp_path / "figure.png").read_bytes()[16:20] == (2100).to_bytes(4)

    name = r"_$\frac{$"  # matplotlib would hide it, or fail to read it as a formula
    figure = qwdr.figure(tmp_path, tmp_path / "b.svg", flow="F6", labels={"greedy": name})
    assert legend(figure)[0] == name
    cells = qwdr.StoredSweep(tmp_path).sweep.cells
    assert lines(figure.axes[-1], "o")[0][1].tolist() == [
        c.flow("F6").mean_delay.mean for c in cells
    ]
    for option, words in [
        ("--flow=F66", "no such flow"),
        ("--label=gredy=G", "no such policy"),
        ("--label=greedy", "POLICY=TEXT"),
        (f"--label=greedy={'long ' * 30}", "too long for the legend"),
        ("--width=nan", "2 to 20 inches"),
    ]:
        assert words in command("figure", tmp_path, option, status=2).stderr


def test_a_comparison_has_no_curve():
    with pytest.raises(qwdr.InputError, match="fewer than two loads"):
        qwdr.figure(qwdr.compare(one_link(), policies=["greedy"], seeds=1))
