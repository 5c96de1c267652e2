"""From what programs sent to a run's results and its folder.

While programs run, only their arrivals and a digest are kept, since summaries and files would make
slots late. The results come from playing those arrivals again, which must give that digest.
"""

from collections.abc import Sequence
from pathlib import Path

from qwdr.emulation.flows import as_recorded
from qwdr.emulation.traffic import Traffic
from qwdr.emulation.wall_clock import WallClock
from qwdr.engines.job import Job
from qwdr.engines.simulation import Simulation
from qwdr.results.real_time import Host, Program, RealTime, misleads
from qwdr.results.summary import Summary
from qwdr_scenarios.errors import RunError
from qwdr_scenarios.format.schema import Scenario


def results_of(
    live: Scenario,
    job: Job,
    traffic: Traffic,
    clock: WallClock,
    hosts: Sequence[Host],
    programs: Sequence[Program] = (),
    out: Path | None = None,
    played_on: str | None = None,
) -> Summary:
    """Any run that `out` holds is replaced. Other files there, such as programs' own, are kept."""
    scenario = as_recorded(live, traffic.slot, traffic.recorded())
    max_lag_ms = round(1000 * clock.max_lag, 3)
    real_time = RealTime(
        late_slots=clock.late_slots,
        max_lag_ms=max_lag_ms,
        misleading=misleads(scenario, clock.late_slots, max_lag_ms),
        dropped=traffic.dropped,
        traffic=traffic.totals(),
        hosts=tuple(hosts),
        programs=tuple(programs),
    )
    simulation = Simulation.for_job(scenario, job)
    with simulation.recorder as recorder:
        recorder.engine = played_on or recorder.engine
        recorder.stand_for(real_time, clock.seconds)
        if out:
            recorder.store_in(out, overwrite=True)
        summary = simulation.run()
    if int(summary.digest, 16) != traffic.digest:
        raise RunError(
            f"the recording plays with digest {summary.digest}, but the programs' run had "
            f"{traffic.digest:016x}. If the policy is a plug-in, it must depend on nothing but "
            "the scenario and the state that it declares"
        )
    return summary
