"""`qwdr coordinator --at`: a run on a broker that carries the packets of remote hosts."""

import gc
import secrets
from collections.abc import Collection, Sequence
from contextlib import ExitStack
from pathlib import Path

from qwdr.emulation.addresses import hosts_of
from qwdr.emulation.flows import for_programs, network_on
from qwdr.emulation.live_session import LiveSession
from qwdr.emulation.recording import results_of
from qwdr.engines.job import Job
from qwdr.engines.recorder import Recorder
from qwdr.results.summary import Summary
from qwdr_broker.address import BrokerAddress
from qwdr_broker.mqtt import CONNECT_WITHIN, serve
from qwdr_broker.topics import Topics
from qwdr_coordinator.disk import lock_folder
from qwdr_coordinator.folder import require_empty
from qwdr_coordinator.timeouts import Timeouts
from qwdr_scenarios.errors import RunError
from qwdr_scenarios.format.schema import Scenario


def coordinate_hosts(
    scenario: Scenario,
    nodes: Sequence[str],
    address: BrokerAddress,
    topics: Topics,
    timeouts: Timeouts,
    allowed: Collection[str] = (),
    out: Path | None = None,
    overwrite: bool = False,
) -> Summary:
    """It lasts for the scenario's slots, or until a signal, and is stored when it has ended."""
    hosts, job = hosts_of(scenario, nodes), Job("memory", allowed)  # the image has no compiler
    network, _ = network_on(for_programs(scenario, hosts, scenario.slots), job)
    session = LiveSession(Recorder(network, "mqtt"), hosts, topics, secrets.token_hex(6), timeouts)
    traffic = session.traffic
    with ExitStack() as stack:
        if out:
            stack.enter_context(lock_folder(out))
        if out and not overwrite:
            require_empty(out)
        gc.freeze()  # scanning all that has been made so far would make slots late
        stack.callback(gc.unfreeze)
        try:
            serve(session, address, min(timeouts.wait, CONNECT_WITHIN))
        except (KeyboardInterrupt, RunError):
            if not traffic.slot:
                raise
    if not (session.wall and traffic.slot):
        raise RunError("the run ended before its first checkpoint")
    summary = results_of(
        network.stated, job, traffic, session.wall, hosts, out=out, played_on="mqtt"
    )
    if session.error:
        stored = f"\nThe run is stored up to slot {traffic.slot:,}." * bool(out)
        raise RunError(f"{session.error}{stored}")
    return summary
