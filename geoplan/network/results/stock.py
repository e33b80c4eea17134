"""What is stored from season to season, and what that costs."""

import numpy as np
import pandas as pd

from geoplan.network.formulation.algebra import Index
from geoplan.network.problem import Places, Storage, Supply
from geoplan.network.results.names import product_names
from geoplan.network.results.rows import WHEN, YEAR, frame, pick, text
from geoplan.network.results.run import Run
from gisdata.geodesy import Floats

# Each kind of place, and the axis of the fuel that it stores.
_GOODS = {"supply": "feedstock", "depot": "feedstock", "site": "fuel"}


def stock_table(run: Run) -> pd.DataFrame:
    """Every season of each place and fuel that has stock at some time of a year."""
    return pd.concat([_fuel_stock(run, kind) for kind in _GOODS], ignore_index=True)


def product_stock_table(run: Run) -> pd.DataFrame:
    """Every season of each site and product that has stock at some time of a year."""
    holder, problem = ("site", "product"), run.problem
    at, figures = _seasons(run, "product_stock", holder, (), problem.products.storage)
    names = {"site_id": text(problem.sites.ids, at["site"])} | product_names(run, at["product"])
    return frame(at, names | figures)


def storage_figures(run: Run, kind: str) -> tuple[Floats, Floats]:  # future, phase, place
    """Each place's greatest closing stock of fuel, and its yearly cost of storage."""
    storage, months = _places(run, kind).storage, run.problem.periods.season_months
    closing = run.total(f"{kind}_stock", *WHEN, kind)
    held = (np.roll(closing, 1, axis=2) * months[:, None]).sum(axis=2)
    rent = run.total(f"{kind}_store", *YEAR, kind) * storage.capacity_cost
    return closing.max(axis=2), held * storage.cost_per_month + rent


def _places(run: Run, kind: str) -> Supply | Places:
    problem = run.problem
    return (
        problem.supply if kind == "supply" else problem.depots if kind == "depot" else problem.sites
    )


def _fuel_stock(run: Run, kind: str) -> pd.DataFrame:
    problem, places = run.problem, _places(run, kind)
    at, figures = _seasons(run, f"{kind}_stock", (kind,), (_GOODS[kind],), places.storage)
    goods = at[_GOODS[kind]]
    feedstock = problem.fuels.feedstock[goods] if kind == "site" else goods
    columns = {
        "kind": text([kind] * len(goods)),
        "place_id": text(places.ids, at[kind]),
        "feedstock": text(problem.feedstocks.names, feedstock),
        "treated": (goods != feedstock) | (kind == "depot"),
        **{f"{name}_t": figures[name] for name in ("opening", "lost", "closing")},
        "holding_cost": figures["holding_cost"],
    }
    return frame(at, columns)


def _seasons(
    run: Run, name: str, holder: tuple[str, ...], goods: tuple[str, ...], storage: Storage
) -> tuple[Index, dict[str, Floats]]:
    """The figures of each store that is used. `holder` gives the axes of its terms."""
    axes = (*holder, *goods, *YEAR)
    given, amount = run.amounts(name, *holder, *goods)
    stores, store = np.unique([given[axis] for axis in axes], axis=1, return_inverse=True)
    closing = np.zeros((stores.shape[1], run.sizes["season"]))
    np.add.at(closing, (store.ravel(), given["season"]), amount)
    store, season = np.indices(closing.shape).reshape(2, -1)
    at = dict(zip(axes, stores[:, store], strict=True)) | {"season": season}
    opening, months = np.roll(closing, 1, axis=1).ravel(), run.problem.periods.season_months[season]
    return at, {
        "opening": opening,
        "lost": opening * (1 - (1 - pick(storage.loss_per_month, at, *holder)) ** months),
        "closing": closing.ravel(),
        "holding_cost": opening * months * pick(storage.cost_per_month, at, *YEAR, *holder),
    }
