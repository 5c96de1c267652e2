"""The manual's examples run as written, and its links and generated parts are current.

In a page, `sh` blocks and untitled `python` blocks are run in order, in an empty folder. A block
with title="NAME" is written to that file first. A `text` block straight after an `sh` block quotes
its output, with `...` for lines left out. Other blocks are only shown.
"""

import inspect
import json
import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from pydantic import TypeAdapter

from qwdr_broker import frames
from qwdr_broker.embedded import free_port
from tests import reference
from tests.emulation.hosts import require_hosts
from tests.environment import needs

ROOT = Path(__file__).parents[1]
PAGES = sorted((ROOT / "docs").rglob("*.md"))
FENCE = re.compile(r'^```(\w*)(?: title="([^"]+)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)
QUOTED = re.compile(r"^```sh\n[^`]*```\n\n```text\n(.*?)^```$", re.MULTILINE | re.DOTALL)
PROGRAM = re.compile(r"(?<![\w./-])(openssl|mosquitto\w*|git|curl|jq|ping|iperf3)(?![\w./-])")


def examples(page):
    blocks = []
    for language, title, text in FENCE.findall(page.read_text(encoding="utf-8")):
        if (language, title) == ("sh", "") and blocks and blocks[-1][:2] == ["sh", ""]:
            blocks[-1][2] += text  # one shell, as in a reader's terminal
        elif title or language in ("sh", "python"):
            blocks.append([language, title, text])
    return blocks


def needs_of(page):
    """The mark that skips a page whose commands use a program that a machine may lack."""
    commands = "".join(text for language, _, text in examples(page) if language == "sh")
    return needs(*sorted(set(PROGRAM.findall(commands))))


def run_and_clean_up(command, **options):
    """A block that fails may leave its background jobs behind, so they get a group of their own."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, process_group=0, **pipes, **options) as shell:
        try:
            printed = shell.communicate(timeout=200)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
    return subprocess.CompletedProcess(command, shell.returncode, *printed)


def for_this_machine(page, folder):
    """A copy of the page that starts a broker by hand, with free ports and a quick pace."""
    text = page.read_text(encoding="utf-8")
    for old, new in {"1884": free_port(), "8080": free_port(), "--pace 1s": "--pace 20ms"}.items():
        text, count = re.subn(rf"{old}\b", str(new), text)
        assert count, old
    (folder / page.name).write_text(text, encoding="utf-8")
    return folder / page.name


def run_page(page, folder, environment):
    printed, environment = "", environment | {"COLUMNS": "200"}  # so that no table is squeezed
    for language, title, text in examples(page):
        if title:
            (folder / title).write_text(text, encoding="utf-8")
            continue
        command = ["sh", "-ec", text] if language == "sh" else ["python", "-c", text]
        done = run_and_clean_up(command, cwd=folder, env=environment)
        assert done.returncode == 0, f"{page.name}:\n{text}\n{done.stdout}{done.stderr}"
        assert "UserWarning" not in done.stderr, done.stderr[:2000]
        printed += done.stdout + done.stderr
    words = " ".join(printed.split())  # Where lines wrap depends on the terminal.
    quoted = "".join(QUOTED.findall(page.read_text(encoding="utf-8"))).splitlines()
    stale = [line for line in quoted if " ".join(line.split()) not in words]
    assert [line for line in stale if line.strip() != "..."] == [], printed


@pytest.mark.timeout(400)
@pytest.mark.parametrize(
    "page",  # The first tutorial is run from an installed package, in test_installing.
    [
        pytest.param(page, id=page.stem, marks=needs_of(page))
        for page in PAGES
        if examples(page) and page.stem != "first-run"
    ],
)
def test_examples(page, tmp_path):
    path = str(Path(sys.executable).parent) + os.pathsep + os.environ["PATH"]
    if page == ROOT / "docs/tutorials/paper.md":
        page = for_this_machine(page, tmp_path)
    if any("qwdr emulate" in text for language, _, text in examples(page) if language == "sh"):
        require_hosts()
    run_page(page, tmp_path, os.environ | {"PATH": path})


def test_every_page_is_listed():
    for listing in ("README.md", "docs/index.md", "mkdocs.yml"):
        text = (ROOT / listing).read_text(encoding="utf-8")
        names = [p.relative_to(ROOT / "docs").as_posix() for p in PAGES if p != ROOT / listing]
        assert [name for name in names if name not in text] == [], listing


def test_links_lead_somewhere():
    """`make docs` sees neither the README nor a missing picture."""
    for page in [ROOT / "README.md", *PAGES]:
        prose = FENCE.sub("", page.read_text(encoding="utf-8"))
        for target, anchor in re.findall(r'(?:\]\(|src=")(?!https?:)([^)#"]*)#?([^)"]*)', prose):
            file = page.parent / target if target else page
            assert file.exists(), f"{page.name} links to {target}"
            if anchor:
                headings = re.findall(r"(?m)^#+ (.*)", file.read_text(encoding="utf-8"))
                anchors = [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
                assert anchor in anchors, f"{page.name} links to {target}#{anchor}"


def test_the_protocol_schema_is_current(golden):
    kinds = [
        k for _, k in inspect.getmembers(frames, inspect.isclass) if frames.Frame in k.__bases__
    ]
    keys, definitions = TypeAdapter.json_schemas(
        [(k.__name__, "validation", TypeAdapter(k)) for k in kinds]
    )
    schema = {"title": "qwdr frames", "anyOf": list(keys.values()), **definitions}
    golden(
        ROOT / "docs/protocol.schema.json", json.dumps(schema, indent=1, ensure_ascii=False) + "\n"
    )


@pytest.mark.parametrize("name", ["cli", "scenario", "python"])
def test_the_reference_is_current(name, golden):
    page = ROOT / f"docs/reference/{name}.md"
    text = page.read_text(encoding="utf-8")
    assert reference.REGION.search(text)
    golden(page, reference.refreshed(text))


def test_the_architecture_names_every_room_and_only_files_that_exist():
    text = (ROOT / "docs/explanation/architecture.md").read_text(encoding="utf-8")
    named = set(re.findall(r"`([\w/]+(?:\.py|/))`", text))
    packages = [ROOT / "qwdr/qwdr", *ROOT.glob("*/qwdr_*")]
    rooms = [each for package in packages for each in package.glob("[a-z]*")]
    rooms = [room for room in rooms if room.is_file() or any(room.glob("*.*"))]  # not stale caches
    assert {
        f"{r.name}/" if r.is_dir() else r.name for r in rooms if r.suffix in ("", ".py")
    } <= named
    paths = [
        each for folder in (*packages, ROOT / "tests") for each in (folder, *folder.rglob("*"))
    ]
    existing = [each.as_posix() + "/" * each.is_dir() for each in paths]
    assert [name for name in named if not any(p.endswith(f"/{name}") for p in existing)] == []
