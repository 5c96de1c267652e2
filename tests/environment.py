"""What the tests take from the machine, and what they keep out."""

import os
import re
import shutil
import signal

import pytest

# These change what qwdr, Python, rich, Typer, Dask or Compose print or do.
_UNWANTED = re.compile(
    r"""(QWDR|LC|TTY|_?TYPER|JUPYTER|DASK|COMPOSE)_.* | PYTHON.* | .*COLOR.*
    | LANGUAGE | TERM | TERMINAL_WIDTH | GITHUB_ACTIONS""",
    re.VERBOSE,
)
_WANTED = re.compile(
    r"QWDR_(PYTHON|MOSQUITTO)_IMAGE | PYTHON(HOME|PATH|PYCACHEPREFIX|DONTWRITEBYTECODE)", re.VERBOSE
)


def normalise():
    """Gives this process, and all that it starts, the same settings whoever the caller is."""
    for name in list(os.environ):
        if _UNWANTED.fullmatch(name) and not _WANTED.fullmatch(name):
            del os.environ[name]
    # Where this locale is missing, Python falls back to its own UTF-8 mode.
    os.environ.update(LANG="C.UTF-8", COLUMNS="200", LINES="50")
    # OpenBLAS's idle threads would spin for a tenth of a second in every process that loads numpy.
    os.environ["OPENBLAS_THREAD_TIMEOUT"] = "4"
    # A shell starts a background job with SIGINT ignored, and every child would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.pthread_sigmask(signal.SIG_SETMASK, ())


def needs(*programs):
    """A mark that skips a test unless all these programs are on PATH."""
    missing = [program for program in programs if not shutil.which(program)]
    return pytest.mark.skipif(bool(missing), reason=f"not on PATH: {', '.join(missing)}")


def fail_if_skipped_in_ci(report):
    """CI must have every tool. Only third parties' files in ../shared may be absent there."""
    in_ci = os.environ.get("CI", "").lower() in ("true", "1")
    if in_ci and report.skipped and not hasattr(report, "wasxfail"):
        reason = report.longrepr[2].removeprefix("Skipped: ")
        if "../shared" not in reason:
            report.outcome, report.longrepr = "failed", f"{reason} (with CI=true, nothing may skip)"
    return report
