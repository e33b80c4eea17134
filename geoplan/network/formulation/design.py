"""What is opened and built, when, and what that costs."""

from dataclasses import dataclass

import numpy as np

from geoplan.network.formulation.algebra import Model, Terms, joined, select, where
from geoplan.network.plan import Design
from geoplan.network.problem import Places, Problem
from gisdata.geodesy import Flags


@dataclass(frozen=True)
class Choices:
    """Each is 1 in the phases in which the thing is open or stands. What exists is among them."""

    sites: Terms  # phase, site
    plants: Terms  # phase, plant; with site
    depots: Terms  # phase, depot
    plant_count: Terms  # phase, option

    @property
    def parts(self) -> tuple[tuple[Terms, str], ...]:
        """In the order of a design's parts, each with its axis."""
        return (self.sites, "site"), (self.plants, "plant"), (self.depots, "depot")


def add_design(model: Model, problem: Problem, scope: Design) -> Choices:
    plants, old_sites = problem.plants, problem.sites.existing
    sites = _add_places(model, problem, "site", problem.sites, scope.sites & ~old_sites)
    depots = _add_places(model, problem, "depot", problem.depots, scope.depots)
    build, count = _add_plants(model, problem, scope.plants & ~plants.existing, sites)

    at = where(scope.plants & plants.existing, "phase", "plant")
    at["site"] = plants.site[at["plant"]]
    existing = model.variable("existing", ("phase", "site"), at, lower=1, upper=1)
    sites, build = joined(sites, existing), joined(build, existing)
    model.charge(
        "cost",
        sites.times(problem.sites.fixed_cost, "site"),
        depots.times(problem.depots.fixed_cost, "depot"),
        build.times(plants.operating_cost, "plant"),
    )
    return Choices(sites, build, depots, count)


def _add_places(model: Model, problem: Problem, axis: str, places: Places, scope: Flags) -> Terms:
    at, axes = where(scope, "phase", axis), ("phase", axis)
    forced = places.forced[at[axis]]
    opened = model.variable(f"{axis}_open", axes, at, lower=forced, upper=1, integer=True)
    # Branching on how many there are, rather than on where, closes most of the gap.
    phases = model.every("phase")
    count = model.count(f"{axis}_count", f"{axis}s_are_counted", ("phase",), phases, opened)
    if places.max_open is not None:
        model.constrain(f"max_open_{axis}s", phases, count, upper=places.max_open)
    if problem.periods.phases:
        _add_schedule(model, f"{axis}_open", f"{axis}s_stay_open", opened, axis)
    return opened


def _add_plants(model: Model, problem: Problem, scope: Flags, sites: Terms) -> tuple[Terms, Terms]:
    plants, at = problem.plants, where(scope, "phase", "plant")
    at |= {axis: getattr(plants, axis)[at["plant"]] for axis in ("site", "option", "technology")}
    build = model.variable("build", ("phase", "plant"), at, upper=1, integer=True)
    options = model.every("phase", "option")
    count = model.count("plant_count", "plants_are_counted", ("phase", "option"), options, build)
    if plants.options:
        rows = model.positions(("phase", "site", "technology"), build)
        opened = model.at_each(sites, rows, "phase", "site")
        model.constrain("one_size_of_a_technology", rows, build, -opened, upper=0)
        model.constrain("open_site_has_a_plant", sites.at, sites, -build, upper=0)
    if problem.periods.phases:
        _add_schedule(model, "build", "plants_stay", build, "plant")
        # This is implied, but it passes a branch on one phase's count on to the other phases.
        later = select(options, options["phase"] > 0)
        model.constrain("plant_counts_never_fall", later, _new(model, count), lower=0)
        last = count.only(count["phase"] == len(problem.periods.phases) - 1)
        model.count("plant_count", "plant_count_is_final", ("option",), model.every("option"), last)
    _add_capital(model, problem, build)
    return build, count


def _new(model: Model, stands: Terms) -> Terms:
    """What stands in a phase, less what stood in the one before."""
    earlier = stands.only(stands["phase"] < model.sizes["phase"] - 1)
    return joined(stands, -earlier.placed(phase=earlier["phase"] + 1))


def _add_schedule(model: Model, name: str, rule: str, stands: Terms, axis: str) -> None:
    new = _new(model, stands)
    rows = model.positions(("phase", axis), new)
    model.constrain(rule, select(rows, rows["phase"] > 0), new, lower=0)
    last = stands.only(stands["phase"] == model.sizes["phase"] - 1)
    at = {own: last[own] for own in (axis, "site") if own in last.at}
    model.count(name, f"{name}_is_final", (axis,), at, last, upper=1)


def _add_capital(model: Model, problem: Problem, build: Terms) -> None:
    periods, plants = problem.periods, problem.plants
    bought = _new(model, build).times(periods.capital_scale, "phase")
    annuity = bought.times(plants.annuity, "plant")
    for phase in range(model.sizes["phase"]):  # it is paid from the phase that builds, for good
        owed = annuity.only(annuity["phase"] <= phase)
        model.charge("cost", owed.placed(phase=np.full(len(owed), phase)))
    if (limited := np.isfinite(periods.max_capital)).any():
        spent, most = bought.times(plants.capital, "plant"), periods.max_capital[limited]
        model.constrain("max_capital", where(limited, "phase"), spent, upper=most)
