"""The design of an earlier result, to be tested against a study's new inputs."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geoplan.network.inputs.candidates import flagged
from geoplan.network.inputs.earlier_plan import EarlierPlan
from geoplan.network.inputs.given_plants import KEY, TOLERANCE
from geoplan.network.inputs.plan_from_links import with_connections, with_contracts
from geoplan.network.plan import Design
from geoplan.network.problem import BY_TONNES, Places, Problem
from gisdata.errors import Problems, listing
from gisdata.geodesy import Flags, Floats, Ints, geodesic_km
from gisdata.layers import Layer
from gisdata.reading.shapes import inner_points


def earlier_design(earlier: EarlierPlan, problem: Problem, layers: dict[str, Layer]) -> Design:
    """Without the existing plants."""
    if earlier.years and not earlier.starts:
        earlier.monitor.warn(
            "plan_from has phases and this study has none, so all that it ever builds stands."
        )
    sites = _opened(earlier, "sites", layers["sites"], problem.sites)
    depots = _opened(earlier, "depots", layers.get("depots"), problem.depots)
    design = replace(Design.given(problem), sites=sites, depots=depots)
    design = _with_plants(design, earlier, problem, layers["sites"])
    design = with_connections(design, earlier, problem, layers)
    return with_contracts(design, earlier, problem, layers)


def _opened(earlier: EarlierPlan, name: str, layer: Layer | None, places: Places) -> Flags:
    """Of the candidates. Plants that stood already come from this study's [existing]."""
    opened = np.zeros((earlier.phases, len(places.ids)), bool)
    if earlier.stored.has(name):
        rows = earlier.stored.layer(name, ["id", "open"], {"opened_in": None})
        rows = rows[rows["open"].fillna(False).astype(bool)]
        if name == "sites":
            rows = rows[~rows["id"].isin(earlier.plants["site_id"][earlier.plants["size"].isna()])]
        at = _positions(name, rows, layer, places, earlier.problems)
        opened[:, at[at >= 0]] = earlier.since(rows["opened_in"][at >= 0])
    return opened


def _positions(
    name: str, rows: Any, layer: Layer | None, places: Places, problems: Problems
) -> Ints:
    """Where each earlier place is among the candidates, or -1."""
    found = [layer.index(id) if layer else None for id in rows["id"]]
    at = np.array([-1 if i is None or places.existing[i] else i for i in found], np.intp)
    if (at < 0).any():
        unknown = listing(sorted(rows["id"][at < 0]))
        fault = f"the earlier plan opens the {name} {unknown}, which this study lacks"
        problems.add(KEY, fault, f"Use the same [{name}] layer and id")
    elif len(at) and layer and layer.points is not None and rows.crs is not None:
        # An id from a row's number or from a grid can come to name another place.
        km = geodesic_km(inner_points(shapely.force_2d(rows.geometry.to_numpy())), layer.points[at])
        if km.max() > 0.5:
            moved = flagged(list(rows["id"]), km > 0.5)
            fault = f"the {name} {moved} lie up to {km.max():,.1f} km from where they were"
            remedy = f"Name them with {name}.id, or use the earlier plan.gpkg as {name}.path"
            problems.add(KEY, fault, remedy)
    return at


def _with_plants(design: Design, earlier: EarlierPlan, problem: Problem, sites: Layer) -> Design:
    plants, rows = problem.plants, earlier.plants[earlier.plants["size"].notna()]
    built, growth = np.zeros_like(design.plants), np.zeros_like(design.growth)
    had_ranges = earlier.has_column("plants", "added_capacity")
    for row, stands in zip(rows.to_dict("records"), earlier.since(rows["built_in"]).T, strict=True):
        option, key = (row["technology"], row["size"]), f"plants.{row['technology']}.{row['size']}"
        if option not in plants.options:
            fault = f"the earlier plan builds {key}, which this study lacks"
            earlier.refuse(fault, "Add that plant to the study")
            continue
        here = plants.site == sites.index(row["site_id"])
        for plant in np.flatnonzero(
            here & (plants.option == plants.options.index(option))
        ).tolist():
            built[:, plant] = stands
            if not plants.allowed[plant]:
                fault = (
                    f"the earlier plan builds {key} at {row['site_id']}, against its sites filter"
                )
                earlier.refuse(fault, "Widen that filter, or remove plan_from")
            steps = _steps(earlier, row) if had_ranges else []
            if steps and (plants.max_growth[plant] or steps[-1]["added_capacity"] > 0):
                growth[:, plant] = _growth(earlier, problem, plant, steps) * stands
            elif (before := _shown(*_as_built(row))) != (now := _shown(*_as_rated(problem, plant))):
                earlier.monitor.warn(
                    f"{key} had {before} in the earlier plan, and is kept with this study's {now}."
                )
    design = replace(design, plants=built, growth=growth)
    if had_ranges or not plants.max_growth[built[-1]].any():
        return design
    earlier.monitor.note(
        "plan_from: the earlier plan has fixed sizes, so each plant's capacity is chosen anew "
        "within its range"
    )
    return design.leaving("growth", built)


