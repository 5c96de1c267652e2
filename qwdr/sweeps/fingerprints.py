"""Hashes of what decides a result, so that results of different origins are never mixed."""

import hashlib
import inspect
import json
from functools import cache
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

from node.policies import BUILT_IN
from node.policies.base import Policy

_COMPUTING = ("scenarios", "node", "coordinator", "qwdr.fast")


def fingerprint(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:20]


@cache
def release() -> str:
    """The version alone would not tell two checkouts apart."""
    folders = [Path(import_module(package).__path__[0]) for package in _COMPUTING]
    texts = [file.read_text("utf-8") for folder in folders for file in folder.rglob("*.py")]
    return f"{version('qwdr')}+{fingerprint(sorted(texts))[:8]}"


def plugin_source(policy: type[Policy]) -> str:
    """A hash of the files that define a plug-in and its bases. It is empty for a built-in."""
    if policy in BUILT_IN.values():
        return ""
    modules = [inspect.getmodule(cls) for cls in policy.__mro__ if issubclass(cls, Policy)]
    files = [Path(getattr(module, "__file__", None) or "") for module in modules]
    return fingerprint([file.read_text("utf-8", "replace") for file in files if file.is_file()])
