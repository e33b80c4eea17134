"""Cut-set inequalities in the relaxation, at multipliers that the ascent leaves as they are."""

from dataclasses import dataclass

import numpy as np

from geoplan.network.formulation.cutsets import CutSets
from geoplan.network.solve.lagrangian.subproblem import Subproblem
from gisdata.geodesy import Floats


@dataclass(frozen=True)
class CutPrices:
    """What the cuts add to costs, in the money of each period."""

    unit: Floats  # period, unit
    line: Floats  # period, line: of a MWh; empty without cuts
    shortfall: Floats  # period, outlet: of a MWh
    constant: Floats  # period


def cut_prices(sub: Subproblem, cuts: CutSets, multipliers: Floats) -> CutPrices:
    """Any multipliers of 0 or more, for a MW, give a true bound."""
    problem, lines, outlets = sub.problem, sub.lines, sub.outlets
    periods = problem.periods.weight.size
    unit, shortfall = np.zeros((periods, len(sub.place))), np.zeros(outlets.least.shape)
    line = np.zeros((periods if len(cuts) else 0, len(lines.item)))
    site = sub.line_sites
    for period in np.unique(cuts.period).tolist():
        own, price = cuts.only(cuts.period == period), multipliers[cuts.period == period]
        per_mwh = own.markets * price[:, None] / problem.hours
        unit[period] = -price @ own.of_plants(problem, np.arange(len(sub.place)))
        shortfall[period] = -per_mwh.sum(axis=0)
        line[period] = -(~own.sites.T @ per_mwh)[site, lines.item]
    constant = np.bincount(cuts.period, multipliers * cuts.least, periods)
    return CutPrices(unit, line, shortfall, constant.astype(float))
