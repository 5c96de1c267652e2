"""The commands that make many runs or draw them, and the lists of values that they take."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any, TypeVar

from typer import Argument, Option

import qwdr
from qwdr.cli import options
from qwdr.views.terminal import console
from qwdr_scenarios.errors import InputError

_T = TypeVar("_T")
_POLICY = "A built-in policy, an entry point or module:Class."
Seeds = Annotated[int, Option(metavar="N", min=1, help="How many seeds, counting up from --seed.")]


@dataclass
class StudyOptions:
    """What `compare`, `sweep`, `failures` and `table` share, named as `qwdr.sweep`'s arguments."""

    policies: Annotated[
        list[str] | None,
        Option("--policy", metavar="NAME", help=f"{_POLICY} May be repeated."),
    ] = None
    seed: options.Seed = None
    slots: options.Slots = None
    settings: options.Settings = None
    engine: Annotated[
        str | None,
        Option(metavar="NAME", help="fast, memory or mqtt. By default fast, wherever it can run."),
    ] = None
    processes: options.Cores = None
    cluster: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on the Dask scheduler at tcp://HOST:PORT.")
    ] = None
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="Store the results here, and run only what it still lacks."),
    ] = None
    overwrite: options.Overwrite = False
    until_decided: options.UntilDecided = False
    budget: options.Budget = None

    def call(self, function: Callable[..., _T], *scenario: str, **more: Any) -> _T:
        """Make the runs under a progress bar. If they are cut short, say how to go on."""
        from qwdr.views.terminal.progress import progress_bar
        from qwdr.views.terminal.sweeps import how_to_go_on

        with how_to_go_on(self.out), progress_bar("runs") as progress:
            parsed = {"policies": self.policies or (), "settings": options.changes(self.settings)}
            return function(*scenario, **(vars(self) | parsed), progress=progress, **more)


@dataclass
class OnePolicyOptions(StudyOptions):
    policies: Annotated[  # still a list, so that a second is refused and not taken for the first
        list[str] | None, Option("--policy", metavar="NAME", help=_POLICY)
    ] = None


_NUMBER = r"\s*(-?\d*\.?\d+(?:[eE][-+]?\d{1,2})?)\s*"
_UNIT = r"([a-zA-Zµμ/]{0,20})\s*"
_MOST_IN_RANGE = 10_000


def parse_values(text: str, option: str) -> list[Any]:
    """`A,B,C` as YAML reads a list, or `FIRST:LAST:STEP`."""
    from qwdr_scenarios.files.document import parse

    if match := re.fullmatch(":".join([_NUMBER + _UNIT] * 3), text):
        first, last, step = map(Decimal, match.groups()[::2])
        unit, *others = {unit for unit in match.groups()[1::2] if unit} or {""}
        if others:
            raise InputError(f"{option}: write the range in one unit, as in 16:64:16kbit/s")
        if not step or not 0 <= (last - first) / step < _MOST_IN_RANGE:
            raise InputError(
                f"{option}: the step must lead from first to last in under {_MOST_IN_RANGE:,} "
                "values, as in 0.5:0.9:0.1"
            )
        return [f"{first + i * step:f}{unit}" for i in range(int((last - first) / step) + 1)]
    values = parse(f"[{text}]", option).data
    if not isinstance(values, list) or not values:
        raise InputError(f"{option}: write A,B,C or FIRST:LAST:STEP")
    return values


def parse_loads(loads: Iterable[str]) -> list[Any] | None:
    return [value for text in loads for value in parse_values(text, f"--load {text}")] or None


def parse_vary(options: Iterable[str]) -> dict[str, list[Any]]:
    from qwdr_scenarios.format.overrides import split_setting

    axes: dict[str, list[Any]] = {}
    for option in options:
        path, equals, text = split_setting(option)
        if not equals or not path.strip():
            raise InputError(f"--vary {option}: write PATH=A,B,C, such as channel.noise=1,2,4")
        axes.setdefault(path.strip(), []).extend(parse_values(text, f"--vary {option}"))
    return axes


def compare(
    scenario: options.ScenarioArgument,
    runs: StudyOptions,
    seeds: Seeds = 5,
    as_json: options.Json = False,
    _verbose: options.Verbose = False,
    allow_policy: options.AllowPolicy = None,
) -> None:
    """Run policies on the same traffic, and show delays, targets and control cost side by side.

    Without --policy, it runs all the built-in ones.
    """
    from qwdr.views.terminal.sweeps import show_sweep

    result = runs.call(qwdr.compare, scenario, seeds=seeds, allow_policy=allow_policy or ())
    show_sweep(result, as_json, runs.out)


