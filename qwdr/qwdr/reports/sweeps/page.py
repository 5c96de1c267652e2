"""The report of a comparison or a sweep."""

from qwdr.reports.document import document
from qwdr.reports.maps import routes_figure
from qwdr.reports.markup import answer, counted, section
from qwdr.reports.sweeps.charts import costs_section, flows_section, overall_figure
from qwdr.reports.sweeps.findings import findings, headline
from qwdr.reports.sweeps.study import Study
from qwdr.reports.sweeps.tables import failures_section, table_section, verdict_table
from qwdr.sweeps.stored import StoredSweep


def sweep_page(stored: StoredSweep) -> str:
    study, sweep = Study(stored), stored.sweep
    overview = (verdict_table(study), overall_figure(study)) if study.cells else ()
    details = (flows_section, costs_section, table_section) if study.cells else ()
    sections = (
        answer(*headline(study), findings(study), *overview),
        failures_section(study),
        *(detail(study) for detail in details),
        section("network", "The base scenario's network", routes_figure(study)),
    )
    about = (
        counted(len(study.network.ids), "node"),
        counted(len(study.scenario.flows), "flow"),
        counted(study.scenario.slots, "slot"),
        f"{counted(len(sweep.cells), 'case')} × {counted(len(sweep.seeds), 'seed')}",
        f"qwdr {stored.manifest.qwdr}",
    )
    subject = f"a sweep of {study.axis}" if study.axis else "policies compared"
    present = [part for part in sections if part is not None]
    return document(f"{sweep.scenario}: {subject}", " · ".join(about), present)
