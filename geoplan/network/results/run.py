"""One plan of a study, with its figures as arrays."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from geoplan.network.formulation import new_model
from geoplan.network.formulation.algebra import Index, select
from geoplan.network.inputs import Inputs
from geoplan.network.inputs.capital import Investments, investments
from geoplan.network.plan import Design, Plan, Scripted
from geoplan.network.problem import ENDS, POWER, LegName, Problem
from geoplan.network.results.rows import WHEN, YEAR, listed, pick
from geoplan.network.results.shipments import Shipments, shipments
from geoplan.network.schema import NetworkStudy
from gisdata.geodesy import Flags, Floats


@dataclass(frozen=True)
class Run:
    study: NetworkStudy
    inputs: Inputs
    plan: Plan
    script: Scripted | None = None

    @property
    def has_script_objective(self) -> bool:
        return self.script is not None and self.script.objective is not None

    @property
    def is_changed_by_script(self) -> bool:
        return self.script is not None and bool(self.script.used or self.script.changed_rules)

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
    def sells(self) -> bool:
        """Whether some market has a price in some year."""
        return self.inputs.years.any(lambda year: year.sells)

    @property
    def trades(self) -> bool:
        """Whether the results show revenue and profit."""
        return self.sells or bool(self.study.products)

    @property
    def counts_carbon(self) -> bool:
        return self.inputs.years.any(lambda year: year.counts_carbon)

    @property
    def loses_power(self) -> bool:
        return any(leg.gain is not None and leg.good == POWER for leg in self.problem.legs)

    @property
    def loses_products(self) -> bool:
        """Whether some product other than power is partly lost on its way."""
        return any(leg.gain is not None and leg.good != POWER for leg in self.problem.legs)

    @property
    def stores_products(self) -> bool:
        return any(product.storage for product in self.study.products.values())

    @property
    def needs_connections(self) -> bool:
        return any(leg.capital is not None for leg in self.problem.legs)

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
    def capacity(self) -> Floats:  # phase, plant
        """As built, in the unit of each plant's rating. It is 0 where the plant does not stand."""
        return np.asarray((self.problem.plants.capacity + self.design.growth) * self.design.plants)

    @cached_property
    def enlargements(self) -> list[tuple[int, int]]:
        """Each phase and plant in which the plant has grown since the phase before."""
        before, after = self.capacity[:-1], self.capacity[1:]
        grown = np.argwhere((before > 0) & (after > before * 1.001))
        return [(phase + 1, plant) for phase, plant in grown.tolist()]

    @cached_property
    def capacity_mw(self) -> Floats:  # phase, plant
        return self.capacity * self.problem.plants.mw_per_capacity

    @cached_property
    def closed(self) -> Flags:  # phase, site
        """Where an existing plant could stand, but the plan has shut it."""
        due = Design.everything(self.problem).sites & self.problem.sites.existing
        return np.asarray(due & ~self.design.sites)

    @cached_property
    def investments(self) -> Investments:
        return investments(self.problem, self.design)

    def annuities(self, spent: Floats) -> Floats:  # phase, thing
        """The yearly cost, after any grant, of the capital that was spent up to each phase."""
        return np.asarray(spent.cumsum(axis=0) * self.problem.annuity)

    @cached_property
    def shipped(self) -> dict[LegName, Shipments]:
        amounts = self.plan.operation.amounts
        return {leg: shipments(self.inputs, leg, amounts[leg]) for leg in ENDS}

    @cached_property
    def hauled_t(self) -> Floats:  # future, phase, feedstock
        """What leaves the supply points."""
        return self.total("direct", *YEAR, "feedstock") + self.total("inbound", *YEAR, "feedstock")

    @cached_property
    def is_fossil(self) -> Flags:  # feedstock
        return np.array([feedstock.fossil for feedstock in self.study.feedstocks.values()])

    @property
    def biomass_t(self) -> float:
        """Hauled in the mean year, without any fossil fuel."""
        return float((self.problem.periods.weight * (self.hauled_t @ ~self.is_fossil)).sum())

    @cached_property
    def taken(self) -> tuple[Index, Floats]:
        """The tonnes or units that plants take within the season, by plant and commodity."""
        at, amount = self.amounts("used", "plant", "commodity")
        at["site"] = self.problem.plants.site[at["plant"]]
        return self.problem.commodities.named(at), amount

    @cached_property
    def used(self) -> tuple[Index, Floats, Floats]:
        """Real tonnes and their heat, by plant, feedstock and whether a depot `treated` them."""
        problem, fuels = self.problem, self.problem.fuels
        at, amount = self.taken
        is_fuel = at["fuel"] >= 0
        at = {axis: at[axis][is_fuel] for axis in (*WHEN, "plant", "site", "feedstock", "fuel")}
        tonnes = amount[is_fuel]
        mwh = tonnes * fuels.mwh_per_t[at["fuel"]]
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
        at, amount = self.taken
        made = np.zeros([self.sizes[axis] for axis in (*WHEN, "site", "product")])
        units = pick(self.problem.plants.yields, at, "plant", "commodity") * amount[:, None]
        np.add.at(made, tuple(at[axis] for axis in (*WHEN, "site")), units)
        return made

    def mean(self, at: Index, values: Any, *axes: str) -> Floats:
        """The values summed over these axes, as a mean over the futures and phases."""
        return self.spread(at, values * pick(self.problem.periods.weight, at, *YEAR), *axes)

    @cached_property
    def units_per_rate(self) -> Floats:  # season, market
        problem = self.problem
        return np.outer(
            problem.periods.season_share, problem.units_per_rate[problem.markets.product]
        )