def sweep(
    scenario: options.ScenarioArgument,
    runs: StudyOptions,
    load: Annotated[
        list[str] | None,
        Option(metavar="A,B,C", help="Factors on all arrival rates, or FIRST:LAST:STEP."),
    ] = None,
    vary: Annotated[
        list[str] | None,
        Option(metavar="PATH=A,B,C", help="Values for a scenario path. May be repeated."),
    ] = None,
    max_load: Annotated[
        bool, Option("--max-load", help="Find the highest load at which all targets are met.")
    ] = False,
    seeds: Seeds = 5,
    figure: Annotated[
        list[Path] | None,
        Option(
            metavar="FILE", help="Draw delay against load: .pdf, .svg or .png. May be repeated."
        ),
    ] = None,
    as_json: options.Json = False,
    _verbose: options.Verbose = False,
    allow_policy: options.AllowPolicy = None,
) -> None:
    """Run a scenario over policies, loads, other values and seeds, and write one table."""
    from qwdr.views.terminal.sweeps import show_sweep

    loads, axes = parse_loads(load or ()), parse_vary(vary or ())
    if figure:  # refused now, and not after the runs
        from qwdr.views.reports.paper_figure import checked_files

        checked_files(figure)
        if not max_load and len(loads or axes.get("load") or ()) < 2:
            raise InputError("--figure draws delay against load; add --load A,B,C")
    result = runs.call(
        qwdr.sweep,
        scenario,
        loads=loads,
        vary=axes,
        max_load=max_load,
        seeds=seeds,
        allow_policy=allow_policy or (),
    )
    show_sweep(result, as_json, runs.out)
    if figure:
        qwdr.figure(result, figure)
        console.err.print(f"Wrote {', '.join(map(str, figure))}", soft_wrap=True)


def failures(
    scenario: options.ScenarioArgument,
    runs: OnePolicyOptions,
    only: Annotated[
        str | None, Option(metavar="KIND", help="Fail only `nodes`, or only `links`.")
    ] = None,
    seeds: Seeds = 1,
    as_json: options.Json = False,
    _verbose: options.Verbose = False,
    require_targets: options.RequireTargets = False,
    allow_policy: options.AllowPolicy = None,
    schedule: options.ScheduleFile = None,
) -> None:
    """Fail each node and each link in turn, under one policy, and rank the failures by harm."""
    from qwdr.views.terminal.failures import show_failures

    def under_one_policy(source: str, policies: list[str], **more: Any) -> "qwdr.Failures":
        if len(set(policies)) > 1:
            raise InputError("--policy: failures takes one policy; run it once for each")
        return qwdr.try_failures(source, policy=next(iter(policies), None), **more)

    allowed = allow_policy or ()
    runs.settings = options.playing(schedule, runs.settings, *runs.policies or ())
    found = runs.call(under_one_policy, scenario, only=only, seeds=seeds, allow_policy=allowed)
    show_failures(found, as_json, runs.out, require_targets)


def table(
    runs: StudyOptions,
    seeds: Seeds = 10,
    as_json: options.Json = False,
    figure: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="Also draw it, as a .pdf, .svg or .png file. May be repeated."),
    ] = None,
) -> None:
    """Measure the five rows of the paper's Table I, and show them beside the paper's.

    Without --policy, it runs qwdr and qwdr-adaptive. A policy with the paper's weights is run as
    the paper is written, and again with policy.weight_scales_rate.
    """
    from qwdr.studies.sweeps.paper import paper_table, readings
    from qwdr.views.terminal.paper import print_paper_table
    from qwdr.views.terminal.sweeps import exit_on_failures

    if figure:
        from qwdr.views.reports.paper_figure import checked_files
        from qwdr.views.reports.table_figure import table_figure

        checked_files(figure)
    rows = runs.call(paper_table, seeds=seeds)
    if as_json:
        found = [reading.model_dump() for reading, _ in readings(rows)]
        dumped = [row.model_dump(mode="json") for row in rows]
        console.print_json({"format": 1, "rows": dumped, "readings": found})
    else:
        print_paper_table(rows)
    if figure:
        table_figure(rows, figure)
        console.err.print(f"Wrote {', '.join(map(str, figure))}", soft_wrap=True)
    exit_on_failures([sweep for row in rows for sweep in row.sweeps])


def report(
    folder: Annotated[
        Path, Argument(metavar="DIR", help="The --out of run, compare, sweep or failures.")
    ],
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Write here, and not to DIR/report.html.")
    ] = None,
    reviews: Annotated[
        list[int] | None,
        Option("--review", metavar="N", help="A recorded review to step through. May be repeated."),
    ] = None,
) -> None:
    """Write one HTML file, which works offline, on a run, a comparison, a sweep or failures."""
    console.out.print(f"Wrote {qwdr.report(folder, out, reviews=reviews or ())}", soft_wrap=True)


def figure(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder of a sweep over loads.")],
    out: Annotated[
        list[Path] | None,
        Option(
            metavar="FILE",
            help="A .pdf, .svg or .png file. May be repeated. Default: DIR/figure.*, in all three.",
        ),
    ] = None,
    flow: Annotated[
        str | None, Option(metavar="NAME", help="Draw this flow's delay, not that of all packets.")
    ] = None,
    label: Annotated[
        list[str] | None,
        Option(metavar="POLICY=TEXT", help="A policy's name in the legend. May be repeated."),
    ] = None,
    width: Annotated[float, Option(metavar="INCHES", help="The width on the page.")] = 3.5,
) -> None:
    """Draw a stored sweep for a paper: delay against load, with intervals and the capacity."""
    from qwdr.views.reports.paper_figure import FORMATS

    for given in label or ():
        if "=" not in given:
            raise InputError(f"--label {given}: write POLICY=TEXT, such as q-csma=Q-CSMA")
    files = out or [folder / f"figure{suffix}" for suffix in FORMATS]
    labels = dict(given.split("=", 1) for given in label or ())
    qwdr.figure(folder, files, flow=flow, labels=labels, width=width)
    console.out.print(f"Wrote {', '.join(map(str, files))}", soft_wrap=True)
