"""What is open, built and contracted, when, and what that costs."""

from collections import Counter

import numpy as np

from geoplan.network.results.audit.books import Books, Rule, at_most, equal, once
from geoplan.network.results.audit.routes import connection_costs
from geoplan.network.results.rows import YEAR
from gisdata.geodesy import Flags, Floats


def _links(books: Books, axis: str) -> Flags:  # future, phase, link
    """Which of the ledger's connections, or contracts, there are in each year."""
    return books.sum(f"{axis}s", 1.0, *YEAR, axis) > 0


def _open_as_told(books: Books) -> bool:
    return all(
        (places.forced <= (opened := books.opened(table, axis))).all()
        and (opened <= places.allowed).all()
        for table, axis, places in books.places()
    )


def _few_enough_open(books: Books) -> bool:
    for table, axis, places in books.places():
        section = getattr(books.study, table)
        count = (books.opened(table, axis) & ~places.existing).sum(axis=-1).max()
        if section and section.max_open is not None and count > section.max_open:
            return False
    return True


def _one_design(books: Books) -> bool:
    choices = [books.opened(table, axis) for table, axis, _ in books.places()]
    choices += [_links(books, "connection"), _links(books, "contract")]
    same_plants = (books.stands == books.stands[:1, :, :1]).all()
    same_plants &= equal(books.capacity, books.capacity[:1, :, :1])
    return bool(same_plants and all((flags == flags[:1]).all() for flags in choices))


def _stays(flags: Flags) -> bool:
    return bool((flags[:, :-1] <= flags[:, 1:]).all())


def _places_stay(books: Books) -> bool:
    return all(
        _stays(books.opened(t, axis) & ~places.existing) for t, axis, places in books.places()
    )


def _plants_stay(books: Books) -> bool:
    return _stays(books.stands[..., ~books.is_old]) and _stays(_links(books, "connection"))


def _existing(books: Books) -> Floats:  # future, phase, season, site
    return books.by_site(books.stands * books.is_old)


def _existing_stand(books: Books) -> bool:
    due, stand = books.keys.is_due[:, None], _existing(books)
    return bool(((stand <= due) & (stand >= (due & ~books.keys.may_close))).all())


def _shut(books: Books) -> Flags:  # future, phase, season, site
    return np.asarray(books.keys.is_due[:, None] & (_existing(books) == 0))


def _closed_for_good(books: Books) -> bool:
    return not (np.logical_or.accumulate(_shut(books), axis=1) & (_existing(books) > 0)).any()


def _closures_are_reported(books: Books) -> bool:
    reported = books.sum("sites", "closed", *YEAR, "site_id") > 0
    return bool((reported == _shut(books).max(axis=(1, 2))[:, None]).all())


def _no_plant_joins_existing(books: Books) -> bool:
    return not books.keys.is_existing[books.plant_sites[~books.is_old]].any()


def _plants_at_open_sites(books: Books) -> bool:
    opened = books.opened("sites", "site_id")[:, :, None]
    return bool(((books.by_site(books.stands) > 0) <= opened).all())


def _open_sites_have_plants(books: Books) -> bool:
    opened, plants = books.opened("sites", "site_id")[:, :, None], books.by_site(books.stands)
    return not books.study.plant_sections or bool((opened <= plants).all())


def _one_size(books: Books) -> bool:
    sizes = Counter((site, technology) for site, technology, _ in books.names["plant"])
    return all(count == 1 for count in sizes.values())


def _sites_suit_their_plants(books: Books) -> bool:
    layer = books.inputs.site_layers[0]
    return all(
        site < len(layer) and layer.matching(kind.sites, key=f"plants.{name}.{size}.sites")[site]
        for site, kind, (_, name, size) in zip(
            books.plant_sites, books.kinds, books.names["plant"], strict=True
        )
        if kind.sites
    )


def _given_plants_stand(books: Books) -> bool:
    """In their own phases and at their own capacities, and with no others unless those may be."""
    if (kept := books.inputs.kept) is None:
        return True
    plants, ids = books.inputs.problem.plants, books.names["site_id"]
    new = np.flatnonzero(kept.plants.any(axis=0) & ~plants.existing).tolist()
    allowed = {(ids[plants.site[n]], *plants.options[plants.option[n]]): n for n in new}
    own = np.array([allowed.get(name, -1) for name in books.names["plant"]], np.intp)
    is_new, must = ~books.is_old, kept.certain.plants & ~plants.existing
    stands, at = books.stands[..., is_new], own[is_new]
    if (at < 0).any() or not np.isin(np.flatnonzero(must.any(axis=0)), at).all():
        return False
    capacity = (plants.capacity + kept.growth)[:, None, at] * stands
    is_fixed = ~kept.is_free("growth")[:, None, at]
    on_time = (must[:, None, at] <= stands) & (stands <= kept.plants[:, None, at])
    return bool(on_time.all()) and equal(
        books.capacity[..., is_new] * is_fixed, capacity * is_fixed
    )


def _few_enough_plants(books: Books) -> bool:
    counts = Counter((name, size) for _, name, size in books.names["plant"] if size is not None)
    limits = ((count, books.study.plants[n][size].max_count) for (n, size), count in counts.items())
    return all(limit is None or count <= limit for count, limit in limits)


