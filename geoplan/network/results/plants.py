"""The ledger's tables of plants: their capacities and costs, and what they take and make."""

from typing import Any

import numpy as np
import pandas as pd

from geoplan.network.formulation.algebra import Index, where
from geoplan.network.problem import BY_TONNES, POWER
from geoplan.network.results.names import plant_names, product_names
from geoplan.network.results.rows import WHEN, YEAR, frame, pick, text
from geoplan.network.results.run import Run
from gisdata.geodesy import Floats


def plants_table(run: Run) -> pd.DataFrame:
    problem, plants, periods = run.problem, run.problem.plants, run.problem.periods
    at, (taken, amount) = _standing(run), run.taken
    plant, share = at["plant"], periods.season_share[at["season"]]

    def summed(per_unit: Floats) -> Floats:
        return _by_plant(run, at, amount * per_unit)

    def built(figures: Floats) -> Floats:
        return np.asarray(pick(figures, at, "phase", "plant"))

    capacity, growth = built(run.capacity), built(run.design.growth)
    columns = plant_names(run, plant) | {"capacity_mw": built(run.capacity_mw)}
    names, units = _commodity_names(run)
    is_named = (plants.rating != BY_TONNES) & (plants.rating != problem.commodities.power)
    if is_named.any():
        rating = np.where(is_named, plants.rating, -1)[plant]
        load = summed(pick(plants.load, taken, "plant", "commodity"))
        columns["capacity_of"] = text([*names, None], rating)
        columns["capacity_per_year"] = np.where(is_named[plant], capacity, np.nan)
        columns["capacity_unit"] = text([*units, None], rating)
        columns["amount_per_year"] = np.where(is_named[plant], load / share, np.nan)
    if plants.max_growth.any():
        columns["added_capacity"] = growth
    output_mwh = summed(pick(plants.yields[..., POWER], taken, "plant", "commodity"))
    fixed = pick(plants.operating_cost, at, *YEAR, "plant") * built(run.design.plants.astype(float))
    fixed = fixed + growth * pick(plants.growth_operating_cost, at, *YEAR, "plant")
    running = summed(pick(plants.cost, taken, *YEAR, "plant", "commodity"))
    columns["output_mw"] = output_mwh / (problem.hours * share)
    columns["investment"] = built(run.investments.plants.cumsum(axis=0))
    columns["capital_cost"] = built(run.annuities(run.investments.plants)) * share
    columns["operating_cost"] = fixed * share + running
    if (by_tonnes := plants.rating == BY_TONNES).any():
        columns["capacity_t"] = np.where(by_tonnes[plant], capacity, np.nan)
    if problem.counts_tonnes or run.study.products:
        used, tonnes, _ = run.used
        products_t = (taken["product"] >= 0) & (np.array(units) == "t")[taken["commodity"]]
        columns["used_t"] = _by_plant(run, at, tonnes, used) + summed(products_t)
    if run.study.existing:
        columns["existing"] = plants.existing[plant]
    if periods.phases:
        columns["built_in"] = run.first_year(run.design.plants & ~plants.existing)[plant]
    if periods.phases and problem.sites.may_close.any():
        columns["closed_in"] = run.first_year(run.closed)[plants.site[plant]]
    return frame(at, columns)


def fuel_table(run: Run) -> pd.DataFrame:
    at, tonnes, mwh = run.used
    columns = plant_names(run, at["plant"])
    columns["feedstock"] = text(run.problem.feedstocks.names, at["feedstock"])
    return frame(at, columns | {"treated": at["treated"] > 0, "tonnes": tonnes, "fuel_mwh": mwh})


def products_table(run: Run) -> pd.DataFrame:
    """The units of each product, other than power, that each plant takes, needs and makes."""
    at = _standing(run)
    figures = {name: _by_plant(run, at, units) for name, units in product_amounts(run).items()}
    shown = np.any([units != 0 for units in figures.values()], axis=0)
    shown[:, POWER] = False
    row, product = np.nonzero(shown)
    order = np.lexsort([row, product, at["plant"][row]])
    row, product = row[order], product[order]
    columns = plant_names(run, at["plant"][row]) | product_names(run, product)
    columns |= {name: units[row, product] for name, units in figures.items()}
    return frame({axis: at[axis][row] for axis in WHEN}, columns)


def product_amounts(run: Run) -> dict[str, Floats]:  # row of `run.taken`, product
    plants, (at, amount) = run.problem.plants, run.taken
    per_unit = {
        "taken": at["product"][:, None] == np.arange(run.sizes["product"]),
        "needed": pick(plants.needs, at, "plant", "commodity"),
        "made": pick(plants.yields, at, "plant", "commodity"),
    }
    return {name: table * amount[:, None] for name, table in per_unit.items()}


def _standing(run: Run) -> Index:
    """Each plant in each period in which it stands."""
    stands, taken = run.design.plants.copy(), run.taken[0]
    if run.script and run.script.changed_rules:  # these may let a plant run that is not built
        stands[taken["phase"], taken["plant"]] = True
    ever = np.flatnonzero(stands.any(axis=0))
    shape = len(ever), *(run.sizes[axis] for axis in WHEN)
    at = where(np.broadcast_to(stands.T[ever, None, :, None], shape), "plant", *WHEN)
    return at | {"plant": ever[at["plant"]]}


def _by_plant(run: Run, rows: Index, values: Any, at: Index | None = None) -> Floats:
    """Sums values into these rows of plants. They are at `at`, or else at those of `run.taken`."""
    at = at or run.taken[0]
    plants = np.union1d(rows["plant"], at["plant"])
    totals = np.zeros((len(plants), *(run.sizes[axis] for axis in WHEN), *values.shape[1:]))
    np.add.at(totals, (np.searchsorted(plants, at["plant"]), *(at[axis] for axis in WHEN)), values)
    return np.asarray(totals[np.searchsorted(plants, rows["plant"]), *(rows[a] for a in WHEN)])


def _commodity_names(run: Run) -> tuple[list[str], list[str]]:
    """The name and the unit of each commodity."""
    feedstocks = run.problem.feedstocks.names * 2
    products = product_names(run, np.arange(run.sizes["product"]))
    return [*feedstocks, *products["product"]], ["t"] * len(feedstocks) + [*products["unit"]]
