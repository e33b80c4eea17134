"""Between a commodity's own unit of flow and tonnes or kilowatts."""

from geoplan.chp.schema import Commodity, Fuel
from geoplan.domain.biomass import MJ_PER_KWH

_KG_PER_HOUR = {"kg/h": 1.0, "t/h": 1000.0, "t/day": 1000 / 24}
_M3_PER_HOUR = {"m3/h": 1.0, "m3/day": 1 / 24}


def tonnes_per_flow_hour(fuel: Fuel) -> float | None:
    """What a flow of 1 weighs after an hour, if the study says enough."""
    if fuel.flow_unit in _KG_PER_HOUR:
        return _KG_PER_HOUR[fuel.flow_unit] / 1000
    if fuel.flow_unit in _M3_PER_HOUR:
        return fuel.density_t_per_m3 and _M3_PER_HOUR[fuel.flow_unit] * fuel.density_t_per_m3
    return 0.001 / fuel.mwh_per_t if fuel.mwh_per_t else None


def fuel_kw(fuel: Fuel) -> float | None:
    """The heat in a flow of 1, if the study says enough."""
    if fuel.flow_unit == "kW":
        return 1.0
    if fuel.flow_unit in _M3_PER_HOUR and fuel.lhv_mj_per_m3:
        return _M3_PER_HOUR[fuel.flow_unit] * fuel.lhv_mj_per_m3 / MJ_PER_KWH
    return (tonnes_per_flow_hour(fuel) or 0.0) * fuel.mwh_per_t * 1000 or None


def commodity_kw(commodity: Commodity) -> float | None:
    """The energy in a flow of 1, if the study says enough."""
    for per_hour, mj in (
        (_KG_PER_HOUR, commodity.energy_mj_per_kg),
        (_M3_PER_HOUR, commodity.energy_mj_per_m3),
    ):
        if commodity.flow_unit in per_hour:
            return None if mj is None else per_hour[commodity.flow_unit] * mj / MJ_PER_KWH
    return 1.0
