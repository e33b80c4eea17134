"""The amounts and prices of supply in each year, at the points of the study's own supply."""

from dataclasses import replace

import numpy as np
import pandas as pd

from geoplan.core.monitor import Monitor
from geoplan.domain import biomass
from geoplan.network.inputs.periods import read_each_year, read_storage, year_scale
from geoplan.network.problem import Supply
from geoplan.network.schema import NetworkStudy
from geoplan.network.schema.years import Years
from gisdata.errors import InputError, Problem, listing
from gisdata.geodesy import Floats
from gisdata.layers import Layer


def read_supply_points(years: Years, monitor: Monitor) -> tuple[Supply, Layer, Floats]:
    """The supply, its layer, and each feedstock's tonnes before any `set` or scale."""
    study = years.variants[""]
    own = biomass.read_supply(study.supply, study.feedstocks, monitor)

    def read(year: NetworkStudy, log: Monitor) -> Supply:
        found = own if year is study else biomass.read_supply(year.supply, year.feedstocks, log)
        tonnes, price = _at_points(own, found)
        _warn_of_idle_figures(study, year, own, found, log)
        return Supply(
            ids=own.layer.ids,
            tonnes=tonnes[None, None],
            price_per_t=price[None, None],
            collect_share=np.full((1, 1), year.supply.collect_share),
            max_buyers=year.supply.max_buyers,
            storage=read_storage("supply", year.supply.storage, own.layer, log),
        )

    supply = read_each_year(years, monitor, read, "supply", "feedstocks")
    amounts, prices = (
        year_scale(years, key)[:, :, None, None, None] for key in ("supply_scale", "price_scale")
    )
    supply = replace(
        supply, tonnes=supply.tonnes * amounts, price_per_t=supply.price_per_t * prices
    )
    return supply, own.layer, own.tonnes.sum(axis=0)


def _warn_of_idle_figures(
    study: NetworkStudy,
    year: NetworkStudy,
    own: biomass.Supply,
    found: biomass.Supply,
    log: Monitor,
) -> None:
    """What [supply] gives for a feedstock takes the place of that feedstock's own figures."""
    for key, figures, other in (
        ("price_per_t", "price_per_t", "supply.price_per_t"),
        ("yield_t_per_ha", "tonnes", "supply.tonnes"),
    ):
        for number, (name, feedstock) in enumerate(study.feedstocks.items()):
            before, after = (getattr(one, figures)[:, number] for one in (own, found))
            is_changed = getattr(year.feedstocks[name], key) != getattr(feedstock, key)
            if is_changed and np.array_equal(before, after) and found.tonnes[:, number].any():
                log.warn(
                    f"feedstocks.{name}.{key} has no effect, since {other} takes its place. "
                    "Set that key instead."
                )


def _at_points(own: biomass.Supply, year: biomass.Supply) -> tuple[Floats, Floats]:
    """A year's tonnes and prices, by feedstock, the study's own point, and step.

    A raster has points only where it yields something, so a year may lack some.
    """
    point = pd.Index(own.layer.ids).get_indexer(year.layer.ids)
    if (point < 0).any():
        extra = listing(year.layer.names[row] for row in np.flatnonzero(point < 0))
        fault = f"this would add the supply points {extra}, and all years share their places"
        remedy = "Give [supply] itself an amount at every point that any year has"
        raise InputError(Problem("supply", fault, remedy))
    if (spare := own.steps[0].shape[2] - year.steps[0].shape[2]) < 0:
        fault = "this would give a point more price steps than [supply] itself does"
        raise InputError(Problem("supply", fault, "Give [supply] the table with the most steps"))
    tonnes, price = np.zeros(own.steps[0].shape), own.steps[1].copy()
    padding = (0, 0), (0, 0), (0, spare)
    tonnes[point], price[point] = (
        np.pad(year.steps[0], padding),
        np.pad(year.steps[1], padding, "edge"),
    )
    return tonnes.transpose(1, 0, 2), price.transpose(1, 0, 2)
