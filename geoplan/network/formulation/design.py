"""What is opened, built and contracted, when, and what that costs."""

from dataclasses import dataclass

import numpy as np

from geoplan.network.formulation.algebra import (
    YEAR,
    Axes,
    Index,
    Model,
    Terms,
    joined,
    select,
    where,
)
from geoplan.network.plan import Design, Part
from geoplan.network.problem import Places, Problem
from gisdata.geodesy import Flags


@dataclass(frozen=True)
class Choices:
    """Each is 1 in the phases in which the thing is open or stands. What exists is among them."""

    sites: Terms  # phase, site
    plants: Terms  # phase, plant; with site
    depots: Terms  # phase, depot
    connections: Terms  # phase, connection; with product, site, and to_site or market
    contracts: Terms  # phase, contract; with supply, and site or depot
    growth: Terms  # phase, plant; with site
    """This one is the capacity that is added to a plant."""
    plant_count: Terms  # phase, option

    @property
    def parts(self) -> dict[Part, tuple[Terms, str]]:
        """By the parts of a design, each with its axis."""
        return {
            "sites": (self.sites, "site"),
            "plants": (self.plants, "plant"),
            "depots": (self.depots, "depot"),
            "connections": (self.connections, "connection"),
            "contracts": (self.contracts, "contract"),
            "growth": (self.growth, "plant"),
        }


def add_design(model: Model, problem: Problem, scope: Design) -> Choices:
    plants, old_sites = problem.plants, problem.sites.existing
    sites = _add_places(model, problem, "site", problem.sites, scope.sites & ~old_sites)
    depots = _add_places(model, problem, "depot", problem.depots, scope.depots)
    build, count = _add_plants(model, problem, scope.plants & ~plants.existing, sites)
    growth = _add_growth(model, problem, build)
    connections = _add_connections(model, problem, scope)
    _add_capital(
        model,
        problem,
        build.times(plants.capital, "plant"),
        growth.times(plants.growth_capital, "plant"),
        depots.times(problem.depots.capital, "depot"),
        connections.times(problem.connections.capital, "connection"),
    )
    existing = _add_existing(model, problem, scope.plants & plants.existing)
    sites, build = joined(sites, existing), joined(build, existing)
    for terms, table, axis in (
        (sites, problem.sites.fixed_cost, "site"),
        (depots, problem.depots.fixed_cost, "depot"),
        (build, plants.operating_cost, "plant"),
        (growth, plants.growth_operating_cost, "plant"),
    ):
        model.charge("cost", model.in_each(terms, "future").times(table, *YEAR, axis))
    contracts = _add_contracts(model, problem, scope)
    return Choices(sites, build, depots, connections, contracts, growth, count)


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
    if (limited := np.isfinite(plants.max_count)).any():
        rows = select(options, limited[options["option"]])
        model.constrain("max_plant_count", rows, count, upper=plants.max_count[rows["option"]])
    if problem.periods.phases:
        _add_schedule(model, "build", "plants_stay", build, "plant")
        # This is implied, but it passes a branch on one phase's count on to the other phases.
        later = select(options, options["phase"] > 0)
        model.constrain("plant_counts_never_fall", later, _new(model, count), lower=0)
        last = count.only(count["phase"] == len(problem.periods.phases) - 1)
        model.count("plant_count", "plant_count_is_final", ("option",), model.every("option"), last)
    return build, count


def _add_growth(model: Model, problem: Problem, build: Terms) -> Terms:
    """A size that grows to another may have any capacity between the two."""
    most, axes = problem.plants.max_growth, ("phase", "plant")
    growing = build.only(most[build["plant"]] > 0)
    if not growing:
        return growing
    growth = model.variable("added_capacity", axes, growing.at, upper=most[growing["plant"]])
    rows = {axis: growing[axis] for axis in axes}
    model.constrain("growth_within_range", rows, growth, -growing.times(most, "plant"), upper=0)
    if problem.periods.phases:
        _never_falls(model, "plants_never_shrink", growth, ("plant",))
    return growth


def _add_existing(model: Model, problem: Problem, scope: Flags) -> Terms:
    at, sites = where(scope, "phase", "plant"), problem.sites
    at["site"] = problem.plants.site[at["plant"]]
    free = sites.may_close[at["site"]]
    stands = model.variable("existing", ("phase", "site"), at, lower=~free, upper=1, integer=free)
    if free.any():
        closable, phases = stands.only(free), model.every("phase")
        model.count("existing_count", "existing_plants_are_counted", ("phase",), phases, closable)
        later = closable["phase"] > sites.stands_from[closable["site"]]
        rows = {axis: closable[axis][later] for axis in ("phase", "site")}
        model.constrain("closed_plants_stay_closed", rows, _new(model, closable), upper=0)
    return stands


