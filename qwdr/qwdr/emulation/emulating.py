"""`emulate`: run programs on some of a scenario's nodes, in real time."""

import logging
import signal
import threading
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, Literal

from qwdr.emulation.addresses import hosts_of
from qwdr.emulation.flows import for_programs, network_on
from qwdr.emulation.hosts import Command, Hosts, check_commands
from qwdr.emulation.pcap import capturing
from qwdr.emulation.recording import results_of
from qwdr.emulation.relay import Relay
from qwdr.emulation.traffic import Traffic
from qwdr.engines.edge import Arrival
from qwdr.engines.job import Job, fastest_engine
from qwdr.engines.plugins import allow
from qwdr.engines.simulation import new_engine
from qwdr.results.summary import Summary
from qwdr.saving import PathLike, check_free
from qwdr_coordinator.disk import lock_folder
from qwdr_coordinator.folder import require_empty
from qwdr_coordinator.window import Checkpoint
from qwdr_scenarios.errors import InputError, RunError, printable, some
from qwdr_scenarios.format.schema import Scenario
from qwdr_scenarios.loading import ScenarioLike, load

log = logging.getLogger("qwdr")
_WINDOW, _MOST_WINDOW = 0.1, 50  # seconds and slots
_QUIET, _QUIET_SLOTS, _MOST_DRAINING = 0.2, 20, 2.0  # after the last program has ended
Viewer = Callable[[Scenario, Job], AbstractContextManager[Callable[[int, Sequence[Arrival]], None]]]


def emulate(
    scenario: ScenarioLike,
    at: Iterable[tuple[str | int, str]],
    *,
    engine: Literal["memory", "fast"] | None = None,
    policy: str | None = None,
    slots: int | None = None,
    seed: int | None = None,
    settings: Mapping[str, Any] | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    pcap: PathLike | None = None,
    allow_policy: Collection[str] = (),
    output: int = 1,
    viewer: Viewer | None = None,
) -> Summary:
    """Run each shell command on its node, until the last one exits or `slots` have passed.

    `at` has pairs of a node and a command, and `output` is the file descriptor for the last
    command's standard output. `viewer` serves `--watch`, and the other arguments are those of
    `qwdr emulate`.
    """
    commands = [Command(unicodedata.normalize("NFC", str(node)), text) for node, text in at]
    check_commands(commands)
    if engine not in (None, "memory", "fast"):
        raise InputError(f"--engine {engine}: use fast or memory, or `qwdr compose` for containers")
    loaded = load(scenario, policy=policy, slots=slots, seed=seed, settings=settings)
    named = hosts_of(loaded, [command.node for command in commands])
    live, allowed = for_programs(loaded, named, slots), allow(allow_policy, policy)
    folder, file = (None if path is None else Path(path) for path in (out, pcap))
    check_free(file, overwrite)
    job, hosts = (
        Job(engine or fastest_engine(live, allowed), allowed),
        Hosts(named, commands, output),
    )
    network, played = network_on(live, job)
    live = network.stated
    traffic = Traffic(network, named)
    with ExitStack() as stack:
        stack.enter_context(hosts.made())
        if folder:
            stack.enter_context(lock_folder(folder))
        if folder and not overwrite:
            require_empty(folder)
        capture = stack.enter_context(capturing(file))
        relay = stack.enter_context(
            closing(Relay(hosts, traffic, live.slot_duration or 0, capture))
        )
        playing = new_engine(job.engine, network, played, Checkpoint.empty(network), edge=relay)
        tell = stack.enter_context(viewer(live, job)) if viewer else lambda end, arrivals: None

        def play_to(end: int) -> None:
            relay.play(playing.play_window, end)
            tell(end, relay.take_arrivals())

        log.info("hosts: %s", printable(some(f"{h.name} {h.address}" for h in named)))
        failure = _play(play_to, live, hosts, relay, traffic)
        traffic.dropped["overflow"] += hosts.stop()
    if failure and not traffic.slot:
        raise failure
    summary = results_of(live, job, traffic, relay.clock, named, hosts.programs, folder)
    if failure:
        stored = f"\nThe run is stored up to slot {traffic.slot:,}." * bool(folder)
        raise RunError(f"{failure}{stored}")
    return summary


def _play(
    play_to: Callable[[int], None],
    live: Scenario,
    hosts: Hosts,
    relay: Relay,
    traffic: Traffic,
) -> RunError | None:
    duration = live.slot_duration or 0
    window = max(1, min(round(_WINDOW / duration), _MOST_WINDOW))
    quiet, ends = max(_QUIET / duration, _QUIET_SLOTS), None
    with _interruption(relay) as interrupted:
        while traffic.slot < live.slots and not traffic.is_full:
            try:
                play_to(min(traffic.slot + window, live.slots))
            except RunError as error:
                return error
            if interrupted.is_set():
                return None
            if hosts.last_has_ended:  # its last packets may still be on their way
                ends = ends or relay.clock.seconds + _MOST_DRAINING
                is_quiet = traffic.slot > relay.last_active + quiet
                if (is_quiet and not traffic.is_under_way) or relay.clock.seconds > ends:
                    return None
    why = "a scenario can hold no more of their packets" if traffic.is_full else "the slots ran out"
    if not hosts.last_has_ended:
        log.warning(
            "note: the programs were stopped at slot %s, since %s.", f"{traffic.slot:,}", why
        )
    return None


@contextmanager
def _interruption(relay: Relay) -> Iterator[threading.Event]:
    """Once programs run, a first Ctrl-C ends the run after its window, so that it has results."""
    event = threading.Event()

    def interrupt(*_: object) -> None:
        if event.is_set() or not relay.has_started:
            raise KeyboardInterrupt
        event.set()

    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for each in (signal.SIGINT, signal.SIGTERM):
                stack.callback(signal.signal, each, signal.signal(each, interrupt))
        yield event