def _capacity_is_in_range(books: Books) -> bool:
    least, most = (books.stands * books.plant_key("capacity", grown=one) for one in (False, True))
    return at_most(least, books.capacity) and at_most(books.capacity, most)


def _no_plant_shrinks(books: Books) -> bool:
    new = books.capacity[..., ~books.is_old]
    return at_most(new[:, :-1], new[:, 1:])


@once
def _spent(books: Books) -> dict[tuple[str, str], Floats]:  # future, phase, thing
    """The capital of each phase at its own prices, by the table and the axis of what it buys."""
    worth = {
        ("plants", "plant"): books.at_capacity("capital_cost", "capital_scale").max(axis=2),
        ("connections", "connection"): _links(books, "connection") * connection_costs(books)[1],
    }
    if books.study.depots:
        capital = books.keys.of_places("depots", "capital_cost")
        worth["depots", "depot_id"] = books.opened("depots", "depot_id") * capital
    scales = np.array([phase.capital_scale for phase in books.study.phases.values()] or [1.0])
    # An existing plant has no capital, so nothing here falls when one closes.
    return {key: np.diff(one, axis=1, prepend=0) * scales[:, None] for key, one in worth.items()}


def _capital_is_limited(books: Books) -> bool:
    limits = [phase.max_capital for phase in books.study.phases.values()] or [None]
    spent = sum(part.sum(axis=-1) for part in _spent(books).values())
    return at_most(spent, [np.inf if limit is None else limit for limit in limits])


def _annuities_are_paid(books: Books) -> bool:
    annuity = 0.0
    if finance := books.study.finance:
        rate, life = finance.discount_rate, finance.lifetime_years
        annuity = rate + rate / ((1 + rate) ** life - 1) if rate else 1 / life
        annuity -= annuity * finance.grant_share
    return all(
        equal(books.sum(table, "capital_cost", *YEAR, axis), spent.cumsum(axis=1) * annuity)
        for (table, axis), spent in _spent(books).items()
    )


def _connections_cost_their_price(books: Books) -> bool:
    km, spent = connection_costs(books)[0], _spent(books)["connections", "connection"].sum(axis=1)
    return (
        bool(np.isfinite(km).all())
        and equal(books.column("connections", "km"), books.each("connections", km, "connection"))
        and equal(
            books.column("connections", "investment"),
            books.each("connections", spent, "future", "connection"),
        )
    )


def _is_covered(books: Books, table: str, axis: str, rows: Flags) -> bool:
    """Whether each of these rows has its connection, or its contract, in its year."""
    there = np.pad(_links(books, axis), ((0, 0), (0, 0), (0, 1)))  # the last, for an unknown one
    return bool(books.each(table, there, *YEAR, axis)[rows].all())


def _flows_have_connections(books: Books) -> bool:
    ways = [books.study.transmission, *(one.transport for one in books.study.products.values())]
    needed = [bool(way.capital_cost or way.capital_cost_per_km) for way in ways]
    return all(
        _is_covered(books, table, "connection", books.each(table, needed, "product"))
        for table in ("deliveries", "product_flows")
    )


def _hauls_have_contracts(books: Books) -> bool:
    every = books.at("flows", "supply_id") >= 0
    return not books.study.supply.max_buyers or _is_covered(books, "flows", "contract", every)


def _few_enough_buyers(books: Books) -> bool:
    most = books.study.supply.max_buyers
    return not most or bool(books.sum("contracts", 1.0, *YEAR, "supply_id").max() <= most)


def _places_are_paid_for(books: Books) -> bool:
    return all(
        equal(
            books.sum(table, axis.replace("_id", "_cost"), *YEAR, axis),
            books.opened(table, axis) * books.keys.of_places(table, "fixed_cost_per_year")
            + books.sum("flows", "tonnes", *YEAR, axis) * books.keys.of_places(table, "cost_per_t"),
        )
        for table, axis, _ in books.places()
    )


RULES: dict[str, Rule] = {
    "each place is open or shut as told": _open_as_told,
    "few enough places are open": _few_enough_open,
    "one design serves all futures and seasons": _one_design,
    "what is opened stays": _places_stay,
    "what is built stays": _plants_stay,
    "existing plants stand until they close": _existing_stand,
    "a closed plant stays closed": _closed_for_good,
    "closures are reported": _closures_are_reported,
    "an existing plant's site takes no new one": _no_plant_joins_existing,
    "plants stand at open sites": _plants_at_open_sites,
    "an open site has a plant": _open_sites_have_plants,
    "a site has one size of a technology": _one_size,
    "plants stand at sites that pass their filter": _sites_suit_their_plants,
    "the plants are those of plan_from": _given_plants_stand,
    "few enough plants of a size are built": _few_enough_plants,
    "capacity is within its range": _capacity_is_in_range,
    "no plant shrinks": _no_plant_shrinks,
    "capital is within its limit": _capital_is_limited,
    "capital pays its annuity": _annuities_are_paid,
    "connections have a route and cost their price": _connections_cost_their_price,
    "nothing flows without its connection": _flows_have_connections,
    "every haul has a contract": _hauls_have_contracts,
    "a supply point has few enough buyers": _few_enough_buyers,
    "open places are paid for": _places_are_paid_for,
}
