"""The design of an earlier result, to be tested against a study's new inputs."""

import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from geoplan.monitor import Monitor
from geoplan.network.problem import Design, Network, Places, flagged
from gisdata.errors import InputError, Problem, Problems, listing
from gisdata.geodesy import Flags

_REMEDY = "Give the results folder of a network study"


def read_design(source: object, network: Network, monitor: Monitor) -> Design:
    path = source / "plan.gpkg" if isinstance(source, Path) and source.is_dir() else source
    if not isinstance(path, Path) or not path.is_file():
        raise InputError(Problem("plan_from", "there is no plan.gpkg here", _REMEDY))
    sites = _rows(path, "sites", ["id", "open"])
    plants = _rows(path, "plants", ["site_id", "technology", "size"])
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
    for site, technology, size in plants:
        if (technology, size) not in network.options.names:
            fault = f"the earlier plan builds plants.{technology}.{size}, which this study lacks"
            problems.add("plan_from", fault, "Add that plant to the study")
        elif site in network.sites.ids:
            built[
                network.sites.ids.index(site), network.options.names.index((technology, size))
            ] = 1
    problems.raise_any()
    monitor.note(
        f"plan_from: keeps {built.sum()} plants, {open_sites.sum()} sites and "
        f"{open_depots.sum()} depots of {path}"
    )
    return Design(open_sites, built, open_depots)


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
