"""The usual ranges of physical figures and of ratios, before the solve and after it.

The ranges are judgements, wide enough for any real plant. Order matters: a figure in doubt is not
used by the checks after it. `total.` keys come from `Model.totals`, and `result.` keys from the
summary.
"""

from collections.abc import Callable
from math import inf

from geoplan.domain.plausibility.check import Check, Figure

IN_KW, IN_MW, IN_KG = ("in kW", 1e-3), ("in MW", 1e3), ("in kilograms", 1e-3)
IN_METRES, IN_KM, IN_TONNES = ("in metres", 1e-3), ("in kilometres", 1e3), ("in tonnes", 1e3)
IN_PERCENT, IN_MINUTES = ("a percentage", 0.01), ("in minutes", 1 / 60)
DIVIDED_TWICE = ("divided by 100 twice", 100)
POINT = ("written with a point between the thousands", 1e3)
_HEAT_SLIPS = [("multiplied by 3.6 twice", 1 / 3.6), ("in kWh/kg", 3.6), ("in GJ/kg", 1e3)]
_HOURS_SLIPS = [("a share of the year", 8760), ("in hours a day", 365), POINT, ("in days", 24)]
_SIZE_SLIPS = [("in feet", 0.3048), ("in centimetres", 0.01), ("in millimetres", 1e-3)]
_HEAT = "feedstocks.*.lhv_mj_per_kg feedstocks.*.dry_?hv_mj_per_kg"
_HOURS = 8760
# Lignite, the dirtiest fuel, gives off about 1.3 t for each MWh, and gas 0.35.
_LIGNITE_CO2_KT_PER_MW_YEAR = 1.3 * _HOURS / 1000
_GAS_CO2_KT_PER_MW_YEAR = 0.35 * _HOURS / 1000


def plant(*keys: str) -> str:
    return " ".join(f"plants.*.{key} existing.{key}" for key in keys)


def product_in(unit: str, named: str) -> Callable[[Figure], float]:
    """1 for a key whose product, the name after `named`, is measured in `unit`; else 0.

    It is also 0 for a negative price. That is a fee, which has a range of its own.
    """

    def matches(f: Figure) -> float:
        product = f.key.partition(f"{named}.")[2].partition(".")[0]
        return float(f.value > 0 and f.others.get(f"products.{product}.unit") == unit)

    return matches


def _fuel_mw(f: Figure) -> float:
    return f["total.fuel_mwh"] / f["hours_per_year"]


def _sells(f: Figure) -> bool:
    """The least demand then says nothing of how much fuel is wanted."""
    return any(key.startswith(("products.", "markets.price_per_mwh")) for key in f.others)


_SHARED = [
    Check("hours_per_year", 400, 8784, _HOURS_SLIPS),
    Check("finance.discount_rate", 0.002, 0.4, [DIVIDED_TWICE, ("short of a zero", 0.1)]),
    Check("finance.inflation_rate", 0, 0.4, [("short of a zero", 0.1), IN_PERCENT]),
    Check("finance.lifetime_years", 2, 100, [("in months", 1 / 12)], advice="Give it in years"),
    Check("*demand_scale *capital_scale *tariff_scale", 0, 20, [IN_PERCENT]),
    # The study's own supply_scale and price_scale may well convert a unit or a currency.
    Check("futures.*_scale phases.*_scale", 0, 20, [IN_PERCENT]),
    # Vegetable oil holds 37 MJ/kg. A CHP plant may also burn methane, at 50.
    Check(_HEAT, 0.1, 38, _HEAT_SLIPS, kinds="network trigen mix"),
    Check(_HEAT, 0.1, 51, _HEAT_SLIPS, kinds="chp"),
    Check("feedstocks.*.dry_?hv_mj_per_kg", 7, inf, _HEAT_SLIPS),
    Check("feedstocks.*.density_t_per_m3 depots.density_t_per_m3", 0.0005, 2, [("in kg/m³", 1e-3)]),
    Check("feedstocks.*.yield_t_per_ha", 0, 300, [IN_KG]),
    Check("*truck.payload_t transport.truck_weight_t", 0.05, 3000, [IN_KG]),
    Check("*truck.volume_m3", 0.2, 10_000, [("in litres", 1e-3)]),
    Check("*truck.standing_hours", 0, 12, [IN_MINUTES]),
    Check("*truck.loaded_kmh *truck.empty_kmh transport.speeds_kmh.*", 0, 200),
    Check("transport.truck_height_m transport.truck_width_m", 0, 6, _SIZE_SLIPS),
    Check("transport.truck_length_m", 0, 60, _SIZE_SLIPS),
    Check("transport.tortuosity", 0, 4, [IN_PERCENT], advice="Give a factor, such as 1.3"),
    Check("*.max_km transmission.length_km", 0, 19_999, [IN_METRES]),
    Check("*.buffer_km *.max_road_km *.max_access_km site.safety_km", 0, 99, [IN_METRES]),
    Check("*.grid_km supply.cell_km transport.ring_km", 0, 499, [IN_METRES]),
    Check("solver.gap alternatives.within", 0, 0.3, [IN_PERCENT]),
]

