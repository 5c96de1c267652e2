"""The entry point of Compose's containers: a `qwdr` command that ends when the run is over.

A restart policy cannot tell a failed run from a crash, and would start every container again to
wait for the others. So the coordinator leaves its exit status in `over`, on a volume that all
share, and whoever finds that file ends. The broker's service removes it when it starts.
"""

import contextlib
import os
import runpy
import sys
import threading
import time
from collections.abc import Mapping
from pathlib import Path

from qwdr.emulation.capabilities import give_up_net_admin

OVER, ALIVE = Path("/state/over"), Path("/state/alive")
_RUNS, _PROJECT = Path("/runs"), Path("/project")
_IMAGE_USER = 10001
_NO_USER = (0, 65534)  # root, and how an owner looks from outside the container's user namespace
_INTERRUPTED = 130
_GRACE = 3.0  # seconds in which a command may still end by itself


def main() -> None:
    coordinating = sys.argv[1] == "coordinator"
    if OVER.exists():
        sys.exit(int(OVER.read_text() or 1) if coordinating else 0)
    if coordinating:
        _coordinate()
    else:
        threading.Thread(target=_end_when_over, daemon=True).start()
        _qwdr()


def _qwdr() -> None:
    """`python -m qwdr` with this process's arguments. A child would double the memory."""
    runpy.run_module("qwdr", run_name="__main__")


def _coordinate() -> None:
    status = 1
    try:
        if os.geteuid() == 0:
            _become_owner()
        threading.Thread(target=_keep_alive, daemon=True).start()
        sys.path.append(str(_PROJECT))  # for a plug-in; last, so that it shadows no library
        sys.argv += _options_in(os.environ)
        _qwdr()
    except SystemExit as ending:
        status = int(ending.code or 0)
        raise
    except KeyboardInterrupt:
        status = _INTERRUPTED
        sys.exit(status)
    finally:
        if status != _INTERRUPTED:  # `docker restart` interrupts it, and the run should go on
            OVER.write_text(str(status))


def _options_in(environment: Mapping[str, str]) -> list[str]:
    """A Compose file cannot leave out an option whose variable is empty."""
    names = ("slots", "seed", "policy", "pace")
    values = {name: environment.get(f"QWDR_{name.upper()}") for name in names}
    return [f"--{name}={value}" for name, value in values.items() if value]


def _become_owner() -> None:
    """Become the owner of the Compose file's folder, so that the runs are theirs."""
    folder = _PROJECT.stat()
    user, group = folder.st_uid, folder.st_gid
    made_by_docker = _RUNS.stat().st_uid == 0
    # Some shared folders refuse both changes, and let everyone write anyway.
    with contextlib.suppress(OSError):
        if user in _NO_USER:
            # There is no telling who the user is, so everyone may remove the runs.
            user = group = _IMAGE_USER
            os.umask(0)
            _RUNS.chmod(0o777)
        elif made_by_docker:
            os.chown(_RUNS, user, group)
    os.setgroups([])
    os.setgid(group)
    os.setuid(user)


def _keep_alive() -> None:
    while True:
        with contextlib.suppress(OSError):  # the run folder's own error says more of a full disk
            ALIVE.touch()
        time.sleep(0.5)


def _end_when_over() -> None:
    if sys.argv[1] == "host":  # each thread has its own capabilities
        give_up_net_admin()
    while not OVER.exists():
        time.sleep(0.5)
    time.sleep(_GRACE)
    os._exit(0)  # the coordinator's status is the run's


if __name__ == "__main__":
    main()
