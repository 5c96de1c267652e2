from importlib.resources import files
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from qwdr.cli import drafts
from qwdr.cli.options import Overwrite
from qwdr.topology.saving import check_free, save
from qwdr_scenarios.errors import InputError


def command(
    file: Annotated[
        Path | None,
        Argument(metavar="[FILE]", help="The file to write.", show_default="scenario.yaml"),
    ] = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="The same as FILE.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a commented starter scenario."""
    if file and out:
        raise InputError("FILE and --out both name the file to write; give one of them")
    path = file or out or Path("scenario.yaml")
    check_free(path, overwrite)
    save((files("qwdr.topology") / "starter.yaml").read_text(encoding="utf-8"), path)
    drafts.tell(f"Wrote {path}. Edit it, then give it to `qwdr check` or `qwdr run`.")
