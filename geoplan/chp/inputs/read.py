"""From a study to a checked catalogue."""

from dataclasses import dataclass
from itertools import islice

from geoplan.chp.inputs.catalogue import Catalogue, FuelOnHand
from geoplan.chp.inputs.checks import (
    flow_units,
    setting_faults,
    warn_of_idle_keys,
    warn_of_resale,
    wiring_faults,
)
from geoplan.chp.inputs.energy_balance import check_energy_balance
from geoplan.chp.inputs.flow_units import commodity_kw, fuel_kw, tonnes_per_flow_hour
from geoplan.chp.inputs.mill import read_mill
from geoplan.chp.inputs.network_site import read_network_site
from geoplan.chp.inputs.origin import Origin
from geoplan.chp.inputs.pathways import MAX_PATHWAYS, pathways
from geoplan.chp.schema import POWER, ChpStudy, Energy
from geoplan.core.monitor import Monitor
from geoplan.core.story import count
from geoplan.domain.finance import annuity_factor
from gisdata.errors import InputError, Problem, Problems, listing


@dataclass(frozen=True)
class Inputs:
    catalogue: Catalogue
    origin: Origin | None


def read(study: ChpStudy, monitor: Monitor) -> Inputs:
    with monitor.stage("reading"):
        problems, origin = Problems(), None
        fuels = dict.fromkeys(study.feedstocks, FuelOnHand(0.0, 0.0, "study"))
        with problems.gather():
            origin = _read_origin(study, monitor)
            fuels = _fuels_on_hand(study, origin, monitor)
        catalogue = _catalogue(study, fuels)
        miswired = list(wiring_faults(study))
        problems.found += [*miswired, *setting_faults(study)]
        if not miswired:
            with problems.gather():
                check_energy_balance(catalogue, monitor)
        problems.raise_any()
        warn_of_idle_keys(study, monitor)
        warn_of_resale(study, monitor)
        energies = listing(catalogue.energies)
        monitor.note(f"superstructure: {count(len(study.units), 'unit')}, delivering {energies}")
        if study.method == "fuzzy":
            _count_pathways(catalogue, monitor)
        return Inputs(catalogue, origin)


def totals(study: ChpStudy, inputs: Inputs) -> dict[str, float]:
    catalogue = inputs.catalogue
    contents = {f"kw_per_flow.{name}": kw for name, kw in catalogue.kw_per_flow.items()}
    if any(name not in catalogue.kw_per_flow for name in catalogue.fuels):
        return contents
    kw = sum(fuel.available * catalogue.kw_per_flow[name] for name, fuel in catalogue.fuels.items())
    return {"fuel_mwh": kw * study.hours_per_year / 1000, **contents}


def _read_origin(study: ChpStudy, monitor: Monitor) -> Origin | None:
    if study.supply and study.network:
        fault = "both [supply] and [network] give the fuel"
        raise InputError(Problem("network", fault, "Keep one of them"))
    if study.supply:
        return read_mill(study.supply, study.feedstocks, monitor)
    return read_network_site(study, study.network, monitor) if study.network else None


def _fuels_on_hand(
    study: ChpStudy, origin: Origin | None, monitor: Monitor
) -> dict[str, FuelOnHand]:
    problems, fuels = Problems(), {}
    for name, fuel in study.feedstocks.items():
        with problems.gather():
            fuels[name] = found = _on_hand(study, name, origin)
            source = f"{origin.key} {origin.name}" if origin and name in origin.tonnes else "study"
            monitor.note(f"{name}: {found.available:,.6g} {fuel.flow_unit}, from the {source}")
    problems.raise_any()
    if origin and (own := [n for n, f in fuels.items() if f.source == "study" and f.available]):
        monitor.warn(
            f"[{origin.key}] does not give {listing(own)}, so the study's own `available` holds. "
            f"Set that to 0 for any that {origin.name} does not have."
        )
    return fuels


def _on_hand(study: ChpStudy, name: str, origin: Origin | None) -> FuelOnHand:
    fuel, weight = study.feedstocks[name], tonnes_per_flow_hour(study.feedstocks[name])
    if origin and name not in origin.tonnes:
        origin = None
    if weight is None and (origin or fuel.price_per_t):
        key = "lhv_mj_per_kg" if fuel.flow_unit == "kW" else "density_t_per_m3"
        fault = f"tonnes cannot be turned into {fuel.flow_unit} without this key"
        raise InputError(Problem(f"feedstocks.{name}.{key}", fault, "Add it"))
    if origin and weight:
        flow = origin.tonnes[name] / study.hours_per_year / weight
        return FuelOnHand(flow, origin.price_per_t[name] * weight, origin.key)
    if fuel.available is None:
        remedy = f"Add the flow in {fuel.flow_unit}, or take it from [supply] or [network]"
        raise InputError(Problem(f"feedstocks.{name}.available", "no amount is given", remedy))
    return FuelOnHand(fuel.available, fuel.price_per_t * (weight or 0.0), "study")


def _catalogue(study: ChpStudy, fuels: dict[str, FuelOnHand]) -> Catalogue:
    energies, finance = {POWER: Energy()} | study.energies, study.finance
    vented = {name for name, commodity in study.commodities.items() if commodity.vent}
    vented |= {n for n, e in energies.items() if (n != POWER if e.vent is None else e.vent)}
    kw_per_flow = {
        **{name: fuel_kw(fuel) for name, fuel in study.feedstocks.items()},
        **{name: commodity_kw(commodity) for name, commodity in study.commodities.items()},
        **dict.fromkeys(energies, 1.0),
    }
    return Catalogue(
        units=study.units,
        fuels=fuels,
        energies=energies,
        vented=frozenset(vented),
        flow_units=flow_units(study),
        kw_per_flow={name: kw for name, kw in kw_per_flow.items() if kw is not None},
        hours_per_year=study.hours_per_year,
        annuity=annuity_factor(finance.discount_rate, finance.lifetime_years) if finance else 0.0,
    )


def _count_pathways(catalogue: Catalogue, monitor: Monitor) -> None:
    found = len(list(islice(pathways(catalogue, catalogue.units), MAX_PATHWAYS + 1)))
    if found > MAX_PATHWAYS:
        fault = f"they form over {MAX_PATHWAYS:,} pathways from a fuel to power, which is the limit"
        raise InputError(Problem("units", fault, "Remove some, or merge units in series into one"))
    monitor.note(f"{count(found, 'pathway')} from a fuel to power")
