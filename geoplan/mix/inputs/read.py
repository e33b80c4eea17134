"""Reads and checks everything that a `mix` study names."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from geoplan.core.monitor import Monitor
from geoplan.core.story import count
from geoplan.domain.biomass import Supply, read_supply
from geoplan.mix.inputs.checks import check_study, is_known, warn_of_slips
from geoplan.mix.inputs.choices import list_choices
from geoplan.mix.inputs.region import KWH_PER_MW_YEAR, Region, Stock
from geoplan.mix.schema import Fleet, MixStudy, StandingPlant
from geoplan.study.layers import open_layer, quantity
from gisdata.errors import Problems
from gisdata.layers import Layer, check_same_region
from gisdata.reading.names import fold


@dataclass(frozen=True)
class Inputs:
    region: Region
    supply: Supply | None
    fleet: Layer | None
    standing: dict[str, StandingPlant]
    """Those of the study and of its fleet."""


def read(study: MixStudy, monitor: Monitor) -> Inputs:
    problems, standing, supply, fleet = Problems(), dict(study.standing), None, None
    with monitor.stage("reading"):
        check_study(study, problems)
        if study.supply and study.feedstocks:
            with problems.gather():
                supply = read_supply(study.supply, study.feedstocks, monitor)
        if study.fleet:
            with problems.gather():
                fleet = open_layer("fleet", study.fleet, monitor)
                standing |= _fleet_plants(study, study.fleet, fleet, monitor)
        problems.raise_any()
        if supply and fleet:
            check_same_region({"supply": supply.layer, "fleet": fleet}, monitor.warn)
        region = build_region(study, standing, supply)
        _check_option_names(region.choices)
        warn_of_slips(study, monitor)
        _warn_of_two_prices(region, monitor)
        _note(study, region, monitor)
    return Inputs(region, supply, fleet, standing)


def totals(study: MixStudy, inputs: Inputs) -> dict[str, float]:
    supply, heat = {}, [one.mwh_per_t for one in study.feedstocks.values()]
    if inputs.supply:
        tonnes = inputs.supply.tonnes.sum(axis=0)
        supply = {"supply_t": float(tonnes.sum()), **inputs.supply.totals}
        supply |= {"fuel_mwh": float(tonnes @ heat)} if all(heat) else {}
    return {"standing_mw": float(sum(inputs.region.standing_mw.values())), **supply}


def _fleet_plants(
    study: MixStudy, section: Fleet, layer: Layer, monitor: Monitor
) -> dict[str, StandingPlant]:
    problems, names = Problems(), []
    by_folded = {fold(name): name for name in study.technologies}
    with problems.gather():
        capacities = quantity(layer, section.capacity_mw, "fleet.capacity_mw", monitor)
    with problems.gather():
        for i, text in enumerate(layer.texts(section.technology, key="fleet.technology")):
            names.append(text if text in study.technologies else by_folded.get(fold(text), text))
            if names[-1] not in names[:-1]:
                place = layer.place(i, section.technology)
                is_known(names[-1], study.technologies, "technology", place, problems)
    for name in sorted(study.standing.keys() & set(layer.ids)):
        problems.add(f"standing.{name}", "the fleet has a plant of this name", "Keep one of them")
    problems.raise_any()
    points = [(None, None)] * len(layer) if layer.points is None else layer.points.tolist()
    labels: list[str | None] = [*layer.labels] if layer.labels else [None] * len(layer)
    rows = zip(layer.ids, labels, names, capacities.tolist(), points, strict=True)
    return {
        name: StandingPlant(label=label, technology=kind, capacity_mw=mw, longitude=x, latitude=y)
        for name, label, kind, mw, (x, y) in rows
    }


def build_region(
    study: MixStudy, standing: dict[str, StandingPlant], supply: Supply | None
) -> Region:
    return Region(
        choices=list_choices(study, standing),
        standing_mw={name: plant.capacity_mw for name, plant in standing.items()},
        max_new_mw={
            name: technology.max_new_mw
            for name, technology in study.technologies.items()
            if technology.max_new_mw is not None
        },
        stocks=_stocks(study, supply),
        demand_mw=study.demand_mw,
        baseline_co2_kt=study.policy.baseline_co2_kt,
        bills=study.policy.average_tariff_per_kwh * study.demand_mw * KWH_PER_MW_YEAR,
        target=study.policy.co2_reduction,
        levy=study.policy.fund_levy,
        firm_mw=study.firm_capacity.required_mw if study.firm_capacity else None,
    )


def _stocks(study: MixStudy, supply: Supply | None) -> dict[str, Stock]:
    stocks = {}
    for name, resource in study.resources.items():
        unit = "MW" if resource.available_t is None else "t"
        amount = resource.available_mw or resource.available_t or 0.0
        stocks[name] = Stock(unit, np.array([amount]), np.zeros(1))
    if supply:
        step_t, step_prices = supply.steps
        for column, name in enumerate(supply.feedstocks):
            prices, lot = np.unique(step_prices[:, column].ravel(), return_inverse=True)
            tonnes = np.bincount(lot, step_t[:, column].ravel()).astype(float)
            stocks[name] = Stock("t", tonnes, prices)
    return stocks


def _check_option_names(choices: pd.DataFrame) -> None:
    problems, new = Problems(), choices.state == "new"
    for name in sorted(set(choices.option[new]) & set(choices.option[~new])):
        fault = "the results give this name to standing plants"
        problems.add(f"technologies.{name}", fault, "Rename the technology")
    problems.raise_any()


def _warn_of_two_prices(region: Region, monitor: Monitor) -> None:
    for choice in region.choices.query("fuel_cost != 0").itertuples():
        if choice.resource in region.stocks and region.stocks[choice.resource].prices.any():
            monitor.warn(
                f"{choice.technology} pays its own fuel cost and also the price_per_t of "
                f"{choice.resource}. Remove one of them if both stand for the same purchase.",
                serious=True,
            )


def _note(study: MixStudy, region: Region, monitor: Monitor) -> None:
    standing = region.standing_mw
    monitor.note(
        f"demand: {study.demand_mw:,.1f} MW; {count(len(standing), 'standing plant')} "
        f"with {sum(standing.values()):,.1f} MW"
    )
    if region.levy is not None:
        monitor.note(f"fund: {region.levy * region.bills:,.0f} a year")
    if region.firm_mw is not None:
        monitor.note(f"firm capacity: at least {region.firm_mw:,.1f} MW")
    for name, stock in region.stocks.items():
        uses = region.choices.resource_use[region.choices.resource == name]
        if len(uses):
            monitor.note(f"resource {name}: up to {stock.amounts.sum() / uses.min():,.1f} MW")
    for name, bands in region.choices.query("band != ''").groupby("technology", sort=False):
        premiums = (f"{row.band} {row.premium_per_kwh:.4g}" for row in bands.itertuples())
        monitor.note(f"premium a kWh for {name}: {', '.join(premiums)}")
