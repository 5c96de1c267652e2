"""Python imports a module once, so a notebook would go on running a plug-in as it first was."""

import contextlib
import sys
from collections.abc import Collection
from importlib.util import cache_from_source
from pathlib import Path

from qwdr.engines.job import names_in
from qwdr_node.policies import known_policy
from qwdr_node.reach import PACKAGES

_Stamp = tuple[Path, int, int]  # a file, when it was changed, and its size
_imported: dict[str, dict[str, _Stamp | None]] = {}  # by policy and module


def allow(allow_policy: Collection[str], *named: str | None) -> tuple[str, ...]:
    """The policies that a call may import, which include those that it names.

    Each plug-in is imported here, and again whenever one of its modules has been edited.
    """
    allowed = (*names_in(allow_policy), *filter(None, named))
    for name in (name for name in allowed if ":" in name):
        stamps = _imported.get(name, {})
        if any(_stamp(module) != stamp for module, stamp in stamps.items()):
            for module, stamp in stamps.items():
                sys.modules.pop(module, None)
                with contextlib.suppress(OSError):  # bytecode misses an edit within one second
                    Path(cache_from_source(stamp[0] if stamp else "")).unlink()
        before = set(sys.modules)
        known_policy(name, [name])
        modules = {*stamps, *(sys.modules.keys() - before), name.partition(":")[0]}
        _imported[name] = {module: _stamp(module) for module in modules if _is_users(module)}
    return allowed


def _file(module: str) -> Path:
    return Path(getattr(sys.modules.get(module), "__file__", None) or "")


def _is_users(module: str) -> bool:
    package, file = module.partition(".")[0], _file(module)
    is_ours = package == "__main__" or package in PACKAGES
    return file.suffix == ".py" and not is_ours and not is_library(package, file)


def is_library(package: str, place: Path) -> bool:
    installed = {"site-packages", "dist-packages"}.intersection(place.parts)
    return package in sys.stdlib_module_names or bool(installed)


def _stamp(module: str) -> _Stamp | None:
    with contextlib.suppress(OSError):
        found = (file := _file(module)).stat()
        return file, found.st_mtime_ns, found.st_size
    return None
