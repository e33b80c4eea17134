"""The most profitable design for each demand."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from geoplan.chp.formulation.superstructure import build_sized
from geoplan.chp.infeasibility import shortfall
from geoplan.chp.solve.design import Design, read_design
from geoplan.chp.solve.optimiser import Optimiser, proven


@dataclass(frozen=True)
class Listed:
    """The best design that makes exactly one demand, and a proven limit to its profit."""

    design: Design
    bound: float


def list_designs(
    optimiser: Optimiser, demands_kw: Sequence[float], tariff_scale: float
) -> list[Listed]:
    """A design for each demand in turn, as far as time allows."""
    listed = []
    for demand_kw in demands_kw:
        optimiser.progress(f"the best design for {demand_kw:,.0f} kW")
        model, operation = build_sized(optimiser.catalogue, "profit", demand_kw, tariff_scale)
        wanted_kw = optimiser.catalogue.demand_kw(demand_kw)
        for energy, kw in wanted_kw.items():
            operation.delivered_kw[energy].setlb(kw)
        outcome = optimiser.maximise(model, operation.profit)
        if outcome.status == "infeasible":
            raise shortfall(optimiser, wanted_kw, "demands_kw")
        if outcome.objective is None:
            break
        design = read_design(optimiser.catalogue, model, demand_kw)
        listed.append(Listed(design, proven(outcome.bound, math.inf)))
    return listed
