"""What a Compose file builds from and mounts."""

import hashlib
import os
import shutil
from collections.abc import Mapping
from importlib.metadata import distribution, version
from pathlib import Path

from qwdr_scenarios.errors import InputError

# Each package's folder in a source tree.
_PACKAGES = [
    "qwdr/qwdr",
    *(f"{x}/qwdr_{x}" for x in ("coordinator", "node", "broker", "scenarios")),
]
_ROOT = Path(__file__).resolve().parents[2]
_PROJECT = """\
[build-system]
requires = ["hatchling>=1.27"]
build-backend = "hatchling.build"

[project]
name = "qwdr"
version = "{version}"
scripts = {{qwdr = "qwdr.cli:main"}}

[tool.hatch.build.targets.wheel]
packages = {packages}
"""


def checkout() -> Path | None:
    """The source tree that this qwdr runs from, unless it was installed from a wheel."""
    marks = ("Dockerfile", "pyproject.toml", _PACKAGES[1])
    return _ROOT.parent if all((_ROOT.parent / name).exists() for name in marks) else None


def installed_sources() -> dict[str, bytes]:
    """A build context made of the installed packages, so that the image holds this very code."""
    files = {
        (package.parent / path.relative_to(_ROOT)).as_posix(): path.read_bytes()
        for package in map(Path, _PACKAGES)
        for path in (_ROOT / package.name).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    for name in ("Dockerfile", "constraints.txt"):
        text = distribution("qwdr").read_text(f"extra_metadata/{name}")
        if text is None:
            raise InputError(f"this installation has no {name}; install qwdr from its wheel")
        files[name] = text.encode()
    project = _PROJECT.format(version=version("qwdr"), packages=_PACKAGES)
    files["broker/mosquitto.conf"] = files["broker/qwdr_broker/mosquitto.conf"]
    return files | {"pyproject.toml": project.encode()}


def fingerprint(files: Mapping[str, bytes]) -> str:
    whole = hashlib.sha256()
    for name, data in sorted(files.items()):
        whole.update(f"{name}\0{len(data)}\0".encode() + data)
    return whole.hexdigest()[:12]


def keep(files: Mapping[str, bytes], parent: Path, kind: str) -> Path:
    """Write a folder that is named after its content, so that nothing is ever replaced."""
    folder = parent / f"{kind}-{fingerprint(files)}"
    partial = parent / f".{os.getpid()}.partial"
    try:
        if not folder.exists():
            for name, data in files.items():
                (partial / name).parent.mkdir(parents=True, exist_ok=True)
                (partial / name).write_bytes(data)
                (partial / name).chmod(0o644)  # containers read it under other user ids
            partial.rename(folder)
        for name, data in files.items():
            if not (folder / name).is_file() or (folder / name).read_bytes() != data:
                raise InputError(f"{folder / name}: it has been changed; remove {folder}")
    except OSError as error:
        raise InputError(
            f"{parent}: cannot be written ({error.strerror}); give --out FILE in another folder"
        ) from None
    finally:
        shutil.rmtree(partial, ignore_errors=True)
    return folder
