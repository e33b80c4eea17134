"""What a design earns and costs. Numbers in brackets are the equations of docs/trigen.md."""

from dataclasses import dataclass

import numpy as np

from geoplan.domain.finance import discount_factor
from geoplan.trigen.formulation.case import Case
from geoplan.trigen.formulation.operation import Designs, Operation, heat_store_kwh, loader_hours
from geoplan.trigen.formulation.stock import ledger_in
from geoplan.trigen.schema.equipment import Unit
from geoplan.trigen.schema.study import TrigenStudy
from gisdata.geodesy import Floats

Lines = dict[str, Floats]


@dataclass(frozen=True)
class Accounts:
    """Sums of money by line, at the first year's prices. Each holds a value for each design."""

    revenues: Lines
    """A year, like `running`."""
    running: Lines
    investment: Lines
    """After subsidy. `handling`, the loaders, is bought again as they wear, and `opening_stock`
    comes back at the end."""


def accounts(
    case: Case, designs: Designs, operation: Operation, purchase: Floats, haulage: Floats
) -> Accounts:
    """`purchase` (8) and `haulage` (9) are yearly costs, with a column for each feedstock."""
    study, dispatch = case.study, operation.dispatch
    prices = study.prices
    bought = prices.bought_electricity_per_kwh
    bought_per_mwh = 1000 * (prices.electricity_per_kwh if bought is None else bought)
    net_mwh = (dispatch.electricity - dispatch.chiller_electricity).sum(axis=1)
    chp = _price(study.chp, designs.chp_kw * study.chp.power_to_heat)
    boiler = _price(study.boiler, designs.boiler_kw)
    building = operation.warehouse_m3 / study.warehouse.stack_height_m
    building = building * study.warehouse.capital_cost_per_m2
    loaders = operation.loaders * study.loaders.capital_cost * (1 + study.loaders.attachments_share)
    line = designs.grid_km * study.grid.capital_cost_per_km + study.grid.connection_capital_cost
    chillers, chillers_upkeep = _chillers(study, operation.chillers)
    investment = {
        "warehousing": building + study.warehouse.equipment_capital_cost,  # (11)
        "handling": loaders,
        "plant_investment": chp * (1 - study.chp.subsidy_share)  # (13)
        + boiler * (1 - study.boiler.subsidy_share),  # (16)
        "power_line": line * (1 - study.grid.subsidy_share),  # (18)
        "heat_network": _heat_network(study, designs.customers_km, operation.bores_mm),
        "cooling": chillers,
    }
    running = {
        "purchase": purchase.sum(axis=1),
        "transport": haulage.sum(axis=1),
        "warehousing": building * study.warehouse.upkeep_share_per_year,  # (12)
        "handling": loaders * study.loaders.upkeep_share_per_year + _loading(case, operation),
        "plant_upkeep": chp * study.chp.upkeep_share_per_year  # (15)
        + boiler * study.boiler.upkeep_share_per_year,  # (17)
        "power_line": line * study.grid.upkeep_share_per_year,
        "heat_network": dispatch.pump_electricity.sum(axis=1) * bought_per_mwh,
        "cooling": chillers_upkeep + np.maximum(-net_mwh, 0) * bought_per_mwh,
    }
    if store := study.heat_store:
        tank = heat_store_kwh(case, designs) * store.capital_cost_per_kwh
        investment["heat_store"] = tank * (1 - store.subsidy_share)
        running["heat_store"] = tank * store.upkeep_share_per_year
    if study.warehouse.opening_stock == "bought":
        value = ledger_in(purchase + haulage, case, operation.energy)
        investment["opening_stock"] = value.stock[:, 0]
    return Accounts(_revenues(study, designs, operation, net_mwh), running, investment)


def _revenues(study: TrigenStudy, designs: Designs, operation: Operation, net_mwh: Floats) -> Lines:
    prices, dispatch = study.prices, operation.dispatch
    sold_mwh = np.maximum(net_mwh, 0) * (1 - study.grid.loss_share)
    heat_mwh, cooling_mwh = dispatch.heat_sold.sum(axis=1), dispatch.cooling_sold.sum(axis=1)
    paid_kw = prices.capacity_share * designs.chp_kw * study.chp.power_to_heat
    credits = np.zeros(len(net_mwh))
    if carbon := study.carbon:
        power_mwh = sold_mwh + np.minimum(net_mwh, 0) + cooling_mwh / carbon.electric_chiller_cop
        avoided_t = power_mwh * carbon.electricity_t_per_mwh + heat_mwh * carbon.heat_t_per_mwh
        credits = np.maximum(avoided_t, 0) * carbon.price_per_t
    return {
        "electricity": 1000 * prices.electricity_per_kwh * sold_mwh,  # (3)
        "capacity": 12 * prices.capacity_per_kw_month * paid_kw,  # (4)
        "heat": 1000 * prices.heat_per_kwh * heat_mwh,  # (5)
        "cooling": 1000 * (prices.cooling_per_kwh or 0.0) * cooling_mwh,  # (6)
        "carbon": credits,  # (7)
    }


