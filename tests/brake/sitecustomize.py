"""Python loads this into every process that is started under the `brake` fixture.

It only adds pauses, so that a run lasts at least as many seconds as the fixture's file says.
"""

import os
import time
from pathlib import Path

from qwdr_coordinator.results.recorder import Books

_FILE, _add = Path(os.environ["BRAKE_FILE"]), Books.add


def _add_slowly(books, window):
    before = books.ledger.slot
    _add(books, window)
    share = (books.ledger.slot - before) / books.network.scenario.slots
    time.sleep(share * float(_FILE.read_text()))


Books.add = _add_slowly
