"""The design of an earlier result, to be tested against a study's new inputs."""

from typing import Any

import numpy as np
import pandas as pd
import shapely

from geoplan.core.monitor import Monitor
from geoplan.core.stored import StoredResult, open_result
from geoplan.network.inputs.candidates import flagged
from geoplan.network.plan import Design
from geoplan.network.problem import Places, Problem
from gisdata.errors import Problems, listing
from gisdata.geodesy import Flags, Ints, geodesic_km
from gisdata.layers import Layer
from gisdata.reading.shapes import inner_points

_KEY = "plan_from"


def read_design(
    source: object, problem: Problem, layers: dict[str, Layer], monitor: Monitor
) -> Design:
    stored, problems = open_result(source, key=_KEY, kind="network"), Problems()
    if not (stored.has("sites") and stored.has("plants")):
        raise stored.fault("holds no sites and plants")
    columns = ["site_id", "technology", "size", "capacity_mw"]
    plants = stored.table("plants", columns, {"built_in": None, "capacity_t": None})
    # A plant that stood already has no size. Such plants come from this study's [existing].
    standing = plants["size"].isna()
    schedule = _Schedule(stored, problem, problems, monitor)
    opened = {}
    for name, places in (("sites", problem.sites), ("depots", problem.depots)):
        opened[name] = np.zeros((schedule.phases, len(places.ids)), bool)
        if stored.has(name):
            rows = stored.layer(name, ["id", "open"], {"opened_in": None})
            rows = rows[rows["open"].fillna(False).astype(bool)]
            rows = rows[~rows["id"].isin(plants["site_id"][standing])] if name == "sites" else rows
            at = _positions(name, rows, layers.get(name), places, problems)
            opened[name][:, at[at >= 0]] = schedule.since(rows["opened_in"][at >= 0])
        _check_rules(name, opened[name], places, problems)
    built = _built(plants[~standing], problem, layers["sites"], schedule)
    _check_capital(problem, built, problems)
    problems.raise_any()
    monitor.note(
        f"plan_from: keeps {built[-1].sum()} plants, {opened['sites'][-1].sum()} sites and "
        f"{opened['depots'][-1].sum()} depots of {stored.path}"
    )
    return Design(opened["sites"], built, opened["depots"]) | Design.given(problem)


class _Schedule:
    """Puts the earlier plan's years into this study's phases."""

    def __init__(
        self, stored: StoredResult, problem: Problem, problems: Problems, monitor: Monitor
    ) -> None:
        self.starts, self.phases = problem.periods.phases, len(problem.periods.phase_weight)
        self.problems, self.monitor = problems, monitor
        # Without phases, a column of years is one of the user's own attributes.
        self.dated = stored.has("phases") and bool(self.starts)
        if stored.has("phases") and not self.starts:
            monitor.warn(
                "plan_from has phases and this study has none, so all that it ever builds stands."
            )

    def since(self, years: pd.Series) -> Flags:  # phase, row
        """In which phases a thing stands that came in each of the years."""
        if not self.dated:
            return np.ones((self.phases, len(years)), bool)
        given = years.fillna(self.starts[0]).to_numpy(dtype=int)
        for year in sorted(set(given.tolist()) - set(self.starts)):
            if later := [start for start in self.starts if start > year]:
                self.monitor.warn(
                    f"plan_from builds in {year}, when no phase starts, so that waits for "
                    f"{later[0]}." if year > self.starts[0] else
                    f"plan_from builds in {year}, before the first phase, so that is built in "
                    f"{later[0]}."
                )  # fmt: skip
            else:
                fault = f"the earlier plan builds in {year}, after the last phase starts"
                self.problems.add(_KEY, fault, f"Add [phases.{year}]")
        return np.asarray(np.array(self.starts)[:, None] >= given)


def _positions(
    name: str, rows: Any, layer: Layer | None, places: Places, problems: Problems
) -> Ints:
    """Where each earlier place is among the candidates, or -1."""
    found = [layer.index(id) if layer else None for id in rows["id"]]
    at = np.array([-1 if i is None or places.existing[i] else i for i in found], np.intp)
    if (at < 0).any():
        unknown = listing(sorted(rows["id"][at < 0]))
        fault = f"the earlier plan opens the {name} {unknown}, which this study lacks"
        problems.add(_KEY, fault, f"Use the same [{name}] layer and id")
    elif len(at) and layer and layer.points is not None and rows.crs is not None:
        # An id from a row's number or from a grid can come to name another place.
        km = geodesic_km(inner_points(shapely.force_2d(rows.geometry.to_numpy())), layer.points[at])
        if km.max() > 0.5:
            moved = flagged(list(rows["id"]), km > 0.5)
            fault = f"the {name} {moved} lie up to {km.max():,.1f} km from where they were"
            remedy = f"Name them with {name}.id, or use the earlier plan.gpkg as {name}.path"
            problems.add(_KEY, fault, remedy)
    return at


def _check_rules(name: str, opened: Flags, places: Places, problems: Problems) -> None:
    count = opened[-1].sum()
    if (broken := (opened[-1] & ~places.allowed) | (places.forced & ~opened[0])).any():
        where = flagged(places.ids, broken)
        fault = f"[{name}] forces or rules out {where}, against the earlier plan"
        problems.add(_KEY, fault, "Remove that rule, or plan_from")
    elif places.max_open is not None and count > places.max_open:
        fault = f"the earlier plan opens {count} {name}, and max_open is {places.max_open}"
        problems.add(_KEY, fault, "Raise max_open, or remove plan_from")


def _built(rows: pd.DataFrame, problem: Problem, sites: Layer, schedule: _Schedule) -> Flags:
    plants = problem.plants
    built = np.zeros((schedule.phases, len(plants)), bool)
    for row, stands in zip(
        rows.to_dict("records"), schedule.since(rows["built_in"]).T, strict=True
    ):
        option, key = (row["technology"], row["size"]), f"plants.{row['technology']}.{row['size']}"
        if option not in plants.options:
            fault = f"the earlier plan builds {key}, which this study lacks"
            schedule.problems.add(_KEY, fault, "Add that plant to the study")
            continue
        here = plants.site == sites.index(row["site_id"])
        for plant in np.flatnonzero(here & (plants.option == plants.options.index(option))):
            built[:, plant] = stands
            before = f"{row['capacity_mw']:g} MW"
            if not row["capacity_mw"]:
                before = f"{row['capacity_t']:g} t a year"
            now = (
                f"{plants.capacity[plant]:g} {'t a year' if plants.counts_tonnes[plant] else 'MW'}"
            )
            if now != before:
                schedule.monitor.warn(
                    f"{key} had {before} in the earlier plan, and is kept with this study's {now}."
                )
    return built


def _check_capital(problem: Problem, built: Flags, problems: Problems) -> None:
    periods = problem.periods
    spent = np.diff(built @ problem.plants.capital, prepend=0) * periods.capital_scale
    for phase in np.flatnonzero(spent > periods.max_capital * (1 + 1e-9)):
        key = f"phases.{periods.phases[phase]}.max_capital"
        fault = (
            f"the earlier plan spends {spent[phase]:,.0f} in {periods.phases[phase]}, and {key} "
            f"is {periods.max_capital[phase]:,.0f}"
        )
        problems.add(_KEY, fault, "Raise max_capital, or remove plan_from")
