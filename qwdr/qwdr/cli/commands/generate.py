from typing import Annotated

from typer import Argument, Option

from qwdr.cli import drafts
from qwdr.cli.options import Json, Overwrite
from qwdr.topology.saving import check_free
from qwdr.topology.settings import Design, InterferenceModel, Shape


def command(
    kind: Annotated[Shape, Argument(metavar="KIND", help="line, ring, grid, tree or random.")],
    nodes: Annotated[int, Option(metavar="N", help="The number of nodes.")] = 16,
    out: drafts.Out = None,
    degree: Annotated[
        float, Option(metavar="N", help="Mean neighbours in a random network, away from its edge.")
    ] = 8,
    branching: Annotated[int, Option(metavar="N", help="Children of each node of a tree.")] = 2,
    flows: drafts.Flows = None,
    load: drafts.Load = None,
    keep_rates: drafts.KeepRates = False,
    max_hops: drafts.MaxHops = None,
    rate: drafts.Rate = Design.rate,
    fading: drafts.Fading = False,
    interference: drafts.Interference = InterferenceModel.NODE,
    slots: drafts.Slots = Design.slots,
    seed: drafts.Seed = Design.seed,
    slot_duration: drafts.SlotDuration = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Write a scenario on a line, ring, grid, tree or random geometric graph."""
    design = Design(
        flows=drafts.flows_of(flows),
        load=drafts.load_of(load, keep_rates),
        max_hops=max_hops,
        rate=rate,
        fading=fading,
        interference=interference,
        slots=slots,
        seed=seed,
        slot_duration=slot_duration,
    )
    drafts.check_json(json, out)
    check_free(out, overwrite, design.flow_table)

    from qwdr.topology.generating import generate_draft

    draft = generate_draft(kind, nodes, design, degree=degree, branching=branching)
    drafts.deliver(draft, out, json)