_NETWORK = [
    Check(
        plant("efficiency"),
        0.02,
        0.65,
        [DIVIDED_TWICE],
        advice="Give the power alone as a share of the fuel's heat, not a boiler's or a total",
    ),
    Check(plant("capacity_mw"), 0, 4000, [IN_KW]),
    Check(plant("capacity_t"), 500, 2e7, [("in thousands of tonnes", 1e3), IN_KG]),
    Check("sites.max_intake_t depots.max_intake_t", 0, 1e10, [IN_KG]),
    Check(
        "total.fuel_mwh",
        0.05,
        inf,
        per=lambda f: f["total.demand_mw"] * f["hours_per_year"],
        says="markets.min_mw asks for far more than the fuel holds, which is {percent}% of it",
        advice="Check whether it is in kW or in MWh a year, or the supply in thousands of tonnes",
    ),
    Check(
        "total.fuel_mwh",
        0,
        3000,
        per=lambda f: 0 if _sells(f) else f["total.demand_mw"] * f["hours_per_year"],
        says="supply holds {ratio} times the energy that the markets ask for",
        advice='If it is in kilograms, set supply.unit = "kg". Or markets.min_mw may be in GW',
    ),
    Check(
        plant("capacity_mw"),
        0,
        20,
        [IN_KW],
        per=lambda f: _fuel_mw(f) * f[".efficiency"],
        says="{key} = {value} is {ratio} times what all the fuel could run",
        advice="Check its unit, and that of the supply",
    ),
    Check(
        plant("capacity_t"),
        0,
        20,
        [IN_KG],
        per=lambda f: f["total.supply_t"],
        says="{key} = {value} is {ratio} times all the supply",
        advice="Check its unit, and that of the supply",
    ),
    Check(
        "total.standing_mw",
        0,
        30,
        per=_fuel_mw,
        says="existing.capacity_mw adds up to {value} MW, {ratio} times the heat of all the fuel",
        advice="Check whether it is in kW, or the supply in thousands of tonnes",
    ),
    Check(plant("makes_per_t.*"), 0, 5, [IN_KG, IN_PERCENT], per=product_in("t", "makes_per_t")),
    Check(
        plant("makes_per_mwh.*"),
        0,
        1.2,
        [("in GJ", 1 / 3.6), IN_PERCENT, ("in kWh", 1e-3)],
        per=product_in("MWh", "makes_per_mwh"),
    ),
    Check("*storage.loss_per_month", 0, 0.25, [IN_PERCENT], advice="Give a month's loss"),
    Check("feedstocks.*.co2_kg_per_t", 0.5, 5000, [IN_TONNES, ("in grams", 1e-3)]),
    Check("depots.co2_kg_per_t " + plant("co2_kg_per_t"), 0.05, 5000, [IN_TONNES]),
    Check("*transport.co2_kg_per_t_km", 0.002, 3, [("in grams", 1e-3), IN_TONNES]),
    Check("markets.avoided_co2_kg_per_mwh", 3, 3000, [("in kg/kWh or t/MWh", 1e3)]),
    Check(
        "carbon.max_t phases.*.max_co2_t",
        0,
        20,
        [IN_KG],
        per=lambda f: f["total.supply_t"],
        says="{key} = {value} is {ratio} tonnes of CO₂ for each tonne of supply",
    ),
]

