"""Whether the layer `plants` of an earlier result has been edited.

The file's checksum cannot tell, since a saved style changes it too. So the layer is compared with
what the rest of the result says of the same plants.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geoplan.network.inputs.earlier_plan import EarlierPlan
from geoplan.network.inputs.given_plants import CAPACITY_KEYS, TOLERANCE, GivenPlant
from geoplan.network.inputs.new_sites import SAME_PLACE_KM
from gisdata.geodesy import Floats, geodesic_km
from gisdata.reading.shapes import inner_points, is_absent

_PLANT = ["site_id", "technology", "size"]


def is_edited(earlier: EarlierPlan) -> bool:
    if not earlier.has_column("sites", "capacity_mw"):  # the study had no plants
        return bool(len(earlier.plants))
    checks = _same_sites, _same_places, _same_plants, _same_sizes, _same_schedule
    return not all(check(earlier) for check in checks)


def came_from(earlier: EarlierPlan, plant: GivenPlant, site_id: str) -> bool:
    """Whether a feature that lies on this site, and names another, was the result's plant here.

    If it had been moved here, more would lie here than the result built.
    """
    built_mw = _open_sites(earlier)
    if site_id not in built_mw or plant.site_id not in built_mw:
        return site_id in built_mw
    assert plant.point is not None
    here = geodesic_km(plant.point, _points(earlier, "plants")) <= SAME_PLACE_KM
    lying_mw = earlier.plants["capacity_mw"][here].sum()
    return bool(0 < lying_mw <= built_mw[site_id] * (1 + TOLERANCE))


def _open_sites(earlier: EarlierPlan) -> dict[str, float]:
    """The megawatts of each."""
    sites = earlier.stored.table("sites", ["id", "open"], {"capacity_mw": 0.0})
    sites = sites[sites["open"].fillna(False).astype(bool)]
    return dict(zip(sites["id"], sites["capacity_mw"], strict=True))


def _points(earlier: EarlierPlan, name: str) -> Floats:
    """NaN for a feature that has no place."""
    shapes = earlier.stored.layer(name).geometry.to_numpy()
    points, placed = np.full((len(shapes), 2), np.nan), ~is_absent(shapes)
    points[placed] = inner_points(shapely.force_2d(shapes[placed]))
    return points


def _are_close(first: Iterable[Any], second: Iterable[Any]) -> bool:
    """An empty cell equals nothing."""
    ours, theirs = ([np.nan if pd.isna(n) else n for n in one] for one in (first, second))
    return bool(np.allclose(ours, theirs, rtol=TOLERANCE))


def _same_sites(earlier: EarlierPlan) -> bool:
    plants, built_mw = earlier.plants, _open_sites(earlier)
    if plants["site_id"].isna().any() or set(plants["site_id"]) != set(built_mw):
        return False
    sums = plants.groupby("site_id")["capacity_mw"].sum()
    return _are_close(sums, [built_mw[site] for site in sums.index])


def _same_places(earlier: EarlierPlan) -> bool:
    at = pd.Index(earlier.stored.table("sites", ["id"])["id"]).get_indexer(
        earlier.plants["site_id"]
    )
    km = geodesic_km(_points(earlier, "plants"), _points(earlier, "sites")[at])
    return not (km > SAME_PLACE_KM).any()


def _names(rows: pd.DataFrame) -> list[tuple[str, ...]]:
    return list(rows[_PLANT].fillna("").itertuples(index=False, name=None))


def _same_plants(earlier: EarlierPlan) -> bool:
    """A new feature has no output, and other tables still name a plant that is gone."""
    stored, names = earlier.stored, _names(earlier.plants)
    tables = [stored.table(n, _PLANT) for n in ("plant_fuel", "plant_products") if stored.has(n)]
    return (
        not stored.table("plants", (), {"output_mw": 0.0})["output_mw"].isna().any()
        and len({name[:2] for name in names}) == len(names)
        and all(set(_names(table)) <= set(names) for table in tables)
    )


def _same_sizes(earlier: EarlierPlan) -> bool:
    """Each plant has the capacity that its size had in the earlier study, and what was added."""
    if earlier.stored.summary is None:
        return True
    sizes, plants = earlier.stored.summary["study"].get("plants", {}), earlier.plants
    added = pd.Series(0.0, plants.index)
    if earlier.has_column("plants", "added_capacity"):
        added = earlier.stored.table("plants")["added_capacity"].fillna(0)
    for row in plants.assign(added=added).to_dict("records"):
        if pd.isna(row["size"]) and row["technology"] == "existing":
            continue
        keys = sizes.get(row["technology"], {}).get(row["size"], {})
        key = next((key for key in CAPACITY_KEYS if keys.get(key)), None)
        if key is None or not _are_close([row[key]], [keys[key] + row["added"]]):
            return False
    return True


def _same_schedule(earlier: EarlierPlan) -> bool:
    if not (earlier.years and earlier.stored.has("phase_plants")):
        return True
    plants, phases = earlier.plants, earlier.stored.table("phase_plants")
    rows = dict(iter(phases.groupby([phases[column].fillna("") for column in _PLANT])))
    if set(rows) != set(_names(plants)):
        return False
    for name, plant in zip(_names(plants), plants.to_dict("records"), strict=True):
        own = rows[name]
        capacities = [key for key in CAPACITY_KEYS if key in own and own[key].notna().any()]
        told, known = [plant[key] for key in capacities], [own[key].max() for key in capacities]
        if name[2]:
            told, known = [*told, plant["built_in"]], [*known, own["phase"].min()]
        elif "closed_in" in own:
            told = [*told, 0 if pd.isna(plant["closed_in"]) else plant["closed_in"]]
            known = [*known, own["closed_in"].fillna(0).max()]
        if not _are_close(told, known):
            return False
    return True
