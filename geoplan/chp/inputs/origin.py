"""Fuel from a place: one mill of a supply layer, or one site of a network result."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geoplan.chp.schema import ChpStudy, Fuel, Mill, NetworkSite
from geoplan.core.monitor import Monitor
from geoplan.domain.biomass import read_supply
from geoplan.study.schema import FORMAT, source_name
from gisdata.errors import InputError, Problem, Problems, listing, suggest
from gisdata.geodesy import WGS84
from gisdata.layers import Layer, read_layer


@dataclass(frozen=True)
class Origin:
    """Where the plant stands, and what it gets there in a year."""

    key: str
    """The study's table: `supply` or `network`."""
    layer: Layer
    row: int
    tonnes: Mapping[str, float]
    price_per_t: Mapping[str, float]

    @property
    def id(self) -> str:
        return self.layer.ids[self.row]

    def to_frame(self, columns: Mapping[str, Any]) -> pd.DataFrame:
        """One feature with these columns; a point, if the place is known."""
        if self.key == "supply":
            whole = self.layer.to_frame({k: [v] * len(self.layer) for k, v in columns.items()})
            frame = pd.DataFrame(whole.iloc[[self.row]]).drop(columns="geometry", errors="ignore")
        else:  # the network's own plant and costs would be taken for this one's
            frame = pd.DataFrame([{"id": self.id, **columns}])
        if self.layer.points is None:
            return frame
        point = gpd.points_from_xy(*self.layer.points[[self.row]].T, crs=WGS84)
        return gpd.GeoDataFrame(frame, geometry=point)


def read_origin(study: ChpStudy, monitor: Monitor) -> Origin | None:
    if study.supply and study.network:
        fault = "both [supply] and [network] give the fuel"
        raise InputError(Problem("network", fault, "Keep one of them"))
    if study.supply:
        return _read_mill(study.supply, study.feedstocks, monitor)
    return _read_site(study, study.network, monitor) if study.network else None


def _read_mill(section: Mill, fuels: Mapping[str, Fuel], monitor: Monitor) -> Origin:
    mill = section.mill and section.mill.strip()
    if mill and section.id and section.id not in section.filter:
        # Faults in the other mills' rows are no concern of this study.
        section = section.model_copy(update={"filter": {**section.filter, section.id: mill}})
    supply = read_supply(section, _supplied(section, fuels), monitor)
    ids = supply.layer.ids
    if mill and mill not in ids:
        fault = f"{supply.layer.source} has no id '{mill}'"
        raise InputError(Problem("supply.mill", fault, suggest(mill, ids)))
    if not mill and len(ids) != 1:
        fault = f"a plant stands at one mill, and {len(ids):,} are given: {listing(ids)}"
        remedy = "Name one with supply.mill, or leave one with supply.filter"
        raise InputError(Problem("supply", fault, remedy))
    row = ids.index(mill) if mill else 0
    tonnes, prices = (
        dict(zip(supply.feedstocks, values[row].tolist(), strict=True))
        for values in (supply.tonnes, supply.price_per_t)
    )
    return Origin("supply", supply.layer, row, tonnes, prices)


def _supplied(section: Mill, fuels: Mapping[str, Fuel]) -> Mapping[str, Fuel]:
    """The fuels that the mill gives: those that it names, and those with no other source."""
    measures = (section.tonnes, section.hectares, section.area_share)
    named = {name for measure in measures if isinstance(measure, dict) for name in measure}
    if named - set(fuels):
        return fuels  # so that the fault offers every name
    unsourced = {name for name, fuel in fuels.items() if fuel.available is None}
    return {name: fuel for name, fuel in fuels.items() if name in (named or unsourced)} or fuels


def _read_site(study: ChpStudy, section: NetworkSite, monitor: Monitor) -> Origin:
    folder, summary = _open_results(section.results)
    plan = folder / "plan.gpkg"
    sites = read_layer(plan, name="network", layer="sites", id="id", warn=monitor.warn)
    problems = Problems()
    with problems.gather():
        row = _site_row(sites, section.site)
    with problems.gather():
        names = _names_here(list(summary["study"].get("feedstocks", {})), section, study.feedstocks)
    with problems.gather():
        exchange_rate = _exchange_rate(summary.get("currency", ""), study.currency, section)
    problems.raise_any()
    tonnes, cost = dict.fromkeys(names.values(), 0.0), dict.fromkeys(names.values(), 0.0)
    deliveries = _deliveries(plan, sites.ids[row], summary["study"].get("depots", {}), monitor)
    for feedstock, (weight, paid) in deliveries.items():
        if feedstock in names:
            tonnes[names[feedstock]] += weight
            cost[names[feedstock]] += paid * exchange_rate
        else:
            monitor.warn(
                f"Site {sites.ids[row]} also gets {weight:,.0f} t of {feedstock}, which is left "
                "out. Add it to [feedstocks], or give it a name in network.feedstocks."
            )
    prices = {name: cost[name] / weight if weight else 0.0 for name, weight in tonnes.items()}
    return Origin("network", sites, row, tonnes, prices)


