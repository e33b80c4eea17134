"""What each site is worth alone, when lots and markets have prices.

Margins are costs less prices, so a site gains where they are negative.
"""

from dataclasses import dataclass

import numpy as np

from geoplan.network.problem import Network
from gisdata.geodesy import Floats, Ints

_UNREACHABLE = 1e30


def intake(margin: Floats, tonnes: Floats, max_intake_t: Floats) -> tuple[Ints, Ints, Floats]:
    """Places that only receive take the lots that gain most: as (place, lot, tonnes)."""
    place, lot = np.divmod(np.flatnonzero(margin < 0), margin.shape[1])
    taken = tonnes[lot]
    wanted = np.bincount(place, taken, len(margin))
    if (full := np.flatnonzero((wanted > max_intake_t)[place])).size:
        gain = margin[place[full], lot[full]]
        # One sort by place and then by gain: the second term lies between 0 and 1/2.
        full = full[np.argsort(place[full] + (1 - gain / gain.min()) / 2)]
        at = place[full]
        earlier = np.where(wanted > max_intake_t, wanted, 0)
        before = taken[full].cumsum() - taken[full] - (earlier.cumsum() - earlier)[at]
        taken[full] = np.clip(max_intake_t[at] - before, 0, taken[full])
    return place, lot, taken


@dataclass(frozen=True)
class _Curve:
    """For each site, offers in order of price."""

    item: Ints
    price: Floats
    amount: Floats
    reached: Floats

    def shares(self, sites: Ints | slice, wanted: Floats) -> Floats:
        amount = self.amount[sites]
        return np.clip(wanted[:, None] - self.reached[sites] + amount, 0, amount)

    def cost(self, wanted: Floats) -> Floats:
        return np.asarray((self.shares(slice(None), wanted) * self.price).sum(axis=1))


def _curve(price: Floats, amount: Floats, most: float) -> _Curve:
    """The cheapest offers, enough for any site to get `most`."""
    keep = 32
    while True:
        item = np.broadcast_to(np.arange(len(amount)), price.shape)
        if keep < len(amount):
            item = np.argpartition(price, keep, axis=1)[:, :keep]
        item = np.take_along_axis(item, np.take_along_axis(price, item, 1).argsort(axis=1), 1)
        cheapest = np.take_along_axis(price, item, 1)
        offered = np.where(np.isfinite(cheapest), amount[item], 0)
        reached = offered.cumsum(axis=1)
        if keep >= len(amount) or ((reached[:, -1] >= most) | np.isinf(cheapest[:, -1])).all():
            break
        keep *= 4
    used = slice(int((reached < most).sum(axis=1).max()) + 1)
    cheapest = np.minimum(cheapest[:, used], _UNREACHABLE)
    return _Curve(item[:, used], cheapest, offered[:, used], reached[:, used])


class Plants:
    """Each option at each site, run at its best output as if it stood there alone."""

    def __init__(
        self, network: Network, margin: Floats, line_margin: Floats, options: Ints
    ) -> None:
        catalogue, (least_share, most_share) = network.options, network.energy_shares
        heat = np.repeat(network.mwh_per_t / network.hours, len(network.supply_ids))
        self.network = network
        # Where depots change the heat of a tonne, the kinder of the two figures keeps the bound.
        self._heat = np.broadcast_to(heat * most_share, margin.shape)
        if least_share < most_share:
            self._heat = heat * np.where(margin < 0, least_share, most_share)
        price, fuel_mw = margin / self._heat, network.tonnes.ravel() * heat * most_share
        most_mw = float(catalogue.capacity_mw[options].max())
        most_fuel_mw = float((catalogue.capacity_mw / catalogue.efficiency)[options].max())
        self._sales = _curve(line_margin, np.minimum(network.useful_mw, most_mw), most_mw)
        self._fuels: dict[bytes, _Curve] = {}
        self.output_mw = np.zeros((len(margin), len(catalogue)))
        self.value = np.full(self.output_mw.shape, np.inf)
        for option in options.tolist():
            accepts = catalogue.accepts[option]
            if accepts.tobytes() not in self._fuels:
                usable = np.repeat(accepts, len(network.supply_ids)) & (fuel_mw > 0)
                offers = price if usable.all() else np.where(usable, price, np.inf)
                self._fuels[accepts.tobytes()] = _curve(offers, fuel_mw, most_fuel_mw)
            self._run(option)

    def _fuel(self, option: int) -> _Curve:
        return self._fuels[self.network.options.accepts[option].tobytes()]

    def _run(self, option: int) -> None:
        options, fuel, sales = self.network.options, self._fuel(option), self._sales
        efficiency, least = options.efficiency[option], options.min_mw[option]
        running = options.cost_per_mwh[option] * self.network.hours
        # Output grows for as long as some offer of fuel and some market gain together.
        gains = (fuel.price / efficiency + running)[:, :, None] + sales.price[:, None, :] < 0
        reach = np.minimum(fuel.reached[:, :, None] * efficiency, sales.reached[:, None, :])
        output = np.clip((gains * reach).max(axis=(1, 2)), least, options.capacity_mw[option])
        value = fuel.cost(output / efficiency) + sales.cost(output) + running * output
        value += options.capital_cost[option] + options.operating_cost[option]
        self.output_mw[:, option] = output
        self.value[:, option] = np.where(reach[:, -1, -1] >= least * (1 - 1e-9), value, np.inf)

    def flows(self, sites: Ints, option: int) -> tuple[Ints, Floats, Ints, Floats]:
        """For these sites, by row: lots and their tonnes, markets and their MW."""
        fuel, output = self._fuel(option), self.output_mw[sites, option]
        lots = fuel.item[sites]
        burnt = fuel.shares(sites, output / self.network.options.efficiency[option])
        tonnes = burnt / self._heat[sites[:, None], lots]
        return lots, tonnes, self._sales.item[sites], self._sales.shares(sites, output)