def _price(unit: Unit, kw: Floats) -> Floats:
    """The whole price scales, not the price of a kilowatt (14)."""
    reference = unit.capital_cost_per_kw * unit.reference_kw
    return reference * (np.maximum(kw, 0) / unit.reference_kw) ** unit.scale_exponent


def _loading(case: Case, operation: Operation) -> Floats:
    loaders = case.study.loaders
    worked, hired = loader_hours(case, operation)
    hourly = loaders.driver_cost_per_hour + loaders.fuel_cost_per_hour
    return np.asarray(worked.sum(axis=1) * hourly + hired.sum(axis=1) * loaders.hire_cost_per_hour)


def _heat_network(study: TrigenStudy, km: Floats, bores_mm: list[Floats]) -> Floats:
    """(19), less the subsidy."""
    pipes = study.pipeline
    per_m = sum(pipes.capital_cost_per_m + pipes.capital_cost_per_m_per_mm * mm for mm in bores_mm)
    branch = pipes.distribution_m_per_customer * pipes.distribution_capital_cost_per_m
    town = study.customers.count * (pipes.connection_capital_cost + branch * len(bores_mm))
    return (1000 * km * per_m + town) * (1 - pipes.subsidy_share)


def _chillers(study: TrigenStudy, number: Floats) -> tuple[Floats, Floats]:
    """Their investment (20) and their yearly upkeep."""
    if not (chillers := study.chillers):
        return np.zeros(len(number)), np.zeros(len(number))
    price = number * (chillers.unit_kw * chillers.capital_cost_per_kw + chillers.tower_capital_cost)
    return price * (1 - chillers.subsidy_share), price * chillers.upkeep_share_per_year


def yearly_factor(study: TrigenStudy) -> float:
    """What turns a yearly sum into a present value (2)."""
    finance = study.finance
    return discount_factor(finance.discount_rate, finance.inflation_rate, finance.lifetime_years)


def replacement_years(study: TrigenStudy) -> range:
    life = study.loaders.lifetime_years
    return range(life, study.finance.lifetime_years, life)


def present_values(study: TrigenStudy, books: Accounts) -> tuple[Lines, Lines]:
    """The revenues and the costs, by line."""
    factor = yearly_factor(study)
    real_discount = (1 + study.finance.inflation_rate) / (1 + study.finance.discount_rate)
    costs = {name: factor * cost for name, cost in books.running.items()}
    for name, cost in books.investment.items():
        costs[name] = costs.get(name, 0.0) + cost
    repeats = sum(real_discount**year for year in replacement_years(study))
    costs["handling"] = costs["handling"] + repeats * books.investment["handling"]
    if "opening_stock" in costs:
        credit = real_discount**study.finance.lifetime_years
        costs["opening_stock"] = costs["opening_stock"] * (1 - credit)
    return {name: factor * revenue for name, revenue in books.revenues.items()}, costs


def net_present_value(study: TrigenStudy, books: Accounts) -> Floats:
    """(1)"""
    revenues, costs = present_values(study, books)
    return np.asarray(sum(revenues.values()) - sum(costs.values()))


def cash_flows(study: TrigenStudy, books: Accounts) -> Lines:
    """The first design's money in years 0, 1, ..., at each year's own prices."""
    year = np.arange(study.finance.lifetime_years + 1)
    rise = 1 + study.finance.inflation_rate
    index = np.where(year > 0, rise ** (year - 1.0), 0.0)
    investment = np.isin(year, replacement_years(study)) * rise**year
    investment = investment * books.investment["handling"][0]
    investment[0] = sum(cost[0] for cost in books.investment.values())
    stock = np.zeros(len(year))
    if "opening_stock" in books.investment:
        stock[0] = books.investment["opening_stock"][0]
        stock[-1] = -stock[0] * rise ** year[-1]
        investment[-1] += stock[-1]
    return {
        "revenue": index * sum(revenue[0] for revenue in books.revenues.values()),
        "running_cost": index * sum(cost[0] for cost in books.running.values()),
        "investment_cost": investment,
        "opening_stock_cost": stock,
    }
