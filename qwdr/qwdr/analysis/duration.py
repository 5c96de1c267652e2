"""When the length of a run decides what is measured, and not only how precisely.

Events and traces are placed by slot. So a longer run gives them less weight, and its default
warm-up, a tenth of the run, may leave them out altogether.
"""

from collections.abc import Iterator

from qwdr_coordinator.results.summary import Summary
from qwdr_scenarios.format.schema import Event, Scenario
from qwdr_scenarios.format.trace_keys import Trace


def depends_on_length(scenario: Scenario) -> bool:
    """Whether a longer run would measure other conditions than this one does."""
    processes = [arrivals for flow in scenario.flows for _, arrivals in flow.origins]
    channels = [link.channel or scenario.channel for link in scenario.links if link.rate is None]
    traces = (each for each in (*processes, *channels) if isinstance(each, Trace))
    return any(event.slot >= max(1, scenario.warmup_slots) for event in scenario.events) or any(
        len(trace.values) > scenario.slots for trace in traces
    )


def length_notes(scenario: Scenario, summary: Summary) -> Iterator[str]:
    last = {_subject(e): e.slot for e in sorted(scenario.events, key=lambda e: e.slot)}
    passing = [e.slot for e in scenario.events if 0 < e.slot < last[_subject(e)]]
    if scenario.warmup is None and passing and min(passing) < scenario.warmup_slots:
        yield (
            f"The event at slot {min(passing):,} falls in the warm-up, so the verdicts leave out "
            f"what it does before slot {scenario.warmup_slots:,}. The warm-up is a tenth of the "
            "run unless you set `warmup`."
        )
    if late := [event.slot for event in scenario.events if event.slot >= scenario.slots]:
        yield (
            f"The run ends before the event at slot {min(late):,}, so that and any later ones "
            "never happen. Raise `slots` to include them."
        )
    # Stranded packets are another matter: they do pile up in a longer run.
    doubted = any(f.slots_needed and not (f.stranded or f.cut_off) for f in summary.flows)
    if doubted and depends_on_length(scenario):
        yield (
            "A longer run would measure other conditions, because events and traces are placed by "
            "slot. So decide a verdict with more seeds, through `qwdr sweep`, and not more slots."
        )


def _subject(event: Event) -> tuple[str | None, frozenset[str], str | None]:
    return event.node, frozenset(event.link or ()), event.flow