def _steps(earlier: EarlierPlan, plant: Mapping[Any, Any]) -> list[dict[Any, Any]]:
    """The plant's rows in the phases in which it is built or grows."""
    rows = earlier.stored.table("phase_plants" if earlier.years else "plants")
    rows = rows[(rows["site_id"] == plant["site_id"]) & (rows["technology"] == plant["technology"])]
    rows = rows.assign(
        capacity_of=plant["capacity_of"], **({} if earlier.years else {"phase": None})
    )
    grows = rows["added_capacity"].diff().fillna(1) != 0
    return list(rows[grows].to_dict("records"))


def _growth(
    earlier: EarlierPlan, problem: Problem, plant: int, steps: list[dict[Any, Any]]
) -> Floats:  # phase
    (least, unit), most = _as_rated(problem, plant), problem.plants.max_growth[plant]
    growth, stands = np.zeros(earlier.phases), earlier.since([row["phase"] for row in steps])
    for row, since in zip(steps, stands.T, strict=True):
        capacity, earlier_unit = _as_built(row)
        within = float(np.clip(capacity - least, 0, most))
        if earlier_unit != unit or abs(capacity - least - within) > TOLERANCE * capacity:
            key = f"plants.{row['technology']}.{row['size']}"
            allowed = (
                f"from {least:g} to {_shown(least + most, unit)}"
                if most
                else f"only {_shown(least, unit)}"
            )
            fault = (
                f"the earlier plan builds {key} at {row['site_id']} with "
                f"{_shown(capacity, earlier_unit)}, and this study allows {allowed}"
            )
            earlier.refuse(
                fault, f"Give it a range that holds this with {key}.grows_to, or remove plan_from"
            )
            break
        growth[since] = np.maximum(growth[since], within)
    return growth


def _as_built(row: Mapping[Any, Any]) -> tuple[float, str]:
    """The capacity of a row of plants, and its unit."""
    if pd.notna(row["capacity_of"]):
        return row["capacity_per_year"], f"a year of {row['capacity_of']}"
    return (row["capacity_mw"], "MW") if row["capacity_mw"] else (row["capacity_t"], "t a year")


def _as_rated(problem: Problem, plant: int) -> tuple[float, str]:
    rating, names = (
        problem.plants.rating[plant],
        problem.feedstocks.names * 2 + problem.products.names,
    )
    units = {BY_TONNES: "t a year", problem.commodities.power: "MW"}
    return float(problem.plants.capacity[plant]), units.get(rating, f"a year of {names[rating]}")


def _shown(capacity: float, unit: str) -> str:
    return f"{capacity:g} {unit}"


def earlier_closures(earlier: EarlierPlan, layer: Layer) -> Flags | None:  # phase, site
    """None if the earlier plan could close no existing plant."""
    if not earlier.has_column("sites", "closed"):
        return None
    rows = earlier.stored.table("sites", ["id", "closed"])
    years = dict(zip(earlier.plants["site_id"], earlier.plants["closed_in"], strict=True))
    shut = np.zeros((earlier.phases, len(layer)), bool)
    for id in rows["id"][rows["closed"].fillna(False).astype(bool)]:
        if (site := layer.index(id)) is None:
            continue
        if id not in years:  # it never stood
            shut[:, site] = True
        elif earlier.is_dated:
            shut[:, site] = np.array(earlier.starts) >= years[id]
    return shut
