"""The report of one run."""

from collections.abc import Collection

from qwdr.reports.document import document
from qwdr.reports.markup import counted
from qwdr.reports.runs.bottleneck import find_bottleneck
from qwdr.reports.runs.control import control_section
from qwdr.reports.runs.delays import delays_section
from qwdr.reports.runs.history import history_section
from qwdr.reports.runs.results import Results
from qwdr.reports.runs.stepper import review_section
from qwdr.reports.runs.topology import network_section
from qwdr.reports.runs.verdicts import answer_section
from qwdr_coordinator.results.stored import StoredRun
from qwdr_node.policies import traits_of


def run_page(stored: StoredRun, reviews: Collection[int]) -> str:
    results = Results(stored)
    review = review_section(results, reviews)  # first, so that a bad --review is refused at once
    summary, bottleneck = results.summary, find_bottleneck(results)
    sections = (
        answer_section(results, bottleneck.sentences),
        network_section(results, bottleneck.nodes),
        history_section(results),
        delays_section(results),
        control_section(results),
        review,
    )
    about = (
        counted(len(results.network.ids), "node"),
        counted(len(summary.flows), "flow"),
        counted(summary.slots, "slot"),
        f"seed {summary.seed}",
        f"{summary.engine} engine",
        f"digest {summary.digest}",
        f"qwdr {stored.manifest.qwdr}",
    )
    oracle = " (a centralised oracle)" * traits_of(summary.policy).centralised
    title = f"{summary.scenario} under {summary.policy}{oracle}"
    return document(title, " · ".join(about), [part for part in sections if part is not None])
