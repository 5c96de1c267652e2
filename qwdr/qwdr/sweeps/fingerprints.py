"""Hashes of what decides a result, so that results of different origins are never mixed."""

import ast
import contextlib
import hashlib
import json
import py_compile
from collections.abc import Iterator
from functools import cache
from importlib import import_module
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

from qwdr.engines.reloading import is_library
from qwdr_node.policies import BUILT_IN, module_of
from qwdr_node.reach import PACKAGES

_COMPUTING = ("qwdr_scenarios", "qwdr_node", "qwdr_coordinator", "qwdr.fast")


def fingerprint(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:20]


def release() -> str:
    """The code on disk, which is what a new process runs. A version would not tell two apart."""
    folders = [Path(import_module(package).__path__[0]) for package in _COMPUTING]
    texts = [file.read_text("utf-8") for folder in folders for file in folder.rglob("*.py")]
    return f"{version('qwdr')}+{fingerprint(sorted(texts))[:8]}"


def plugin_source(policy: str) -> str:
    """A hash of a plug-in's module or package, and of the user's own modules that it imports.

    It is empty for a built-in policy. Nothing is imported.
    """
    if policy in BUILT_IN:
        return ""
    packages, texts = [module_of(policy).partition(".")[0]], []
    for package in packages:
        for file in _files_of(package, installed_too=package == packages[0]):
            text = file.read_text("utf-8", "replace")
            texts.append(text.removeprefix("\ufeff"))
            _refresh_bytecode(file, text)
            packages += sorted(set(_imports(texts[-1])).difference(packages))
    return fingerprint(texts)


def _files_of(package: str, installed_too: bool) -> list[Path]:
    spec = None if package in PACKAGES or package == "__main__" else find_spec(package)
    places = [*(spec.submodule_search_locations or filter(None, [spec.origin]))] if spec else []
    return [
        file
        for place in map(Path, places)
        if installed_too or not is_library(package, place)
        for file in (sorted(place.rglob("*.py")) if place.is_dir() else [place])
        if file.suffix == ".py" and file.is_file()
    ]


def _imports(text: str) -> Iterator[str]:
    with contextlib.suppress(SyntaxError, ValueError):  # importing it will say more
        for statement in ast.walk(ast.parse(text)):
            if isinstance(statement, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in statement.names)
            elif isinstance(statement, ast.ImportFrom) and statement.module and not statement.level:
                yield statement.module.partition(".")[0]


@cache  # once for each text of a file
def _refresh_bytecode(file: Path, text: str) -> None:
    """Python's usual check, by size and by time in seconds, misses a quick edit of one digit."""
    with contextlib.suppress(OSError):
        checked = py_compile.PycInvalidationMode.CHECKED_HASH
        py_compile.compile(str(file), invalidation_mode=checked, quiet=2)