def _open_results(path: object) -> tuple[Path, dict[str, Any]]:
    def fault(what: str) -> InputError:
        remedy = "Give the folder that `geoplan run` wrote for a network study"
        return InputError(Problem("network.results", f"{source_name(path)} {what}", remedy))

    if not isinstance(path, Path):
        raise fault("is not a folder")
    folder = path if path.is_dir() else path.parent
    try:
        summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    except (OSError, ValueError):
        raise fault("has no summary.json that can be read") from None
    if not isinstance(summary, dict) or not isinstance(summary.get("study"), dict):
        raise fault("has a summary.json that geoplan did not write")
    if summary.get("kind") != "network":
        raise fault(f"holds the results of a {summary.get('kind')} study")
    if summary.get("format") != FORMAT:
        raise fault(f"is in format {summary.get('format')}, and this geoplan reads {FORMAT}")
    if not (folder / "plan.gpkg").is_file():
        raise fault("has no plan.gpkg")
    return folder, summary


def _site_row(sites: Layer, site: str | None) -> int:
    is_open = sites.flags("open", key="network.results")
    opened = [sites.ids[i] for i in np.flatnonzero(is_open)]
    chosen = site.strip() if site else opened[0] if len(opened) == 1 else None
    if chosen in opened:
        return sites.ids.index(chosen)
    if chosen is None:
        fault = f"the network opens {len(opened)} sites, and a plant stands at one"
    elif chosen in sites.ids:
        fault = f"the network does not open site '{chosen}', so no fuel goes there"
    else:
        fault = f"the network has no site '{chosen}'"
    remedy = f"Name an open site: {listing(opened, 20)}" if opened else "Use another result"
    raise InputError(Problem("network.site", fault, remedy))


def _names_here(
    theirs: list[str], section: NetworkSite, fuels: Mapping[str, Fuel]
) -> dict[str, str]:
    """This study's name for each of the network's feedstocks that it takes."""
    problems = Problems()
    for there, here in section.feedstocks.items():
        place = f"network.feedstocks.{there}"
        if there not in theirs:
            problems.add(place, "the network has no such feedstock", suggest(there, theirs))
        if here not in fuels:
            problems.add(place, f"[feedstocks] has no '{here}'", suggest(here, fuels))
    names = {name: name for name in theirs if name in fuels} | section.feedstocks
    if not names:
        problems.add(
            "network.feedstocks",
            f"none of the network's feedstocks ({listing(theirs)}) is among this study's",
            f'Match them with {{ name_there = "name_here" }}, from: {listing(fuels)}',
        )
    problems.raise_any()
    return names


def _exchange_rate(theirs: str, ours: str, section: NetworkSite) -> float:
    if section.exchange_rate is None and theirs and ours and theirs.casefold() != ours.casefold():
        fault = f"the network's fuel costs are in {theirs}, and this study is in {ours}"
        remedy = f"Add this key, as {ours} for 1 {theirs}"
        raise InputError(Problem("network.exchange_rate", fault, remedy))
    return section.exchange_rate or 1.0


def _deliveries(
    plan: Path, site: str, depots: Mapping[str, Any], monitor: Monitor
) -> dict[str, tuple[float, float]]:
    """The tonnes of each feedstock that reach a site, and what they cost to buy and carry."""
    flows = _read_hauls(plan, "flows", ("purchase_cost", "transport_cost"), monitor)
    gathered = flows[flows["depot_id"] != ""]
    arrivals = [flows[(flows["depot_id"] == "") & (flows["site_id"] == site)]]
    if len(gathered):
        onward = _read_hauls(plan, "depot_flows", ("transport_cost",), monitor)
        onward = _as_gathered(onward, gathered, depots)
        arrivals.append(onward[onward["site_id"] == site])
        if len(arrivals[-1]):
            monitor.warn(
                f"Site {site} gets fuel through depots. It is counted as the untreated tonnes that "
                "hold the same heat, and its price leaves out the depots' own costs."
            )
    totals = pd.concat(arrivals).groupby("feedstock")[["tonnes", "cost"]].sum()
    return {name: (float(tonnes), float(cost)) for name, tonnes, cost in totals.itertuples()}


def _as_gathered(
    onward: pd.DataFrame, gathered: pd.DataFrame, depots: Mapping[str, Any]
) -> pd.DataFrame:
    """Hauls from depots, in untreated tonnes and with their share of what the depot paid."""
    keys = ["depot_id", "feedstock"]
    paid = onward.join(gathered.groupby(keys)["cost"].sum().rename("paid"), on=keys)["paid"]
    share = onward["tonnes"] / onward.groupby(keys)["tonnes"].transform("sum")
    return onward.assign(
        cost=onward["cost"] + share * paid.fillna(0.0),
        tonnes=onward["tonnes"] * depots.get("energy_share", 1) / depots.get("mass_share", 1),
    )


def _read_hauls(plan: Path, name: str, costs: tuple[str, ...], monitor: Monitor) -> pd.DataFrame:
    layer, key = read_layer(plan, name="network", layer=name, warn=monitor.warn), "network.results"
    return pd.DataFrame(
        {
            "site_id": layer.texts("site_id", key=key),
            "depot_id": layer.texts("depot_id", key=key) if layer.has("depot_id") else "",
            "feedstock": layer.texts("feedstock", key=key),
            "tonnes": layer.numbers("tonnes", key=key),
            "cost": sum(layer.numbers(column, key=key) for column in costs),
        }
    )
