"""Shares a site's flows out among its plants, so that each is tied to its own plant.

Without this, half of a small plant and half of a large one make a whole open site, and the large
half may take all the nearest fuel. It makes the linear relaxation as tight as the Lagrangian.
"""

import numpy as np

from geoplan.network.formulation import Formulation
from geoplan.network.formulation.algebra import SEASON, Terms, select
from geoplan.network.problem import POWER
from gisdata.geodesy import Floats


def add_plant_ties(formulation: Formulation, useful: Floats) -> None:
    """For a study without seasons, in which what arrives is burnt."""
    problem, flows = formulation.problem, formulation.flows
    plants, burnt = problem.plants, flows.burnt
    arcs = flows.direct
    scale = problem.periods.supply_scale[arcs["future"], arcs["phase"]]
    most = problem.supply.tonnes[arcs["feedstock"], arcs["supply"]] * scale
    _share(formulation, "haul", arcs.placed(fuel=arcs["feedstock"]), most, burnt, "fuel")

    lines = flows.delivered.only(flows.delivered["product"] == POWER)
    most = useful[tuple(lines[axis] for axis in (*SEASON, "market"))]
    output = burnt.times(problem.fuels.mwh_per_t / problem.hours, "fuel")
    output = output.times(plants.efficiency, "plant")
    _share(formulation, "line", lines, most, output)


def _share(
    formulation: Formulation, name: str, arcs: Terms, most: Floats, totals: Terms, *axes: str
) -> None:
    """Each arc's flow is within its shares, and each plant's shares within its `totals`."""
    model, plants = formulation.model, formulation.choices.plants
    keys = model.keys(plants.at, ("phase", "site"))
    order, wanted = np.argsort(keys), model.keys(arcs.at, ("phase", "site"))
    first, last = (np.searchsorted(keys[order], wanted, side) for side in ("left", "right"))
    shared = (last - first > 1) & np.isfinite(most)
    arcs, most, first, count = (
        arcs.only(shared),
        most[shared],
        first[shared],
        (last - first)[shared],
    )
    arc = np.repeat(np.arange(len(arcs)), count)
    share = np.arange(len(arc))
    owner = plants.only(order[first[arc] + share - (count.cumsum() - count)[arc]])
    model.sizes |= {"arc": len(arcs), "share": len(arc)}
    at = select(arcs.at, arc) | {"plant": owner["plant"], "arc": arc, "share": share}
    shares = model.variable(f"{name}_share", ("share",), at)
    each = {"arc": np.arange(len(arcs))}
    model.constrain(f"{name}_is_shared", each, shares, -arcs.placed(**each), lower=0)
    gate = owner.placed(share=share) * most[arc]
    model.constrain(f"{name}_needs_its_plant", {"share": share}, shares, -gate, upper=0)
    rows = model.positions((*SEASON, "plant", *axes), shares)
    model.constrain(f"{name}_shares_are_used", rows, shares, -totals, upper=0)
