"""The tables of a design."""

from typing import Any

import numpy as np
import pandas as pd

from geoplan.domain.periods import MONTH_NAMES
from geoplan.trigen.formulation.appraisal import Appraisal
from geoplan.trigen.formulation.catchment import ring_edges_km, ring_hauls_km
from geoplan.trigen.formulation.demand import HOURS
from geoplan.trigen.formulation.economics import cash_flows
from geoplan.trigen.formulation.operation import loader_hours
from geoplan.trigen.formulation.stock import ledger_in
from geoplan.trigen.results.sensitivity import sensitivity
from gisdata.geodesy import Floats


def weighted_mean(values: Floats, weights: Floats) -> float:
    used = weights > 0
    return float(np.average(values[used], weights=weights[used])) if used.any() else np.nan


def plan_tables(appraisal: Appraisal) -> dict[str, pd.DataFrame]:
    return {
        "biomass": _biomass(appraisal),
        "biomass_by_ring": _biomass_by_ring(appraisal),
        "stock": _stock(appraisal),
        "dispatch": _dispatch(appraisal),
        "load_duration": _load_duration(appraisal),
        "cash_flow": cash_flow_table(appraisal),
        "sensitivity": sensitivity(appraisal),
    }


def _amounts(appraisal: Appraisal) -> dict[str, Floats]:
    """Each has a row for each parcel and a column for each feedstock."""
    return {
        "available_t": appraisal.catchment.in_reach_t(appraisal.hauls),
        "taken_t": appraisal.taken_t,
        "purchase_cost_per_year": appraisal.purchase,
        "transport_cost_per_year": appraisal.haulage(appraisal.case),
    }


def _biomass(appraisal: Appraisal) -> pd.DataFrame:
    case = appraisal.case
    return pd.DataFrame(
        {
            "feedstock": list(case.study.feedstocks),
            **{name: amount.sum(axis=0) for name, amount in _amounts(appraisal).items()},
            "fuel_mwh": appraisal.design.tonnes[0] * case.mwh_per_t,
            "mean_haul_km": [
                weighted_mean(appraisal.hauls.km, taken) for taken in appraisal.taken_t.T
            ],
        }
    )


def ring_table(appraisal: Appraisal) -> pd.DataFrame:
    transport = appraisal.case.study.transport
    edges_km = ring_edges_km(transport)
    return pd.DataFrame(
        {
            "ring": np.arange(1, transport.rings + 1),
            "inner_km": edges_km[:-1],
            "outer_km": edges_km[1:],
            "ring_haul_km": ring_hauls_km(transport)[:-1],
        }
    )


def by_ring(appraisal: Appraisal, amounts: Floats) -> Floats:
    """The parcels' rows added up by ring."""
    sums = np.zeros((appraisal.case.study.transport.rings + 1, amounts.shape[1]))
    np.add.at(sums, appraisal.hauls.ring, amounts)
    return sums[:-1]


def _biomass_by_ring(appraisal: Appraisal) -> pd.DataFrame:
    feedstocks = pd.DataFrame({"feedstock": list(appraisal.case.study.feedstocks)})
    table = ring_table(appraisal).merge(feedstocks, how="cross")
    for name, amounts in _amounts(appraisal).items():
        table[name] = by_ring(appraisal, amounts).ravel()
    if appraisal.catchment.by_road:
        t_km = appraisal.taken_t * np.where(appraisal.taken_t > 0, appraisal.hauls.km[:, None], 0)
        table["road_haul_km"] = by_ring(appraisal, t_km).ravel() / table["taken_t"]
    return table


def _stock(appraisal: Appraisal) -> pd.DataFrame:
    case, operation = appraisal.case, appraisal.operation
    mass = ledger_in(appraisal.design.tonnes, case, operation.energy)
    columns: dict[str, Any] = {"month": MONTH_NAMES}
    for unit, ledger in (("t", mass), ("m3", operation.volume), ("mwh", operation.energy)):
        columns[f"opening_{unit}"] = ledger.stock[0, :-1]
        columns[f"delivered_{unit}"] = ledger.delivered[0]
        columns[f"burnt_{unit}"] = ledger.burnt[0]
        columns[f"closing_{unit}"] = ledger.stock[0, 1:]
    for unit in ("t", "m3", "mwh"):
        columns[f"lost_{unit}"] = (
            columns[f"opening_{unit}"] * case.study.warehouse.loss_share_per_month
        )
    worked, hired = loader_hours(case, operation)
    return pd.DataFrame(columns).assign(
        safety_stock_mwh=operation.safety_mwh[0],
        loader_hours=worked[0],
        hired_loader_hours=hired[0],
    )


def _dispatch(appraisal: Appraisal) -> pd.DataFrame:
    case, run = appraisal.case, appraisal.operation.dispatch
    sent, chiller_heat = run.load - run.unmet, run.cooling_made / case.cop
    flows = {
        "load": run.load,
        "chp_heat": run.chp_heat,
        "boiler_heat": run.boiler_heat,
        "fuel": run.fuel,
        "heat_sold": run.heat_sold,
        "heat_lost": np.maximum(sent - chiller_heat - run.heat_sold, 0),
        "chiller_heat": chiller_heat,
        "cooling_sold": run.cooling_sold,
        "cooling_lost": run.cooling_made - run.cooling_sold,
        "electricity": run.electricity,
        "chiller_electricity": run.chiller_electricity,
        "pump_electricity": run.pump_electricity,
        "unmet": run.unmet,
    }
    if case.study.heat_store:
        flows["net_to_store"] = run.chp_heat + run.boiler_heat - sent
    columns = {f"{name}_mwh": mwh[0] for name, mwh in flows.items()}
    return pd.DataFrame({"month": MONTH_NAMES, "hours": HOURS, **columns})


def _load_duration(appraisal: Appraisal) -> pd.DataFrame:
    """The plant's load that is reached for so many hours of the year."""
    case = appraisal.case
    order = np.argsort(-case.load_kw, kind="stable")
    hours = np.linspace(0, HOURS.sum(), 366)
    reading = np.searchsorted(case.demand.timeline.hours[order].cumsum()[:-1], hours - 1e-6)
    load_kw = case.load_kw[order][reading] / case.delivered_share(appraisal.design.customers_km)
    return pd.DataFrame({"hours": hours, "load_kw": load_kw})


def cash_flow_table(appraisal: Appraisal) -> pd.DataFrame:
    study = appraisal.case.study
    table = pd.DataFrame(cash_flows(study, appraisal.books)).rename_axis("year").reset_index()
    table["net_cash"] = table["revenue"] - table["running_cost"] - table["investment_cost"]
    table["present_value"] = table["net_cash"] / (1 + study.finance.discount_rate) ** table["year"]
    table["cumulative_present_value"] = table["present_value"].cumsum()
    return table
