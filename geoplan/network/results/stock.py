"""What is stored from season to season, and what that costs."""

import numpy as np
import pandas as pd

from geoplan.network.problem import Places, Supply
from geoplan.network.results.rows import WHEN, YEAR, frame, text
from geoplan.network.results.run import Run
from gisdata.geodesy import Floats

# Each kind of place, and the axis of what it stores.
_GOODS = {"supply": "feedstock", "depot": "feedstock", "site": "fuel"}


def stock_table(run: Run) -> pd.DataFrame:
    """Every season of each place and fuel that has stock at some time of a year."""
    return pd.concat([_stock(run, kind) for kind in _GOODS], ignore_index=True)


def storage_figures(run: Run, kind: str) -> tuple[Floats, Floats]:  # future, phase, place
    """Each place's greatest closing stock, and its yearly cost of storage."""
    storage, months = _places(run, kind).storage, run.problem.periods.season_months
    closing = run.total(f"{kind}_stock", *WHEN, kind)
    held = (np.roll(closing, 1, axis=2) * months[:, None]).sum(axis=2)
    peak = closing.max(axis=2)
    return peak, held * storage.cost_per_t_month + peak * storage.capacity_cost_per_t_year


def _places(run: Run, kind: str) -> Supply | Places:
    problem = run.problem
    return (
        problem.supply if kind == "supply" else problem.depots if kind == "depot" else problem.sites
    )


def _stock(run: Run, kind: str) -> pd.DataFrame:
    problem, places, axes = run.problem, _places(run, kind), (kind, _GOODS[kind], *YEAR)
    given, tonnes = run.amounts(f"{kind}_stock", kind, _GOODS[kind])
    stores, store = np.unique([given[axis] for axis in axes], axis=1, return_inverse=True)
    closing = np.zeros((stores.shape[1], run.sizes["season"]))
    closing[store.ravel(), given["season"]] = tonnes
    store, season = np.indices(closing.shape).reshape(2, -1)
    at = dict(zip(axes, stores[:, store], strict=True)) | {"season": season}
    goods, months = at[_GOODS[kind]], problem.periods.season_months[season]
    feedstock = problem.fuels.feedstock[goods] if kind == "site" else goods
    opening = np.roll(closing, 1, axis=1).ravel()
    columns = {
        "kind": text([kind] * len(season)),
        "place_id": text(places.ids, at[kind]),
        "feedstock": text(problem.feedstocks.names, feedstock),
        "treated": (goods != feedstock) | (kind == "depot"),
        "opening_t": opening,
        "lost_t": opening * (1 - (1 - places.storage.loss_per_month[at[kind]]) ** months),
        "closing_t": closing.ravel(),
        "holding_cost": opening * months * places.storage.cost_per_t_month[at[kind]],
    }
    return frame(at, columns)
