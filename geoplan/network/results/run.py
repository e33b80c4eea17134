"""One plan of a study, with its figures as arrays."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from geoplan.network.formulation import new_model
from geoplan.network.formulation.algebra import Index, select
from geoplan.network.inputs import Inputs
from geoplan.network.plan import Design, Plan
from geoplan.network.problem import Problem
from geoplan.network.results.rows import WHEN, listed, pick
from geoplan.network.schema import NetworkStudy
from gisdata.geodesy import Flags, Floats


@dataclass(frozen=True)
class Run:
    study: NetworkStudy
    inputs: Inputs
    plan: Plan

    @property
    def problem(self) -> Problem:
        return self.inputs.problem

    @property
    def design(self) -> Design:
        return self.plan.design

    @cached_property
    def sizes(self) -> dict[str, int]:
        return new_model(self.problem).sizes

    @property
    def trades(self) -> bool:
        """Whether the results show revenue and profit."""
        return self.study.sells or bool(self.study.products)

    def amounts(self, name: str, *axes: str) -> tuple[Index, Floats]:
        return listed(self.plan.operation.amounts[name], *axes)

    def spread(self, at: Index, values: Any, *axes: str) -> Floats:
        """The values summed into an array over these axes."""
        totals = np.zeros([self.sizes[axis] for axis in axes])
        np.add.at(totals, tuple(at[axis] for axis in axes), values)
        return totals

    def total(self, name: str, *axes: str) -> Floats:
        amounts = self.plan.operation.amounts[name]
        return self.spread(amounts.at, amounts.values, *axes)

    def price(self, name: str, *axes: str) -> Floats:
        prices = self.plan.operation.prices[name]
        return self.spread(prices.at, prices.values, *axes)

    def first_year(self, stands: Flags) -> Any:
        """When each thing that stands by phase first does; missing for one that never does."""
        years = pd.array(np.array(self.problem.periods.phases)[stands.argmax(axis=0)], "Int64")
        years[~stands.any(axis=0)] = pd.NA
        return years

    @cached_property
    def used(self) -> tuple[Index, Floats, Floats]:
        """Real tonnes and their heat, by plant, feedstock and whether a depot `treated` them."""
        problem, fuels = self.problem, self.problem.fuels
        at, tonnes = self.amounts("burnt", "plant", "fuel")
        mwh = tonnes * fuels.mwh_per_t[at["fuel"]]
        at["site"], at["feedstock"] = problem.plants.site[at["plant"]], fuels.feedstock[at["fuel"]]
        at["treated"] = (at.pop("fuel") != at["feedstock"]).astype(np.intp)
        if problem.counts_tonnes or not problem.depots.ids:
            return at, tonnes, mwh
        # The model pools raw and treated fuel by heat, so each plant gets its site's mixture.
        axes, gain = (*WHEN, "site", "feedstock"), fuels.per_treated_t
        raw, treated = (pick(self.total(leg, *axes), at, *axes) for leg in ("direct", "onward"))
        pooled = raw + treated * gain
        share = np.divide(raw, pooled, out=np.ones(len(raw)), where=pooled > 0)
        parts = np.column_stack([share, 1 - share])
        row, kind = np.nonzero(parts)
        real_t = tonnes[row] * parts[row, kind] / np.where(kind, gain, 1)
        return select(at, row) | {"treated": kind}, real_t, mwh[row] * parts[row, kind]

    @cached_property
    def made(self) -> Floats:  # future, phase, season, site, product
        """Units made within the season. Power's are MWh."""
        plants, (at, tonnes, mwh) = self.problem.plants, self.used
        units = plants.makes_per_mwh[at["plant"]] * mwh[:, None]
        units += pick(plants.makes_per_t, at, "plant", "feedstock") * tonnes[:, None]
        units[:, 0] = mwh * plants.efficiency[at["plant"]]
        made = np.zeros([self.sizes[axis] for axis in (*WHEN, "site", "product")])
        np.add.at(made, tuple(at[axis] for axis in (*WHEN, "site")), units)
        return made

    @cached_property
    def sold(self) -> tuple[Index, Floats, Floats]:
        """Each delivery's mean rate, and its MWh or units within the season."""
        at, rate = self.amounts("delivered", "site", "market")
        at["product"] = self.problem.markets.product[at["market"]]
        return at, rate, rate * pick(self.units_per_rate, at, "season", "market")

    @cached_property
    def units_per_rate(self) -> Floats:  # season, market
        problem = self.problem
        return np.outer(
            problem.periods.season_share, problem.units_per_rate[problem.markets.product]
        )
