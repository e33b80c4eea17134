"""The plants and the biomass of a mix, at their places."""

import geopandas as gpd
import numpy as np
import pandas as pd

from geoplan.domain.biomass import Supply
from geoplan.mix.inputs.read import Inputs
from geoplan.mix.inputs.region import Region
from geoplan.mix.results.accounts import name_columns, plants
from geoplan.mix.solve.optimiser import Mix
from gisdata.geodesy import WGS84
from gisdata.layers import Layer


def build_layers(inputs: Inputs, mix: Mix) -> dict[str, pd.DataFrame]:
    layers = {}
    if len(placed := plants(inputs.region, mix).dropna(subset="latitude")):
        layers["plant_sites"] = _plant_sites(placed, name_columns(inputs.region), inputs.fleet)
    if inputs.supply:
        layers["supply"] = _supply(inputs.supply, inputs.region, mix)
    return layers


def _plant_sites(placed: pd.DataFrame, names: list[str], fleet: Layer | None) -> gpd.GeoDataFrame:
    """A point for each technology's new plants, each standing plant, and each switched part."""
    is_switched_whole = (placed.capacity_mw < 1e-6) & placed.name.isin(
        placed.name[placed.state == "switched"]
    )
    placed = placed[~is_switched_whole].assign(is_new=placed.state == "new")
    sites = (
        placed.groupby(["is_new", *names, "option"])
        .agg(
            capacity_mw=("capacity_mw", "sum"),
            generation_mw=("generation_mw", "sum"),
            co2_kt=("co2_kt", "sum"),
            total_cost=("total_cost", "sum"),
            investment=("investment", "sum"),
            idle_mw=("idle_mw", "sum"),
            longitude=("longitude", "first"),
            latitude=("latitude", "first"),
        )
        .reset_index()
        # The smaller part of a plant is drawn over the larger.
        .sort_values(["is_new", "name", "capacity_mw"], ascending=[True, True, False])
        .reset_index(drop=True)
    )
    points = gpd.points_from_xy(sites.pop("longitude"), sites.pop("latitude"), crs=WGS84)
    is_new = sites.pop("is_new")
    if fleet and fleet.geometry is not None:
        # Naming the result columns makes the layer rename any attribute that clashes with one.
        given = fleet.to_frame(dict.fromkeys(sites, np.nan)).drop(columns=[*sites, "geometry"])
        attributes = given.set_index("id").reindex(sites.name.mask(is_new))
        sites = sites.join(attributes.reset_index(drop=True))
    return gpd.GeoDataFrame(sites, geometry=points)


def _supply(supply: Supply, region: Region, mix: Mix) -> pd.DataFrame:
    """Points that ask the same price give the same share of what they have."""
    used, columns = np.zeros_like(supply.tonnes), {}
    step_t, step_prices = supply.steps
    for column, name in enumerate(supply.feedstocks):
        stock = region.stocks[name]
        shares = mix.bought[name] / np.where(stock.amounts > 0, stock.amounts, np.inf)
        lots = np.searchsorted(stock.prices, step_prices[:, column])
        used[:, column] = (step_t[:, column] * shares[lots].clip(0, 1)).sum(axis=1)
        columns[f"{name}_available_t"] = supply.tonnes[:, column]
        columns[f"{name}_used_t"] = used[:, column]
    totals = {"available_t": supply.tonnes.sum(axis=1), "used_t": used.sum(axis=1)}
    return supply.layer.to_frame({**totals, **columns})
