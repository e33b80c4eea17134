"""The design of an earlier result, to be tested against a study's new inputs."""

import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from geoplan.core.monitor import Monitor
from geoplan.network.problem import Design, Network, Places, flagged
from gisdata.errors import InputError, Problem, Problems, listing
from gisdata.geodesy import Flags, geodesic_km
from gisdata.layers import Layer, read_layer

_REMEDY = "Give the results folder of a network study"


def read_design(
    source: object, network: Network, layers: dict[str, Layer], monitor: Monitor
) -> Design:
    path = source / "plan.gpkg" if isinstance(source, Path) and source.is_dir() else source
    if not isinstance(path, Path) or not path.is_file():
        raise InputError(Problem("plan_from", "there is no plan.gpkg here", _REMEDY))
    sites = _rows(path, "sites", ["id", "open"])
    plants = _rows(path, "plants", ["site_id", "technology", "size", "capacity_mw"])
    depots = _rows(path, "depots", ["id", "open"])
    if sites is None or plants is None:
        raise InputError(Problem("plan_from", f"{path} holds no sites and plants", _REMEDY))
    problems = Problems()
    open_sites = _open(
        "sites", [name for name, is_open in sites if is_open], network.sites, problems
    )
    names = [name for name, is_open in depots or [] if is_open]
    open_depots = _open("depots", names, network.depots, problems)
    built = np.zeros((len(network.sites.ids), len(network.options)), bool)
    for site, technology, size, capacity_mw in plants:
        if (technology, size) not in network.options.names:
            fault = f"the earlier plan builds plants.{technology}.{size}, which this study lacks"
            problems.add("plan_from", fault, "Add that plant to the study")
        elif site in network.sites.ids:
            option = network.options.names.index((technology, size))
            built[network.sites.ids.index(site), option] = True
            if (now_mw := network.options.capacity_mw[option]) != capacity_mw:
                monitor.warn(
                    f"plants.{technology}.{size} had {capacity_mw:g} MW in the earlier plan, "
                    f"and is kept with this study's {now_mw:g} MW."
                )
    for name, opened in (("sites", open_sites), ("depots", open_depots)):
        if opened.any():
            _check_unmoved(path, name, layers[name], opened, problems)
    problems.raise_any()
    monitor.note(
        f"plan_from: keeps {built.sum()} plants, {open_sites.sum()} sites and "
        f"{open_depots.sum()} depots of {path}"
    )
    return Design(open_sites, built, open_depots)


def _check_unmoved(path: Path, name: str, layer: Layer, opened: Flags, problems: Problems) -> None:
    """An id from a row's number or from a grid can come to name another place."""
    earlier = read_layer(path, name="plan_from", layer=name, id="id", warn=lambda _: None)
    if earlier.points is None or layer.points is None:
        return
    ids = [layer.ids[i] for i in np.flatnonzero(opened)]
    km = geodesic_km(earlier.points[[earlier.ids.index(one) for one in ids]], layer.points[opened])
    if km.max() > 0.5:
        fault = (
            f"the {name} {flagged(ids, km > 0.5)} lie up to {km.max():,.1f} km from where they were"
        )
        remedy = f"Name them with {name}.id, or use the earlier plan.gpkg as {name}.path"
        problems.add("plan_from", fault, remedy)


def _rows(path: Path, table: str, columns: list[str]) -> list[tuple[Any, ...]] | None:
    """A table of the GeoPackage, or None if it has none such."""
    try:
        with closing(sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True)) as database:
            return database.execute(f"SELECT {', '.join(columns)} FROM {table}").fetchall()
    except sqlite3.DatabaseError:
        return None


def _open(name: str, ids: list[str], places: Places, problems: Problems) -> Flags:
    opened = np.isin(places.ids, ids)
    if unknown := sorted(set(ids) - set(places.ids)):
        fault = f"the earlier plan opens the {name} {listing(unknown)}, which this study lacks"
        problems.add("plan_from", fault, f"Use the same [{name}] layer and id")
    elif (broken := (opened & ~places.allowed) | (places.forced & ~opened)).any():
        where = flagged(places.ids, broken)
        fault = f"[{name}] forces or rules out {where}, against the earlier plan"
        problems.add("plan_from", fault, "Remove that rule, or plan_from")
    elif places.max_open is not None and len(ids) > places.max_open:
        fault = f"the earlier plan opens {len(ids)} {name}, and max_open is {places.max_open}"
        problems.add("plan_from", fault, "Raise max_open, or remove plan_from")
    return opened