def _add_links(model: Model, at: Index, families: dict[str, Axes]) -> list[Terms]:
    """A binary variable for each of some links. Its family is that of the axis that it ends at."""
    found = []
    for name, axes in families.items():
        own = select(at, at[axes[-1]] >= 0)
        if len(own["phase"]):
            found.append(
                model.variable(name, ("phase", *axes), own, upper=1, integer=True, shared=True)
            )
        else:
            found.append(Terms(own, np.zeros(0, np.intp), np.zeros(0)))
    return found


def _add_connections(model: Model, problem: Problem, scope: Design) -> Terms:
    at, lines, plants = (
        where(scope.connections, "phase", "connection"),
        problem.connections,
        problem.plants,
    )
    at |= {
        axis: getattr(lines, axis)[at["connection"]]
        for axis in ("product", "site", "to_site", "market")
    }
    # One more site stands for a market, which is always there.
    makes, uses = np.zeros((2, len(problem.sites.ids) + 1, len(problem.products)), bool)
    possible, uses[-1] = np.asarray(scope.plants.any(axis=0))[:, None], True
    np.logical_or.at(makes, plants.site, plants.yields.any(axis=1) & possible)
    np.logical_or.at(uses, plants.site, problem.uses & possible)
    at = select(at, (makes | uses)[at["site"], at["product"]] & uses[at["to_site"], at["product"]])
    families: dict[str, Axes] = {
        "connection": ("site", "product", "market"),
        "site_connection": ("site", "product", "to_site"),
    }
    built = _add_links(model, at, families)
    for terms, (name, axes) in zip(built, families.items(), strict=True):
        if problem.periods.phases and terms:
            _never_falls(model, f"{name}s_stay", terms, axes)
    return joined(*built)


def _add_contracts(model: Model, problem: Problem, scope: Design) -> Terms:
    at, pairs = where(scope.contracts, "phase", "contract"), problem.contracts
    at |= {axis: getattr(pairs, axis)[at["contract"]] for axis in ("supply", "site", "depot")}
    sites, depots = (np.pad(flags, ((0, 0), (0, 1))) for flags in (scope.sites, scope.depots))
    at = select(at, sites[at["phase"], at["site"]] | depots[at["phase"], at["depot"]])
    families: dict[str, Axes] = {
        "contract": ("supply", "site"),
        "depot_contract": ("supply", "depot"),
    }
    contracts = joined(*_add_links(model, at, families))
    if (most := problem.supply.max_buyers) is not None:
        rows = model.positions(("phase", "supply"), contracts)
        model.constrain("max_buyers", rows, contracts, upper=most)
    return contracts


def _new(model: Model, stands: Terms) -> Terms:
    """What stands in a phase, less what stood in the one before."""
    earlier = stands.only(stands["phase"] < model.sizes["phase"] - 1)
    return joined(stands, -earlier.placed(phase=earlier["phase"] + 1))


def _never_falls(model: Model, rule: str, stands: Terms, axes: Axes) -> None:
    rows = model.positions(("phase", *axes), new := _new(model, stands))
    model.constrain(rule, select(rows, rows["phase"] > 0), new, lower=0)


def _add_schedule(model: Model, name: str, rule: str, stands: Terms, axis: str) -> None:
    _never_falls(model, rule, stands, (axis,))
    last = stands.only(stands["phase"] == model.sizes["phase"] - 1)
    at = {own: last[own] for own in (axis, "site") if own in last.at}
    model.count(name, f"{name}_is_final", (axis,), at, last, upper=1)


def _add_capital(model: Model, problem: Problem, *worth: Terms) -> None:
    """Each term is the capital of what stands in a phase, at the study's own prices."""
    periods = problem.periods
    bought = _new(model, joined(*worth)).times(periods.capital_scale, "phase")
    for phase in range(model.sizes["phase"]):  # it is paid from the phase that builds, for good
        owed = bought.only(bought["phase"] <= phase) * problem.annuity
        model.charge("cost", owed.placed(phase=np.full(len(owed), phase)))
    if (limited := np.isfinite(periods.max_capital)).any():
        most = periods.max_capital[limited]
        model.constrain("max_capital", where(limited, "phase"), bought, upper=most)
