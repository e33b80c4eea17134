"""Stock that is carried from one season to the next, around the year."""

import numpy as np

from geoplan.network.formulation.algebra import SEASON, YEAR, Model, Terms, joined, select
from geoplan.network.formulation.design import Choices
from geoplan.network.formulation.flows import Flows
from geoplan.network.problem import Problem, Storage


def stock_change(problem: Problem, closing: Terms, storage: Storage, axis: str) -> Terms:
    """What each season adds to stock: its closing stock, less what is left of its opening stock."""
    if not closing:
        return closing
    opening = _opening(problem, closing)
    months = problem.periods.season_months[opening["season"]]
    return joined(closing, -opening * (1 - storage.loss_per_month[opening[axis]]) ** months)


def add_storage(model: Model, problem: Problem, choices: Choices, flows: Flows) -> None:
    for axis, closing, storage in (
        ("supply", flows.supply_stock, problem.supply.storage),
        ("depot", flows.depot_stock, problem.depots.storage),
        ("site", flows.site_stock, problem.sites.storage),
    ):
        held = _opening(problem, closing).times(problem.periods.season_months, "season")
        model.charge("cost", held.times(storage.cost_per_t_month, axis))

        sized = np.isfinite(storage.max_t) | (storage.capacity_cost_per_t_year > 0)
        rows = model.positions((*SEASON, axis), closing)
        rows = select(rows, sized[rows[axis]])
        stores = model.positions((*YEAR, axis), closing)
        stores = select(stores, sized[stores[axis]])
        most_t = storage.max_t[stores[axis]]
        size = model.variable(f"{axis}_store_t", (*YEAR, axis), stores, upper=most_t)
        room = model.at_each(size, rows, *YEAR, axis)
        model.constrain(f"{axis}_store_holds_stock", rows, closing, -room, upper=0)
        model.charge("cost", size.times(storage.capacity_cost_per_t_year, axis))


def _opening(problem: Problem, closing: Terms) -> Terms:
    return closing.placed(season=(closing["season"] + 1) % len(problem.periods.season_share))
