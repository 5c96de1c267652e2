import signal

import psutil

from coordinator.folder import lock_folder
from qwdr.sweeps.stored import StoredSweep
from tests.commands import qwdr
from tests.sweeps.helpers import GRID, grid_under_way, points, tables, wait_until


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_interrupted_then_killed_then_short_of_a_worker(tmp_path, uninterrupted):
    for how, status in ((signal.SIGTERM, 130), (signal.SIGKILL, -signal.SIGKILL)):
        with grid_under_way(tmp_path, "--processes", 1) as sweep:
            workers = psutil.Process(sweep.pid).children()
            sweep.send_signal(how)
            _, said = sweep.communicate(timeout=60)
        assert sweep.returncode == status
        assert "Traceback" not in said
        assert ("the same command" in said) == (how == signal.SIGTERM)
        assert workers
        wait_until(lambda workers=workers: all(map(gone, workers)))

    kept, unfinished = points(tmp_path), StoredSweep(tmp_path).sweep
    assert not unfinished.finished
    assert 6 <= sum(cell.seeds for cell in unfinished.cells) == len(kept) < 75

    with grid_under_way(tmp_path, "--processes", 2) as sweep:
        psutil.Process(sweep.pid).children()[0].kill()
        _, said = sweep.communicate(timeout=150)
    assert sweep.returncode == 0, said
    assert tables(tmp_path) == uninterrupted
    assert kept.items() <= points(tmp_path).items()
    assert len(StoredSweep(tmp_path).rows) == 3 * 5 * 7


def test_a_second_command_cannot_write_the_same_folder(tmp_path):
    with lock_folder(tmp_path):
        refused = qwdr("sweep", *GRID, "--out", tmp_path, "--overwrite", status=2)
    assert "another qwdr is writing" in refused.stderr
    assert not list(tmp_path.iterdir())
