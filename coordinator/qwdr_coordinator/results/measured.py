"""What happened at each queue and on each link after warm-up: a stored run's measured.json."""

from qwdr_coordinator.results.summary import Record

MEASURED = "measured.json"


class Measured(Record):
    start: int
    """The first slot that is counted. It is 0 if release 0.1.0 ran the warm-up."""
    end: int
    counters: list[list[int]]
    """[queue, field of Counters], with 0 for `packet_slots`, which may not fit in 64 bits."""
    packet_slots: list[float]
    carried: list[list[int]]
    """As `Window.carried`."""
    queued: list[int]
    """By queue, at the end."""
