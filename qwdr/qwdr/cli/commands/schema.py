import json

from qwdr.cli import options
from qwdr.saving import check_free, save


def command(out: options.OutFile = None, overwrite: options.Overwrite = False) -> None:
    """Print the JSON Schema of scenario files, for editors."""
    from qwdr_scenarios.format.json_schema import json_schema

    check_free(out, overwrite)
    save(json.dumps(json_schema(), indent=2, ensure_ascii=False) + "\n", out)
