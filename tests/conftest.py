import locale
import os
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

from tests.brokers import running_broker
from tests.environment import fail_if_skipped_in_ci, normalise

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# Hypothesis also draws the literals of whichever of our modules are loaded, so a test's examples
# would depend on the tests that ran before it. It has no setting for that.
pytest.MonkeyPatch().setattr(providers, "is_local_module_file", lambda _: False)


def pytest_addoption(parser):
    parser.addoption("--rewrite", action="store_true", help="rewrite golden and generated files")


@pytest.hookimpl(tryfirst=True)
def pytest_sessionstart(session):
    """This comes before xdist starts its workers, and before a test imports qwdr's consoles."""
    encodings = {sys.getfilesystemencoding(), locale.getpreferredencoding().lower()}
    if encodings != {"utf-8"}:  # Python fixes them when it starts
        raise pytest.UsageError("the tests need UTF-8; use `make test`, or set PYTHONUTF8=1")
    if reporter := session.config.pluginmanager.get_plugin("terminalreporter"):
        writer = reporter.config.get_terminal_writer()
        writer.fullwidth = writer.fullwidth  # so that pytest's own report keeps the real width
    normalise()


def pytest_collection_modifyitems(items):
    """The longest tests go first, so that no core is idle at the end while they run."""
    items.sort(key=lambda item: not item.get_closest_marker("install"))


def pytest_make_parametrize_id(val, argname):
    """Bytes may hold the time, as gzip's do, and xdist's workers must all find the same ids."""
    return argname if isinstance(val, bytes) else None


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report():
    return fail_if_skipped_in_ci((yield))


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport():
    return fail_if_skipped_in_ci((yield))


@pytest.fixture
def brake(monkeypatch, tmp_path_factory):
    """After `brake(seconds)`, a run in a child process lasts at least that long on any machine.

    A test can then be sure that the run is still going. `brake(0)` lets it finish at full speed.
    """
    file = tmp_path_factory.mktemp("brake") / "seconds"

    def apply(seconds):
        file.with_name("next").write_text(str(seconds))
        file.with_name("next").replace(file)

    apply(0)
    monkeypatch.setenv("BRAKE_FILE", str(file))
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).with_name("brake")), prepend=os.pathsep)
    return apply


@pytest.fixture
def golden(request):
    """Checks that a committed file holds this text."""

    def check(path, text):
        if request.config.getoption("--rewrite"):
            path.write_text(text, encoding="utf-8")
        assert path.read_text(encoding="utf-8") == text, "run pytest --rewrite, and read the diff"

    return check


@pytest.fixture(scope="module")
def shared_broker(tmp_path_factory):
    with running_broker(tmp_path_factory.mktemp("broker")) as address:
        yield address
