"""The relaxation of one future's whole network, in terms of designs."""

from collections.abc import Sequence

import numpy as np

from geoplan.network.problem import Design, Network
from geoplan.network.relaxation.ascent import Ascent, Stop
from geoplan.network.relaxation.echelons import Echelon, depot_choice, depot_echelon
from gisdata.geodesy import Flags, Floats


class Guide:
    """Bounds and designs for `network`, whose design must have the capacity for all `futures`."""

    def __init__(self, network: Network, futures: Sequence[Network], sites: Echelon) -> None:
        self.network = network
        scope = network.everything()
        self.sites = Ascent(sites, self._choices(scope))
        self._depots = None
        self._needed_t = max(future.needed_t for future in futures)
        if network.depots_required:
            self._depots = Ascent(depot_echelon(network, self._needed_t), scope.depots[:, None])
        self._ascents = [ascent for ascent in (self.sites, self._depots) if ascent]
        self.wanted_depots = np.zeros(len(scope.depots))

    def _choices(self, scope: Design) -> Flags:
        return scope.plants if self.network.options else scope.sites[:, None]

    @property
    def bound(self) -> float:
        return sum(ascent.best.bound for ascent in self._ascents)

    @property
    def settled(self) -> bool:
        return all(ascent.settled for ascent in self._ascents)

    @property
    def wanted(self) -> Floats:
        """How much the relaxation uses each option at each site, from 0 to 1."""
        return self.sites.wanted

    def bounds_with(self) -> tuple[Floats, Floats]:
        """Bounds on the plans that have each option at each site, and that have each depot."""
        sites = self.sites
        if self._depots is None:
            return sites.bound_with, np.full(len(self.wanted_depots), self.bound)
        depots = self._depots
        return sites.bound_with + depots.best.bound, depots.bound_with[:, 0] + sites.best.bound

    def climb(self, steps: int, stop: Stop) -> None:
        for ascent in self._ascents:
            ascent.climb(steps, stop)

    def narrow(self, scope: Design) -> None:
        self.sites.narrow(self._choices(scope))
        if self._depots:
            self._depots.narrow(scope.depots[:, None])

    def design(
        self, steps: int, stop: Stop, rng: np.random.Generator | None, spare: float
    ) -> Design:
        """A whole design near the relaxation's. It may yet prove unable to keep the rules."""
        network = self.network
        diver = self.sites.with_spare(spare, 3 * steps, stop).dive(steps, stop, rng)
        sites, depots = np.asarray(diver.best.chosen.any(axis=1)), network.depots.forced
        if network.depots.ids and sites.any():
            echelon = depot_choice(network, sites, diver.taken_t, self._needed_t)
            choice = Ascent(echelon, echelon.places.allowed[:, None])
            choice = choice.with_spare(spare, 0, stop)
            choice.climb(6 * steps, stop)
            self.wanted_depots = np.maximum(self.wanted_depots, choice.wanted[:-1, 0])
            depots = choice.dive(steps, stop, rng).best.chosen[:-1, 0] | depots
        return Design(sites, diver.best.chosen[:, : len(network.options)], depots)
