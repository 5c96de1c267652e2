"""The commands that list, start, check and export scenarios."""

import sys
from importlib.machinery import PathFinder
from importlib.resources import files
from json import dumps
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import qwdr
from qwdr.cli import options
from qwdr.cli.options import Json, Overwrite
from qwdr.saving import check_free, save
from qwdr.views.terminal import console
from qwdr_scenarios.errors import InputError, suggest


def scenarios(
    name: Annotated[
        str | None, Argument(metavar="[NAME]", help="Print this one, to read or to copy.")
    ] = None,
    json: Json = False,
) -> None:
    """List the bundled scenarios, or print one."""
    from qwdr_scenarios.loading import bundled, load

    paths = dict(sorted(bundled().items()))
    if name is None and json:
        console.print_json([{"name": n, "description": _description(p)} for n, p in paths.items()])
    elif name is None:
        width = max(map(len, paths))
        save("".join(f"{n:{width}}  {_description(p)}\n" for n, p in paths.items()), None)
    elif name not in paths:
        raise InputError(f"no bundled scenario is called {name!r}. {suggest(name, paths)}")
    elif json:
        console.print_json(load(paths[name]).document())
    else:
        save(paths[name].read_text(encoding="utf-8"), None)


def _description(path: Path) -> str:
    return path.read_text(encoding="utf-8").partition("\n")[0].removeprefix("#").strip()


def init(
    file: Annotated[
        Path | None,
        Argument(metavar="[FILE]", help="The file to write.", show_default="scenario.yaml"),
    ] = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="The same as FILE.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a commented starter scenario, or a starter policy if FILE ends in .py."""
    if file and out:
        raise InputError("FILE and --out both name the file to write; give one of them")
    path = file or out or Path("scenario.yaml")
    check_free(path, overwrite)
    name, advice = "starter.yaml", "give it to `qwdr check` or `qwdr run`"
    if path.suffix == ".py":
        _check_module(path)
        name = "starter_policy.py"
        advice = f"in its folder run `qwdr check demo --policy {path.stem}:Starter --try-policy`"
    save((files("qwdr.importing") / name).read_text(encoding="utf-8"), path)
    console.tell(f"Wrote {path}. Edit it, then {advice}.")


def _check_module(path: Path) -> None:
    """A plug-in's folder is searched last, so another module of its name would hide it."""
    name, elsewhere = path.stem, [p for p in sys.path if Path(p).resolve() != path.parent.resolve()]
    if not name.isidentifier():
        raise InputError(f"{path}: Python cannot import that name; use letters, digits and _")
    if name in sys.stdlib_module_names or PathFinder.find_spec(name, elsewhere):
        raise InputError(f"{path}: Python already has a module {name}; choose another name")


def check(
    source: options.ScenarioOptions,
    json: options.Json = False,
    _verbose: options.Verbose = False,
    try_policy: Annotated[
        bool,
        Option("--try-policy", help="Run the policy briefly in agents and compiled, and compare."),
    ] = False,
    allow_policy: options.AllowPolicy = None,
    schedule: options.ScheduleFile = None,
) -> None:
    """Validate a scenario, and report how much load its network can carry."""
    from qwdr.views.terminal.analyses import print_check

    source.settings = options.playing(schedule, source.settings, source.policy)
    # Without --try-policy, naming a plug-in does not run its code.
    allowed = source.allowed(allow_policy) if try_policy else allow_policy or []
    found = qwdr.check(source.scenario, allow_policy=allowed, **source.arguments)
    agreed = None
    if try_policy:
        agreed = qwdr.try_policy(source.scenario, allow_policy=allowed, **source.arguments)
    if json:
        trial = {"reviews_agreed": agreed} if try_policy else {}
        console.print_json(found.model_dump(mode="json") | trial)
    else:
        print_check(found, allowed, agreed)


def schedule(
    source: options.ScenarioOptions,
    form: Annotated[str, Option("--format", metavar="NAME", help="csv or tsch-sim.")] = "csv",
    channels: Annotated[
        int | None, Option(metavar="N", help="How many channels. Default: the scenario's, or 16.")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="PATH", help="A file or a folder. Default: standard output.")
    ] = None,
    overwrite: options.Overwrite = False,
    json: options.Json = False,
) -> None:
    """Plan a table of cells, run it, and write it with its verdicts."""
    from qwdr.studies.scheduling import export
    from qwdr.views.terminal.analyses import tell_of_schedule

    found, text, written = export(source.scenario, form, channels, out, overwrite, source.arguments)
    if json:
        console.print_json(found.model_dump(mode="json"))
    elif not written:
        save(text, None)
    tell_of_schedule(found, form, written)


def schema(out: options.OutFile = None, overwrite: options.Overwrite = False) -> None:
    """Print the JSON Schema of scenario files, for editors."""
    from qwdr_scenarios.format.schema import json_schema

    check_free(out, overwrite)
    save(dumps(json_schema(), indent=2, ensure_ascii=False) + "\n", out)