_TRIGEN = [
    Check("chp.reference_kw boiler.reference_kw chillers.unit_kw", 15, 1e6, [IN_MW]),
    Check("chp.electrical_efficiency", 0.02, 0.55, [DIVIDED_TWICE], advice="Leave the heat out"),
    Check("*.upkeep_share_per_year", 0, 0.25, [("short of a zero", 0.1), IN_PERCENT]),
    Check("boiler.efficiency pipeline.pump_efficiency chillers.cop", 0.1, inf, [DIVIDED_TWICE]),
    Check("chp.outage_hours_per_year", 10, inf, [_HOURS_SLIPS[0], ("in days", 24)]),
    Check("pipeline.loss_share_per_km heat_store.loss_share_per_day", 0, 0.15, [IN_PERCENT]),
    Check("pipeline.distribution_m_per_customer", 0.5, 2000, [IN_KM]),
    Check("pipeline.pressure_drop_kpa_per_km", 5, 3000, [("in bar", 100), ("in Pa", 1e-3)]),
    Check("pipeline.velocity_m_per_s", 0.1, 6, [("in km/h", 1 / 3.6)]),
    Check("pipeline.hot_difference_k", 0, 100, advice="Give flow less return, not a temperature"),
    Check("warehouse.stack_height_m", 0, 40, [("in centimetres", 0.01)]),
    Check("carbon.*_t_per_mwh", 0, 3, [("in kg/MWh or g/kWh", 1e-3)]),
    Check(
        "total.heat_mwh total.cooling_mwh",
        0,
        100,
        per=lambda f: f["total.fuel_mwh"],
        says="demand adds up to {value} MWh a year, {ratio} times the heat of all the fuel",
        advice="Check whether it is in kWh, or the supply in thousands",
    ),
    *(
        Check(
            f"demand.peak_{use}_kw",
            0,
            200,
            [("in W", 1e-3)],
            per=lambda f, use=use: 1000 * f[f"total.{use}_mwh"] / _HOURS,  # type: ignore[misc]
            says="{key} = {value} is {ratio} times the year's mean load",
            advice="Check its unit, and that the demand is in MWh",
        )
        for use in ("heat", "cooling")
    ),
    Check(
        "design.chp_kw_* design.boiler_kw",
        0.005,
        200,
        [IN_MW, ("in W", 1e-3)],
        per=lambda f: 1000 * (f["total.heat_mwh"] + f["total.cooling_mwh"]) / _HOURS,
        says="{key} = {value} is {ratio} times the year's mean load",
    ),
]

_CHP = [
    Check("feedstocks.*.lhv_mj_per_m3", 0, 45_000),
    Check(
        "demands_kw.* energies.*.demand_kw",
        0.001,
        30,
        [IN_MW, ("in W", 1e-3), ("in kWh a year", 1 / 8000)],
        per=lambda f: 1000 * _fuel_mw(f),
        says="{key} = {value} is {ratio} times the heat of all the fuel",
        advice="Check its unit, and the fuels' flow_unit",
    ),
]

