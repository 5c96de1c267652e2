"""`report`: pages from their Jinja templates, each as one file with its styles and scripts.

The templates escape every value. Python computes the sentences, tables and figures that they show.
A new section is one `ui.section` block in run.html or sweep.html, and the page's contents follow
from those blocks.
"""

import base64
import hashlib
import os
from collections.abc import Collection, Sequence
from importlib.resources import files
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from qwdr.results.numerals import (
    counted,
    policy_title,
    whole,
)
from qwdr.results.stored import StoredRun
from qwdr.studies.explanation import diagnosis
from qwdr.studies.failures import sentences
from qwdr.studies.failures.trying import stored_failures
from qwdr.studies.sweeps.sweep import MANIFEST
from qwdr.studies.sweeps.sweep_folder import StoredSweep
from qwdr.views import SHARED
from qwdr.views.reports import (
    outage_figures,
    run_answer,
    run_figures,
    stepper,
    sweep_answer,
    sweep_figures,
)
from qwdr.views.reports.battery_map import battery_figure
from qwdr.views.reports.failure_map import failures_figure
from qwdr.views.reports.maps import routes_figure
from qwdr.views.reports.movement_map import movement_map
from qwdr.views.reports.run_data import RunData
from qwdr.views.reports.sweep_data import SweepData
from qwdr.views.run_tables import battery_remarks, control_table, headline, node_table, reason_table
from qwdr.views.study_tables import control_note, failure_reason_table, failure_table
from qwdr_coordinator.disk import write_atomically
from qwdr_scenarios.errors import InputError
from qwdr_scenarios.format.schema import Scenario

_OWN = files("qwdr.views.reports") / "page"
_STYLES = (SHARED / "theme.css", _OWN / "report.css")
_SCRIPTS = (
    files("plotly") / "package_data" / "plotly.min.js",
    SHARED / "common.js",
    _OWN / "report.js",
    _OWN / "stepper.js",
    _OWN / "movement.js",
)

_templates = Environment(
    loader=PackageLoader("qwdr.views.reports"),
    autoescape=True,
    undefined=StrictUndefined,
    finalize=lambda value: "" if value is None else value,
    extensions=["jinja2.ext.do"],
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.policies["json.dumps_kwargs"] = {"allow_nan": False, "separators": (",", ":")}
# What the templates may call, each under its own name.
_MODULES = (diagnosis, run_answer, run_figures, sentences, stepper, sweep_answer, sweep_figures)
_TABLES = (control_table, failure_reason_table, failure_table, reason_table)
_BATTERIES = (battery_figure, battery_remarks, node_table)
for _each in (
    *_MODULES,
    *_TABLES,
    *_BATTERIES,
    control_note,
    failures_figure,
    headline,
    movement_map,
    outage_figures,
    routes_figure,
    whole,
):
    _templates.globals[_each.__name__.rpartition(".")[2]] = _each


def report(
    folder: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    reviews: Collection[int] = (),
) -> Path:
    """Write the report of a stored run, comparison, sweep or set of failures; return its path.

    `out` is report.html in the folder unless it is given. `reviews` chooses the reviews of a
    recorded run that the reader can step through. Raises InputError for bad input.
    """
    source = Path(folder)
    target = source / "report.html" if out is None else Path(out)
    # The suffix also keeps a slip from replacing a scenario, or one of the run's own files.
    if target.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out {target}: give a file whose name ends in .html")
    page = _page(source, reviews)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(target, page.encode(errors="replace"))
    except OSError as error:
        raise InputError(f"{target}: {error.strerror}; choose another --out") from None
    return target


def _page(folder: Path, reviews: Collection[int]) -> str:
    if (folder / "run.json").is_file():
        return _run_page(StoredRun(folder), reviews)
    if (folder / MANIFEST).is_file():
        if reviews:
            raise InputError(f"--review needs a recorded run, and {folder} holds a sweep; omit it")
        stored = StoredSweep(folder)
        return _failures_page(stored) if stored.manifest.kind == "failures" else _sweep_page(stored)
    if inner := min(folder.glob(f"*/{MANIFEST}"), default=None):
        raise InputError(
            f"{folder}: its results are in folders of their own, such as {inner.parent}"
        )
    raise InputError(
        f"{folder}: no run, comparison or sweep is stored here; give the folder that was "
        "the --out of `qwdr run`, `qwdr compare`, `qwdr sweep` or `qwdr failures`"
    )


def _run_page(stored: StoredRun, reviews: Collection[int]) -> str:
    run = RunData(stored)
    summary, recorded = run.summary, stepper.recorded(run, reviews)
    about = (
        *_sizes(run.scenario, summary.slots),
        f"seed {summary.seed}",
        f"{summary.engine} engine",
        f"digest {summary.digest}",
        f"qwdr {stored.manifest.qwdr}",
    )
    title = f"{summary.scenario} under {policy_title(summary.policy)}"
    return _render("run.html", title, about, run=run, recorded=recorded)


def _sweep_page(stored: StoredSweep) -> str:
    study, sweep = SweepData(stored), stored.sweep
    about = _about_study(stored, len(sweep.cells))
    subject = f"a sweep of {study.axis}" if study.axis else "policies compared"
    return _render("sweep.html", f"{sweep.scenario}: {subject}", about, study=study)


def _failures_page(stored: StoredSweep) -> str:
    found, scenario = stored_failures(stored), stored.scenario
    about = _about_study(stored, len(found.cases))
    title = f"{found.scenario} under {policy_title(found.policy)}: single failures"
    return _render("failures.html", title, about, found=found, scenario=scenario)


def _about_study(stored: StoredSweep, cases: int) -> list[str]:
    runs = f"{counted(cases, 'case')} × {counted(len(stored.manifest.seeds), 'seed')}"
    return [*_sizes(stored.scenario, stored.scenario.slots), runs, f"qwdr {stored.manifest.qwdr}"]


def _sizes(scenario: Scenario, slots: int) -> list[str]:
    counts = {"node": len(scenario.nodes), "flow": len(scenario.flows), "slot": slots}
    return [counted(count, noun) for noun, count in counts.items()]


def _render(sections: str, title: str, about: Sequence[str], **named: object) -> str:
    """The page's content security policy lets it run only these scripts, and fetch nothing."""
    return _templates.get_template("page.html").render(
        named,
        sections=sections,
        title=title,
        about=about,
        contents=[],
        styles="".join(style.read_text(encoding="utf-8") for style in _STYLES),
        scripts=[script.read_text(encoding="utf-8") for script in _SCRIPTS],
        sha256=lambda text: base64.b64encode(hashlib.sha256(text.encode()).digest()).decode(),
    )
