"""Ways of getting rid of material that a study allows, but that its author may not intend.

Each finder looks at one year, and reports only what the plan gains by. A warning gives the figures
of the year in which the amount is greatest.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from geoplan.network.formulation.algebra import Index, select
from geoplan.network.problem import POWER, LegName
from geoplan.network.results.rows import pick
from geoplan.network.results.run import Run
from geoplan.network.results.warnings.gains import Gain, Gains, in_words
from geoplan.network.results.warnings.wording import amount, markets_key, unit_of, when
from gisdata.errors import listing
from gisdata.geodesy import Flags, Floats, Ints

_NOISE = 1e-4
"""An amount below this share of what it is compared with is not reported."""
_ORDINARY_LINK_LOSS, _ORDINARY_SURPLUS, _ORDINARY_UNSOLD = 0.05, 0.01, 0.1
_ENERGY_UNITS = {"kwh", "mwh", "gwh", "mj", "gj", "tj", "mmbtu", "therm", "therms"}
"""Unsold heat is vented, and unsold gas is flared. Neither needs a taker."""


@dataclass(frozen=True)
class Finding:
    subject: tuple[str, str]
    """The key that the warning starts with, and what tells it from others of that key."""
    size: float
    fact: str
    """The year is named after this, and before `rest`."""
    rest: str


def disposal_warnings(run: Run) -> Iterator[str]:
    worst: dict[tuple[str, str], tuple[float, str]] = {}
    for future, phase in np.ndindex(run.problem.periods.weight.shape):
        year = _Year(run, future, phase)
        for finder in (_fuel_stores, _barren_inputs, _unsold, _lossy_links, _surplus):
            for found in finder(year):
                if found.size > worst.get(found.subject, (0, ""))[0]:
                    text = f"{found.subject[0]}: {found.fact}{when(run, future, phase)}{found.rest}"
                    worst[found.subject] = found.size, text
    return (text for _, text in worst.values())


@dataclass(frozen=True)
class _Year:
    run: Run
    future: int
    phase: int

    @cached_property
    def gains(self) -> Gains:
        return Gains(self.run, self.future, self.phase)

    def amounts(self, name: str, *axes: str) -> tuple[Index, Floats]:
        at, values = self.run.amounts(name, *axes)
        rows = (at["future"] == self.future) & (at["phase"] == self.phase)
        return select(at, rows), values[rows]

    def product_gains(self, product: int, sites: Ints) -> set[Gain]:
        commodity = self.run.problem.commodities.power + product
        return self.gains.of(("site", site, commodity) for site in np.unique(sites).tolist())

    def sent(self, leg: LegName) -> tuple[Index, Floats, Floats]:
        """The MWh or units sent on each link within a season, and the share that arrives."""
        all_years = self.run.shipped[leg]
        at = all_years.at
        shipped = all_years.only((at["future"] == self.future) & (at["phase"] == self.phase))
        return shipped.at, shipped.sent, shipped.gain

    def stock(self, name: str, place: str, good: str) -> tuple[Ints, Ints, Floats]:
        """The place and the good of each store in use, and its closing stock in each season."""
        at, units = self.amounts(f"{name}_stock", place, good)
        stores, store = np.unique([at[place], at[good]], axis=1, return_inverse=True)
        closing = np.zeros((stores.shape[1], len(self.run.problem.periods.season_share)))
        closing[store.ravel(), at["season"]] = units
        return stores[0], stores[1], closing

    def kept(self, loss_per_month: Floats) -> Floats:  # store, season
        return np.asarray((1 - loss_per_month[:, None]) ** self.run.problem.periods.season_months)


def _lost(closing: Floats, kept: Floats) -> Floats:  # store
    return np.asarray((np.roll(closing, 1, axis=1) * (1 - kept)).sum(axis=1))


def _needless_loss(closing: Floats, kept: Floats) -> Floats:  # store
    """What each store loses beyond the loss of the least stock that would give out as much.

    That stock is found backwards in time, with no more put in than the plan puts in. It equals the
    plan's own wherever the store runs empty once in the year.
    """
    added = closing - np.roll(closing, 1, axis=1) * kept
    least = np.zeros(closing.shape)
    for season in [*reversed(range(closing.shape[1]))] * 2:
        needed, share = (least[:, season] - added[:, season]).clip(0), kept[:, season]
        least[:, season - 1] = np.divide(needed, share, out=np.zeros(len(share)), where=share > 0)
    return np.asarray((_lost(closing, kept) - _lost(least, kept)).clip(0))


def _needless_losses(closing: Floats, kept: Floats) -> Floats:  # store
    """The same for stores of one good, which may also pass a standing stock between them."""
    apart, lost = _needless_loss(closing, kept), _lost(closing, kept)
    opening = np.roll(closing, 1, axis=1)
    held, left = opening.sum(axis=0), (opening * kept).sum(axis=0)
    shares = np.divide(left, held, out=np.ones(len(held)), where=held > 0)
    together = _needless_loss(closing.sum(axis=0)[None], shares[None])[0]
    needless = lost * together / lost.sum() if together > apart.sum() * (1 + _NOISE) else apart
    return np.where(needless > _NOISE * lost, needless, 0)


def _fuel_stores(year: _Year) -> Iterator[Finding]:
    """Stores at supply points are left out: what they lose was never bought, hauled or counted."""
    problem = year.run.problem
    depot, at_depots, in_depots = year.stock("depot", "depot", "feedstock")
    site, fuel, in_sites = year.stock("site", "site", "fuel")
    kinds = ["depot"] * len(depot) + ["site"] * len(site)
    keys = np.append(
        ["depots"] * len(depot), np.where(problem.sites.existing, "existing", "sites")[site]
    )
    ids = np.array([problem.depots.ids[d] for d in depot] + [problem.sites.ids[s] for s in site])
    place, feedstocks = np.append(depot, site), np.append(at_depots, problem.fuels.feedstock[fuel])
    rates = problem.depots.storage.loss_per_month[depot], problem.sites.storage.loss_per_month[site]
    closing, kept = np.vstack([in_depots, in_sites]), year.kept(np.concatenate(rates))
    for feedstock in np.unique(feedstocks).tolist():
        needless, rows = np.zeros(len(place)), feedstocks == feedstock
        needless[rows] = _needless_losses(closing[rows], kept[rows])
        for key in dict.fromkeys(keys[needless > 0]):
            own = np.flatnonzero((needless > 0) & (keys == key))
            if gains := year.gains.of((kinds[row], int(place[row]), feedstock) for row in own):
                name, lost = problem.feedstocks.names[feedstock], needless[own].sum()
                yield Finding(
                    (f"{key}.storage", name),
                    lost,
                    f"{amount(lost, 't')} of {name} a year is stored only to be lost",
                    f", and it {in_words(gains)}. The stock at {listing(dict.fromkeys(ids[own]))} "
                    f"reaches {amount(closing[own].sum(axis=0).max(), 't')}, which is more than "
                    f"the seasons call for. Set {key}.storage.max_t to the real size of a store, "
                    "or remove loss_per_month.",
                )


def _barren_inputs(year: _Year) -> Iterator[Finding]:
    problem, plants = year.run.problem, year.run.problem.plants
    at, units = year.amounts("used", "plant", "commodity")
    barren = ~pick(plants.yields, at, "plant", "commodity").any(axis=1)
    found: dict[tuple[str, str, str], tuple[float, set[Gain]]] = {}
    for row in np.flatnonzero(barren & (units > _NOISE)):
        plant, commodity = int(at["plant"][row]), int(at["commodity"][row])
        holding, option = year.gains.holding(plant, commodity), plants.option[plant]
        if gains := year.gains.of([holding]) | year.gains.of_taking(plant, commodity):
            key = "existing" if option < 0 else ".".join(["plants", *plants.options[option]])
            if (product := problem.commodities.product[commodity]) < 0:
                subject = key, problem.feedstocks.names[holding[2]], "t"
            else:
                subject = key, problem.products.names[product], unit_of(year.run, product)
            earlier, known = found.get(subject, (0.0, set()))
            found[subject] = earlier + units[row], known | gains
    for (key, name, unit), (taken, gains) in found.items():
        yield Finding(
            (key, name),
            taken,
            f"{amount(taken, unit)} of {name} a year is taken and nothing is made of it",
            f", yet it {in_words(gains)}. Give its yield in makes_per_t or makes_per_mwh, or "
            "leave it out of feedstocks. If the plant is meant to destroy it, check that "
            "operating_cost_per_t covers that.",
        )


def _unsold(year: _Year) -> Iterator[Finding]:
    """What a store loses counts as unsold, so a fee or a limit on that covers the stores too."""
    products = year.run.problem.products
    made, spare = _site_balance(year)
    site, stored, closing = year.stock("product", "site", "product")
    kept = year.kept(products.storage.loss_per_month[site, stored])
    for product, (name, keys) in enumerate(year.run.study.products.items(), POWER + 1):
        fee = products.unsold_cost[year.future, year.phase, product]
        if fee or np.isfinite(products.max_unsold_share[product]):
            continue
        rows, unsold = stored == product, spare[:, product].copy()
        wasted = _needless_losses(closing[rows], kept[rows])
        unsold[site[rows]] -= _lost(closing[rows], kept[rows]) - wasted
        if not len(sites := np.flatnonzero(unsold > _NOISE * made[:, product].sum())):
            continue
        total, how = unsold[sites].sum(), " or is lost in store" if wasted.any() else ""
        fact = f"{amount(total, keys.unit)} a year goes unsold{how} at no cost"
        remedy = (
            "Give it a disposal fee with unsold_cost_per_unit, or a limit with max_unsold_share."
        )
        share = total / made[:, product].sum()
        if gains := year.product_gains(product, sites):
            rest = f", and its fuel {in_words(gains)}. Check that it can be disposed of. {remedy}"
        elif share > _ORDINARY_UNSOLD and keys.unit.casefold() not in _ENERGY_UNITS:
            rest = (
                f", which is {share:.0%} of what is made. Check that it can be disposed of. "
                f"{remedy} A limit of 0 means that all must find a taker, and 1 that none need."
            )
        else:
            continue
        yield Finding((f"products.{name}", name), total, fact, rest)


def _site_balance(year: _Year) -> tuple[Floats, Floats]:  # site, product
    """What each site makes in the year, and what it is left with: unsold, or lost in store."""
    problem, plants = year.run.problem, year.run.problem.plants
    made = np.zeros((len(problem.sites.ids), len(problem.products)))
    at, units = year.amounts("used", "plant", "commodity")
    site, product = plants.site[at["plant"]], problem.commodities.product[at["commodity"]]
    np.add.at(made, site, pick(plants.yields, at, "plant", "commodity") * units[:, None])
    spare = made.copy()
    np.add.at(spare, site, -pick(plants.needs, at, "plant", "commodity") * units[:, None])
    np.add.at(spare, (site[product >= 0], product[product >= 0]), -units[product >= 0])
    at, sent, _ = year.sent("delivery")
    np.add.at(spare, (at["site"], at["product"]), -sent)
    at, sent, gain = year.sent("transfer")
    np.add.at(spare, (at["site"], at["product"]), -sent)
    np.add.at(spare, (at["to_site"], at["product"]), sent * gain)
    return made, spare


def _lossy_links(year: _Year) -> Iterator[Finding]:
    """Losses on a round trip, and large losses of what the sender would gain by being rid of."""
    run, problem = year.run, year.run.problem
    lossy = sorted({leg.good for leg in problem.legs if leg.gain is not None})
    if not lossy:
        return
    moved, sold = year.sent("transfer"), year.sent("delivery")
    at = {axis: np.append(moved[0][axis], sold[0][axis]) for axis in ("season", "site", "product")}
    sent, gain = np.append(moved[1], sold[1]), np.append(moved[2], sold[2])
    circles = np.append(_on_a_cycle(moved[0]), np.zeros(len(sold[1]), bool))
    prices = run.price("product", "future", "phase", "season", "site", "product")
    is_burden = ~(pick(prices[year.future, year.phase], at, "season", "site", "product") > _NOISE)
    for product in lossy:
        avoided = year.gains.of_using_up(problem.commodities.power + product)
        is_large = is_burden & (1 - gain > _ORDINARY_LINK_LOSS) & bool(avoided or product == POWER)
        rows = (at["product"] == product) & (gain < 1) & (circles | is_large)
        if rows.any() and (gains := avoided | year.product_gains(product, at["site"][rows])):
            name, lost = problem.products.names[product], float(sent[rows] @ (1 - gain[rows]))
            key = "transmission" if product == POWER else f"products.{name}.transport"
            unit = unit_of(run, product)
            circle = " Some of it is sent round in a circle." if circles[rows].any() else ""
            yield Finding(
                (f"{key}.loss_per_km", name),
                lost,
                f"{amount(lost, unit)} of {name} a year is lost on the way",
                f", and what is lost {in_words(gains)}.{circle} The plan may choose long routes "
                f"in order to lose more. Check them on the map, and limit them with {key}.max_km, "
                "or remove loss_per_km.",
            )


def _on_a_cycle(at: Index) -> Flags:
    """Whether each transfer is part of a round trip of its product within its season."""
    ends = [np.stack([at["season"], at["product"], at[axis]]) for axis in ("site", "to_site")]
    nodes, node = np.unique(np.hstack(ends), axis=1, return_inverse=True)
    start, end = node.reshape(2, -1)
    if not len(start):
        return np.zeros(0, bool)
    graph = coo_array((np.ones(len(start)), (start, end)), shape=(nodes.shape[1],) * 2)
    component = connected_components(graph, connection="strong")[1]
    return np.asarray(component[start] == component[end])


def _surplus(year: _Year) -> Iterator[Finding]:
    """A market with no price and no upper limit takes any amount, whether it needs it or not."""
    run, problem, markets = year.run, year.run.problem, year.run.problem.markets
    now, (at, sent, gain) = (year.future, year.phase), year.sent("delivery")
    wanted = problem.least[now] * run.units_per_rate
    is_free = np.isinf(problem.most[now]) & (markets.price[now] == 0)
    beyond = (run.spread(at, sent * gain, "season", "market") - wanted).clip(0) * is_free
    beyond, wanted = beyond.sum(axis=0), wanted.sum(axis=0)
    for product, name in enumerate(problem.products.names):
        own = (markets.product == product) & (beyond > _ORDINARY_SURPLUS * wanted + _NOISE)
        if not own.any():
            continue
        gains = year.product_gains(product, at["site"][own[at["market"]]])
        gains |= year.gains.credit if markets.avoided_co2_t[now][own].any() else set()
        if wanted[own].any():  # otherwise the market is there to take what must be placed
            gains |= year.gains.of_using_up(problem.commodities.power + product)
        if gains:
            extra, demand, unit = beyond[own].sum(), wanted[own].sum(), unit_of(run, product)
            extra_text, demand_text = amount(extra, f"{unit} a year"), amount(demand, unit)
            limit = "max_per_year"
            if product == POWER:
                extra_text, demand_text = (amount(x / problem.hours, "MW") for x in (extra, demand))
                limit = "max_mw"
            names = listing([markets.ids[market] for market in np.flatnonzero(own)])
            key = markets_key(run, product)
            yield Finding(
                (key, name),
                extra,
                f"the plan sends {extra_text} beyond a demand of {demand_text} to {names}",
                f". Nothing is paid for this surplus, yet it {in_words(gains)}. Set {key}.{limit} "
                "to the most that a market can use.",
            )
