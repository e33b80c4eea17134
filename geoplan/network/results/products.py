"""The balance of each product, other than power, at each site in every season."""

import numpy as np
import pandas as pd

from geoplan.network.formulation.algebra import where
from geoplan.network.problem import POWER
from geoplan.network.results.names import product_names
from geoplan.network.results.plants import product_amounts
from geoplan.network.results.rows import WHEN, YEAR, frame, pick, text
from geoplan.network.results.run import Run

_AXES = (*WHEN, "site", "product")


def site_products_table(run: Run) -> pd.DataFrame:
    products, periods, storage = (
        run.problem.products,
        run.problem.periods,
        run.problem.products.storage,
    )
    sales, moved, at_plants = run.shipped["delivery"], run.shipped["transfer"], product_amounts(run)
    sold, sent = (run.spread(one.at, one.sent, *_AXES) for one in (sales, moved))
    arrived = run.spread(moved.at | {"site": moved.at["to_site"]}, moved.received, *_AXES)
    used, places = np.zeros(sold.shape), tuple(run.taken[0][axis] for axis in _AXES[:-1])
    np.add.at(used, places, at_plants["taken"] + at_plants["needed"])
    closing, months = run.total("product_stock", *_AXES), periods.season_months[:, None, None]
    opening, peak = np.roll(closing, 1, axis=2), closing.max(axis=2, keepdims=True)
    lost = opening * (1 - (1 - storage.loss_per_month) ** months)
    coming, going = run.made + arrived + opening, sold + sent + used + lost + closing
    unsold = np.where(np.isclose(coming, going, rtol=1e-7, atol=1e-6), 0.0, coming - going)

    moves = bool(run.problem.legs_of("transfer"))
    figures = {"made": run.made} | ({"arrived": arrived} if moves else {})
    figures |= {"sold": sold} | ({"sent": sent} if moves else {})
    if run.study.taken_products or run.stores_products or run.loses_products:
        figures |= {"used": used, "lost": lost}
    figures["unsold"] = unsold
    if run.stores_products:
        rent = run.total("product_store", *YEAR, "site", "product") * storage.capacity_cost
        rent = rent[:, :, None] * periods.season_share[:, None, None]
        figures["peak_stock"] = closing
        figures["storage_cost"] = opening * months * storage.cost_per_month[:, :, None] + rent
    if products.unsold_cost.any():
        figures["disposal_cost"] = (unsold + lost) * products.unsold_cost[:, :, None, None]
    figures["marginal_price_per_unit"] = run.price("product", *_AXES)

    shown = (coming > 0) | (going > 0) | (peak > 0)
    shown[..., POWER] = False
    at = where(np.moveaxis(shown, (3, 4), (0, 1)), "site", "product", *WHEN)
    columns = {"site_id": text(run.problem.sites.ids, at["site"])} | product_names(
        run, at["product"]
    )
    return frame(at, columns | {name: pick(one, at, *_AXES) for name, one in figures.items()})
