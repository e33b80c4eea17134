"""The design that a layer of plants gives. What the layer does not fix is left to choose."""

from dataclasses import dataclass, replace

import numpy as np

from geoplan.core.monitor import Monitor
from geoplan.network.inputs.candidates import flagged
from geoplan.network.inputs.given_plants import KEY, GivenPlant, GivenPlants
from geoplan.network.inputs.new_sites import SAME_PLACE_KM, Siting
from geoplan.network.plan import Design
from geoplan.network.problem import Problem
from geoplan.network.schema import NetworkStudy
from gisdata.errors import Problems, listing, suggest
from gisdata.geodesy import Flags, geodesic_km
from gisdata.layers import Layer
from gisdata.reading.names import quoted


@dataclass(frozen=True)
class PlantDesign:
    """Faults in single features are added to `problems`, and those features are left out."""

    given: GivenPlants
    siting: Siting | None
    """None in a study without candidate sites."""
    study: NetworkStudy
    problem: Problem
    sites: Layer
    """With the existing plants, as in the problem."""
    problems: Problems
    monitor: Monitor

    def design(self) -> Design:
        """Of the candidates. A plant with no year stands by the last phase."""
        problem, whole = self.problem, Design.everything(self.problem)
        built, undated, unsized = np.zeros((3, *whole.plants.shape), bool)
        growth = np.zeros_like(whole.growth)
        for plant, given in self._plants().items():
            first = -1 if given.first_phase is None else given.first_phase
            built[first:, plant], undated[:-1, plant] = True, given.first_phase is None
            unsized[:, plant] = (built | undated)[:, plant] & (problem.plants.max_growth[plant] > 0)
            if given.growth is not None:
                # A result gives the greatest capacity that a plant has in any phase.
                since = -1 if self.given.is_from_result else first
                growth[since:, plant], unsized[since:, plant] = given.growth, False
        for free, what in ((undated.any(axis=0), "built_in"), (unsized[-1], "capacity")):
            if free.any():
                where = listing(self.sites.names[site] for site in problem.plants.site[free])
                self.monitor.note(f"{KEY}: no {what} is given at {where}, so that is chosen")
        opened = sites_with(problem, built)
        design = replace(Design.given(problem), sites=opened, plants=built, growth=growth)
        return (
            design.leaving("sites", sites_with(problem, undated) & ~opened)
            .leaving("plants", undated)
            .leaving("growth", unsized)
            .leaving("depots", whole.depots & ~design.depots)
            .leaving("connections")
            .leaving("contracts")
        )

    def _plants(self) -> dict[int, GivenPlant]:
        """By their positions in the problem."""
        plants, found, first = self.problem.plants, {}, dict[tuple[int, str], GivenPlant]()
        for given in (one for one in self.given.plants if one.option):
            if self.siting is None:
                remedy = "Add [sites], whose keys also hold for a new site"
                self.problems.add(given.place, "the study has no [sites] to build at", remedy)
            elif given.option and (site := self.siting.site_of.get(given.row)) is not None:
                here = (plants.site == site) & (plants.option == plants.options.index(given.option))
                other = first.setdefault((site, given.option[0]), given)
                if self._may_stand(given, plant := int(here.argmax()), other):
                    found[plant] = given
        return found

    def _may_stand(self, given: GivenPlant, plant: int, first: GivenPlant) -> bool:
        """`first` is the first feature of its technology at its site."""
        assert self.siting is not None and self.study.sites is not None and given.option
        site, key = self.problem.plants.site[plant], f"plants.{'.'.join(given.option)}"
        name, is_new = self.sites.names[site], self.sites.ids[site] in self.siting.new
        if first is not given:
            fault = (
                f"feature {first.row + 1} is also a {given.option[0]} plant at {name}, and a site "
                "has at most one plant of a technology"
            )
            remedy = "Delete one of the two, or move it to another place"
        elif not self.problem.plants.allowed[plant]:
            columns = listing(self.study.plants[given.option[0]][given.option[1]].sites)
            fault = f"the site {name} does not pass the filter {key}.sites"
            remedy = "Move the plant, or widen that filter"
            remedy += f", or give the feature its own {columns}" * is_new
        elif not self.problem.sites.allowed[site]:
            rules = ("force_shut", "exclude", "max_road_km")[is_new:]
            keys = " or ".join(f"sites.{one}" for one in rules if getattr(self.study.sites, one))
            fault, remedy = (
                f"{keys} rules out its site, {name}",
                "Move the plant, or ease that rule",
            )
        else:
            return True
        self.problems.add(given.place, fault, remedy)
        return False

    def closures(self) -> Flags | None:  # phase, site
        """Where the layer has no existing plant. None if it says nothing of them."""
        if not self.given.lists_existing:
            return None
        due = Design.everything(self.problem).sites & self.problem.sites.existing
        shut, starts = due.copy(), np.array(self.problem.periods.phases or [0])
        for given in (one for one in self.given.plants if one.is_existing):
            if (site := self._existing_site(given)) is not None:
                shut[:, site] &= starts >= (np.inf if given.closed_in is None else given.closed_in)
        if (closed := shut.any(axis=0) & self.problem.sites.may_close).any():
            self.monitor.note(f"{KEY}: closes the existing {flagged(self.sites.names, closed)}")
        return shut

    def _existing_site(self, given: GivenPlant) -> int | None:
        sites, existing = self.sites, self.problem.sites.existing
        ids = [sites.ids[site] for site in np.flatnonzero(existing)]
        # An existing plant's id has this prefix where a candidate has one of the same ids.
        named = (sites.index(f"{prefix}{given.site_id}") for prefix in ("", "existing-"))
        site = next((one for one in named if one is not None and existing[one]), None)
        if site is None:
            fault = f"[existing] has no plant {quoted(given.site_id)}"
            remedy = suggest(given.site_id or "", ids) if ids else "Add it, or delete this feature"
            self.problems.add(given.place, fault, remedy)
            return None
        if given.point is None or sites.points is None:
            return site
        if (km := float(geodesic_km(given.point, sites.points[site]))) > SAME_PLACE_KM:
            fault = f"it lies {km:,.1f} km from where [existing] has it, and cannot be moved"
            remedy = "Move it back, or give it a technology and a size to build a plant there"
            self.problems.add(given.place, fault, remedy)
        return site


def sites_with(problem: Problem, plants: Flags) -> Flags:  # phase, site
    """The sites that have one of these plants."""
    sites = np.zeros((len(plants), len(problem.sites.ids)), bool)
    phase, plant = np.nonzero(plants)
    sites[phase, problem.plants.site[plant]] = True
    return sites
