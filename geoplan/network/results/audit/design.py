"""What is open and built, when, and what that costs."""

from collections import Counter

import numpy as np

from geoplan.network.results.audit.books import Books, Rule, at_most, equal
from geoplan.network.results.rows import YEAR
from gisdata.geodesy import Floats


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
    opened = (books.opened(table, axis) for table, axis, _ in books.places())
    same_plants = (books.stands == books.stands[:1, :, :1]).all()
    return bool(same_plants and all((flags == flags[:1]).all() for flags in opened))


def _places_stay(books: Books) -> bool:
    new = (books.opened(table, axis) & ~places.existing for table, axis, places in books.places())
    return all((flags[:, :-1] <= flags[:, 1:]).all() for flags in new)


def _plants_stay(books: Books) -> bool:
    new = books.stands[..., ~books.is_old]
    return bool((new[:, :-1] <= new[:, 1:]).all())


def _existing_stand(books: Books) -> bool:
    due = np.array(books.names["phase"])[:, None] < books.problem.sites.stands_until
    return bool((books.by_site(books.stands * books.is_old) == due[:, None]).all())


def _no_plant_joins_existing(books: Books) -> bool:
    return not books.problem.sites.existing[books.plant_sites[~books.is_old]].any()


def _plants_at_open_sites(books: Books) -> bool:
    opened = books.opened("sites", "site_id")[:, :, None]
    return bool(((books.by_site(books.stands) > 0) <= opened).all())


def _open_sites_have_plants(books: Books) -> bool:
    opened, plants = books.opened("sites", "site_id")[:, :, None], books.by_site(books.stands)
    return not books.study.plant_sections or bool((opened <= plants).all())


def _one_size(books: Books) -> bool:
    sizes = Counter((site, technology) for site, technology, _ in books.names["plant"])
    return all(count == 1 for count in sizes.values())


def _prices(books: Books) -> tuple[Floats, Floats]:
    """The phase that builds each plant, and what is paid for it then."""
    built = books.stands.any(axis=(0, 2)).argmax(axis=0)
    scales = np.array([phase.capital_scale for phase in books.study.phases.values()] or [1.0])
    return built, books.plant_key("capital_cost") * scales[built]


def _capital_is_limited(books: Books) -> bool:
    built, paid = _prices(books)
    return all(
        phase.max_capital is None or at_most(paid[built == number].sum(), phase.max_capital)
        for number, phase in enumerate(books.study.phases.values())
    )


def _annuities_are_paid(books: Books) -> bool:
    annuity = 0.0
    if finance := books.study.finance:
        rate, life = finance.discount_rate, finance.lifetime_years
        annuity = rate + rate / ((1 + rate) ** life - 1) if rate else 1 / life
    due = books.stands.any(axis=2) * _prices(books)[1] * annuity
    return equal(books.sum("plants", "capital_cost", *YEAR, "plant"), due)


def _places_are_paid_for(books: Books) -> bool:
    return all(
        equal(
            books.sum(table, axis.replace("_id", "_cost"), *YEAR, axis),
            books.opened(table, axis) * places.fixed_cost
            + books.sum("flows", "tonnes", *YEAR, axis) * places.cost_per_t,
        )
        for table, axis, places in books.places()
    )


RULES: dict[str, Rule] = {
    "each place is open or shut as told": _open_as_told,
    "few enough places are open": _few_enough_open,
    "one design serves all futures and seasons": _one_design,
    "what is opened stays": _places_stay,
    "what is built stays": _plants_stay,
    "existing plants stand until they close": _existing_stand,
    "an existing plant's site takes no new one": _no_plant_joins_existing,
    "plants stand at open sites": _plants_at_open_sites,
    "an open site has a plant": _open_sites_have_plants,
    "a site has one size of a technology": _one_size,
    "capital is within its limit": _capital_is_limited,
    "plants pay their annuity": _annuities_are_paid,
    "open places are paid for": _places_are_paid_for,
}
