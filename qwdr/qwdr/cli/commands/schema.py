import json
from pathlib import Path
from typing import Annotated

from typer import Option

from qwdr.cli.options import Overwrite
from qwdr.topology.saving import check_free, save


def command(
    out: Annotated[
        Path | None, Option(metavar="FILE", help="The file to write. Default: standard output.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Print the JSON Schema of scenario files, for editors."""
    from qwdr_scenarios.format.json_schema import json_schema

    check_free(out, overwrite)
    save(json.dumps(json_schema(), indent=2, ensure_ascii=False) + "\n", out)
