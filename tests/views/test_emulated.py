"""The live view of a run with real programs."""

import json
import re
import socket
import subprocess

import pytest

from tests.commands import QWDR, qwdr
from tests.emulation.hosts import arguments, live_line, require_hosts
from tests.environment import needs


@needs("ping")
@pytest.mark.browser
def test_the_page_follows_the_programs(tmp_path, visit):
    require_hosts()
    programs = ("d", "ping -i 0.2 a >/dev/null"), ("a", "read line")
    words = [*QWDR, *arguments(tmp_path, live_line(), *programs), "--watch", "--port=0", "--json"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(words, cwd=tmp_path, text=True, **pipes) as run:
        url = next(found[1] for line in run.stderr if (found := re.match(r"live view: (.*)", line)))
        page = visit(url)
        page.locator("#flows tr", has_text="d>a").get_by_text("30", exact=True).wait_for()  # in ms
        assert page.inner_text("#state") == "running" and not page.is_visible("#left")
        summary = json.loads(run.communicate("\n", timeout=60)[0])
    page.locator("#state", has_text="finished").wait_for()
    assert page.inner_text("#slot") == f"{summary['slots']:,}"


def test_a_taken_port_is_refused_before_any_program_runs(tmp_path):
    require_hosts()
    with socket.create_server(("127.0.0.1", 0)) as taken:
        words = [*arguments(tmp_path, live_line(), ("a", "touch ran")), "--watch", "--port"]
        done = qwdr(*words, taken.getsockname()[1], status=2, cwd=tmp_path)
    assert "choose another --port" in done.stderr and not (tmp_path / "ran").exists()