_MIX = [
    Check("demand_mw", 0, 1.2e6, [IN_KW, ("in MWh a year", 1 / _HOURS)]),
    Check(
        "demand_mw",
        0.02,
        inf,
        [("in GW", 1e3)],
        per=lambda f: min(
            f["total.standing_mw"], f["policy.baseline_co2_kt"] / _GAS_CO2_KT_PER_MW_YEAR
        ),
        says="{key} = {value} is tiny beside both the standing plants and the baseline",
    ),
    Check(
        "standing.*.capacity_mw",
        0,
        50,
        [IN_KW],
        per=lambda f: f["demand_mw"],
        says="{key} = {value} is {ratio} times demand_mw, which may instead be in GW",
    ),
    Check(
        "fleet.capacity_mw total.standing_mw",
        0,
        50,
        per=lambda f: f["demand_mw"] if "fleet.technology" in f.others else 0,
        says="fleet.capacity_mw brings the standing plants to {ratio} times demand_mw",
        advice="Check whether it is in kW, or demand_mw in GW",
    ),
    Check(
        "policy.baseline_co2_kt",
        0.003,
        5,
        [("in tonnes", 1e-3), ("in millions of tonnes", 1e3)],
        per=lambda f: f["demand_mw"] * _LIGNITE_CO2_KT_PER_MW_YEAR,
        says="{key} = {value} is {ratio} times what demand_mw would emit from lignite alone",
    ),
    Check("technologies.*.co2_t_per_mwh", 0, 8, [("in kg/MWh or g/kWh", 1e-3)]),
    Check("technologies.*.co2_kt_per_mw_year", 0, 70, [("in tonnes", 1e-3)]),
    Check("technologies.*.mw_per_kt", 0.001, 0.9, [IN_KW, ("for one tonne", 1e3)]),
    Check("technologies.*.efficiency", 0.02, 0.65, [DIVIDED_TWICE], advice="Leave the heat out"),
    Check("technologies.*.capacity_factor", 0.01, 1, [DIVIDED_TWICE]),
    Check("policy.fund_levy", 0, 0.3, [IN_PERCENT]),
    Check("tariffs.*.bands.*_mw technologies.*.m??_plant_mw", 0, 9999, [IN_KW]),
    Check(
        "firm_capacity.peak_mw",
        0.01,
        20,
        [IN_KW, ("in GW", 1e3)],
        per=lambda f: f["demand_mw"],
        says="{key} = {value} is {ratio} times demand_mw",
    ),
    Check(
        "resources.*.available_mw",
        0,
        50,
        [IN_KW, ("in MWh a year", 1 / _HOURS)],
        per=lambda f: f["demand_mw"],
        says="{key} = {value} is {ratio} times demand_mw",
    ),
]

QUANTITIES = [*_SHARED, *_NETWORK, *_TRIGEN, *_CHP, *_MIX]

RESULTS = [
    Check(
        "result.irr",
        0,
        3,
        says="irr is {percent}% a year, which no real plant earns",
        advice="Check whether a selling price is in too large a unit, or capital in thousands",
    ),
    Check(
        "result.output_mw",
        0.02,
        inf,
        per=lambda f: f["result.capacity_mw"],
        says="output_mw is only {percent}% of the capacity that is built",
        advice="Check whether capacity_mw is in kW, or the demand in GW",
    ),
    *(
        Check(
            f"result.{layer}_km",
            0,
            3000,
            says=f"{layer} run {{ratio}} km on average",
            advice="If a distance table is in metres, set its matrix_unit. Else check coordinates",
        )
        for layer in ("flows", "depot_flows", "deliveries")
    ),
    Check(
        "result.cost_per_kwh",
        0,
        20,
        per=lambda f: f["policy.average_tariff_per_kwh"],
        says="cost_per_kwh is {ratio} times policy.average_tariff_per_kwh",
        advice="Check the units of the technologies' costs, and that all are in one currency",
    ),
    Check(
        "result.profit_by_demand.*",
        0,
        100,
        per=lambda f: f["result.recommended.total_cost"],
        says="profit_by_demand reaches {ratio} times the recommended design's yearly cost",
        advice="Check whether a tariff is for a MWh, or the costs are in thousands",
    ),
]
