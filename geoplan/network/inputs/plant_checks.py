"""Checks that each plant makes sense, and that the plants make a chain together."""

from collections.abc import Iterable, Mapping

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from geoplan.network.inputs.recipes import Goods, Recipe
from geoplan.network.problem import POWER
from geoplan.network.schema.plants import Existing, Plant
from gisdata.errors import Problems, listing, suggest
from gisdata.geodesy import Flags, Floats

_BY_THE_TONNE = {
    "capacity_t": "Rate the plant with capacity_of and capacity_per_year",
    "operating_cost_per_t": "Use operating_cost_per_unit or operating_cost_per_mwh",
    "co2_kg_per_t": "Put the emissions on the plant that makes it",
    "needs_per_t": "Remove needs_per_t, and lower the plant's yield to allow for what it needs",
    "blend": "Remove the blend, or give that input a plant of its own",
}


def check_plant(goods: Goods, key: str, plant: Plant | Existing, problems: Problems) -> None:
    before = len(problems.found)
    _check_names(goods, key, plant, problems)
    _check_units(goods, key, plant, problems)
    if plant.capacity_of is not None:
        _check_rating(goods, key, plant, problems)
    for name in plant.blend:
        _check_blend_limit(goods, f"{key}.blend.{name}", name, plant, problems)
    if plant.blend and len(problems.found) == before:
        _check_blend(goods, key, plant, problems)


def _inputs(goods: Goods, flags: Flags) -> list[str]:
    return list(dict.fromkeys(goods.names[c] for c in np.flatnonzero(flags)))


def _check_names(goods: Goods, key: str, plant: Plant | Existing, problems: Problems) -> None:
    study, accepted = goods.study, goods.accepted_by(plant)
    named = {f"{key}.feedstocks": plant.feedstocks or []} | {
        f"{key}.makes_per_t.{product}": list(given)
        for product, given in plant.makes_per_t.items()
        if isinstance(given, dict)
    }
    for place, names in named.items():
        for name in names:
            if not goods.named(name).any():
                remedy = suggest(name, [*study.feedstocks, *study.products])
                if name.endswith(" (treated)"):
                    remedy = "Make the first stage a plant, and name its product here"
                nor = ", and no product of that name" if study.products else ""
                problems.add(place, f"there is no feedstock {name}{nor}", remedy)
            elif not (accepted & goods.named(name)).any():
                remedy = f"Add it to {key}.feedstocks, or remove it here"
                problems.add(place, f"the plant does not accept {name}", remedy)
    for table in ("makes_per_mwh", "makes_per_t", "needs_per_t"):
        for name in (name for name in getattr(plant, table) if name not in study.products):
            remedy = f"Add [products.{name}]"
            if name == "power":
                needed = table == "needs_per_t"
                remedy = (
                    "Put the cost of power that is bought in operating_cost_per_t"
                    if needed
                    else "Give capacity_mw and efficiency for power"
                )
            elif study.products:
                remedy += f". {suggest(name, study.products)}"
            problems.add(f"{key}.{table}.{name}", f"there is no product {name}", remedy)


def _check_units(goods: Goods, key: str, plant: Plant | Existing, problems: Problems) -> None:
    study, accepted = goods.study, goods.accepted_by(plant)
    if plant.efficiency or plant.makes_per_mwh:
        for name in _inputs(goods, accepted & (goods.mwh == 0)):
            if name in study.feedstocks:
                place = f"feedstocks.{name}.lhv_mj_per_kg"
                problems.add(place, "plants need each feedstock's heating value", "Add this key")
            else:
                fault = f"{key} converts by the MWh, and needs the energy of {name}"
                remedy = "Add this key"
                if study.products[name].standard_unit == "MWh":
                    remedy = f'Write products.{name}.unit = "MWh", in exactly those letters'
                problems.add(f"products.{name}.mwh_per_unit", fault, remedy)
    for name in _inputs(goods, accepted & ~goods.in_tonnes):
        remedies = {own: remedy for own, remedy in _BY_THE_TONNE.items() if getattr(plant, own)}
        for product, given in plant.makes_per_t.items():
            if not isinstance(given, dict) or name in given:
                remedies[f"makes_per_t.{product}"] = (
                    "Use makes_per_mwh, or give the yield only for the inputs in tonnes"
                )
        unit = study.products[name].unit
        if remedies and study.products[name].standard_unit == "t":
            fault = f'keys by the tonne apply to a product only if its unit is "t", not "{unit}"'
            problems.add(f"products.{name}.unit", fault, 'Write unit = "t"')
            continue
        fault = f"this is by the tonne, and the plant takes {name} in {unit}"
        for own, remedy in remedies.items():
            problems.add(f"{key}.{own}", fault, f'{remedy}; or set products.{name}.unit = "t"')


def _check_rating(goods: Goods, key: str, plant: Plant | Existing, problems: Problems) -> None:
    name, products = str(plant.capacity_of), list(goods.study.products)
    made = [p for p, some in zip(products, goods.yields_of(plant).sum(axis=0), strict=True) if some]
    if (goods.accepted_by(plant) & ~goods.in_tonnes).any():  # a fault of units hides its yield
        made += [name] * (name in plant.makes_per_t and name in products)
    made += [name] * (name in plant.makes_per_mwh and name in products)  # it may lack its energy
    if name not in (possible := [*made, *_inputs(goods, goods.accepted_by(plant))]):
        remedy = f"Name one of {listing(possible)}"
        if name == "power":
            remedy = "Rate a power plant with capacity_mw and efficiency"
        problems.add(f"{key}.capacity_of", f"the plant neither makes nor takes {name}", remedy)


def _check_blend_limit(
    goods: Goods, place: str, name: str, plant: Plant | Existing, problems: Problems
) -> None:
    accepted, limit, study = goods.accepted_by(plant), plant.blend[name], goods.study
    is_share = goods.named(name).any()
    for value in (limit.min, limit.max) if is_share or name == "moisture" else ():
        if value is not None and not 0 <= value <= 1:
            remedy = f"Write {value / 100:g} for {value:g}%" if value > 1 else "Give 0 or more"
            problems.add(place, f"{value:g} is no share", remedy)
    lacking = np.isnan(goods.content(name)) & accepted
    lacking[: len(study.feedstocks)] &= not (study.depots and study.depots.required)
    if is_share and not (accepted & goods.named(name)).any():
        remedy = "Add it to the plant's feedstocks, or remove it here"
        if any(name in own for own in goods.properties):
            remedy = f"This name limits the share of {name}, so give the property another name"
        problems.add(place, f"the plant does not accept {name}", remedy)
    elif name != "moisture" and np.isnan(goods.content(name)).all():
        known = [*_inputs(goods, accepted), *{key: 0 for own in goods.properties for key in own}]
        remedy = f"Add properties = {{ {name} = ... }} to each input. {suggest(name, known)}"
        problems.add(place, f"there is no feedstock, product or property {name}", remedy)
    else:
        for own in _inputs(goods, lacking & goods.in_tonnes):
            table = f"feedstocks.{own}" if own in study.feedstocks else f"products.{own}"
            by_key = name == "moisture" and own in study.feedstocks
            remedy = f"Add {table}.{'' if by_key else 'properties.'}{name}"
            problems.add(place, f"the plant takes {own}, which has no {name}", remedy)


def _arriving(goods: Goods) -> Flags:
    """The commodities that can reach a site."""
    depots, count = goods.study.depots, len(goods.study.feedstocks)
    kinds = [not (depots and depots.required)] * count + [depots is not None] * count
    return np.array(kinds + [True] * (len(goods.names) - goods.power))


def _blend_rows(goods: Goods, plant: Plant | Existing, names: Iterable[str]) -> Floats:
    """Rows that a mix keeps at or below 0."""
    rows = []
    for name in names:
        content, limit = np.nan_to_num(goods.content(name)), plant.blend[name]
        rows += [] if limit.min is None else [limit.min - content]
        rows += [] if limit.max is None else [content - limit.max]
    return np.reshape(rows, (-1, len(goods.names)))


def _check_blend(goods: Goods, key: str, plant: Plant | Existing, problems: Problems) -> None:
    inputs = goods.accepted_by(plant) & _arriving(goods)

    def has_a_mix(names: list[str]) -> bool:
        rows, ones = _blend_rows(goods, plant, names)[:, inputs], np.ones((1, inputs.sum()))
        return bool(linprog(0 * ones[0], rows, np.zeros(len(rows)), ones, [1]).success)

    if has_a_mix(names := list(plant.blend)):
        return
    for name in list(names):  # leave only those that conflict
        if len(names) > 1 and not has_a_mix(others := [one for one in names if one != name]):
            names = others
    fault = f"no mix of {listing(_inputs(goods, inputs))} meets the limit"
    fault += f"s on {listing(names)} together" if len(names) > 1 else f" on {names[0]}"
    for name in (name for name in names if not goods.named(name).any()):
        values = goods.content(name)[inputs]
        fault += f". Their {name} is from {values.min():g} to {values.max():g}"
    problems.add(f"{key}.blend", fault, "Widen the limits, or let the plant take another input")


def check_range(key: str, plant: Plant, sizes: Mapping[str, Plant], problems: Problems) -> None:
    place, name = f"{key}.grows_to", str(plant.grows_to)
    if (large := sizes.get(name)) is None:
        problems.add(place, f"this technology has no size {name}", suggest(name, sizes))
    elif (plant.capacity_of, plant.capacity_mw is None) != (
        large.capacity_of,
        large.capacity_mw is None,
    ):
        remedy = "Give both sizes capacity_mw, or both capacity_t, or both the same capacity_of"
        problems.add(place, f"this size and {name} are rated in different ways", remedy)
    elif large.capacity <= plant.capacity:
        fault = f"{name} has a capacity of {large.capacity:,g}, and this size {plant.capacity:,g}"
        problems.add(place, fault, "Name a larger size")


def check_chain(goods: Goods, plants: list[tuple[str, Plant]], problems: Problems) -> None:
    """`plants` are all the kinds that can stand, each with its key. Each has passed its check."""
    recipes = [goods.recipe(plant) for _, plant in plants]
    if not any(recipe.accepts[goods.power :].any() for recipe in recipes):
        return
    at_hand = np.arange(len(goods.names)) < goods.power
    for _ in goods.study.products:
        for recipe in recipes:
            at_hand[goods.power :] |= recipe.yields[at_hand].any(axis=0)
    if loop := _loop_with_a_gain(goods, [plant for _, plant in plants], recipes):
        steps = [
            f"{plants[n][0]} turns {goods.names[c]} into "
            + " and ".join(np.array(goods.names[goods.power :])[recipes[n].yields[c] > 0])
            for n, c in loop
        ]
        fault = f"this loop makes something from nothing: {'; '.join(dict.fromkeys(steps))}"
        remedy = "Lower a yield, so that less comes back than went in"
        problems.add(plants[loop[0][0]][0], fault, remedy)
        return
    for product in np.flatnonzero(~at_hand[goods.power + 1 :]).tolist():
        name = goods.names[goods.power + 1 + product]
        fault = f"no chain of plants leads from a feedstock to {name}"
        problems.add(f"products.{name}", fault, "Check each plant's feedstocks and yields")


def _loop_with_a_gain(
    goods: Goods, plants: list[Plant], recipes: list[Recipe]
) -> list[tuple[int, int]]:
    """The plants, each with its input, that can run with no feedstock and leave something over."""
    steps = [
        (number, c)
        for number, recipe in enumerate(recipes)
        for c in np.flatnonzero(recipe.accepts).tolist()
        if c > goods.power
    ]
    net = np.column_stack([recipes[n].yields[c] - recipes[n].needs[c] for n, c in steps])
    net[[c - goods.power for _, c in steps], np.arange(len(steps))] -= 1
    blends = sparse.block_diag(
        [
            _blend_rows(goods, plants[number], plants[number].blend)[:, inputs]
            for number in dict(steps)
            for inputs in [[c for n, c in steps if n == number]]
        ]
    )
    rows = sparse.vstack([sparse.csr_array(-net), blends])
    scale = 1 / np.maximum(np.abs(net).max(axis=1), 1e-12)
    scale[POWER] *= net[POWER].any()
    found = linprog(-scale @ net, rows, np.zeros(rows.shape[0]), bounds=(0, 1))
    if not found.success or found.fun > -1e-6:
        return []
    # Plants that only use up the surplus are no part of the loop.
    rows = sparse.vstack([rows, sparse.csr_array(-scale @ net[None] / -found.fun)])
    least = linprog(np.ones(len(steps)), rows, np.append(np.zeros(rows.shape[0] - 1), -0.5))
    used = least.x if least.success else found.x
    return [step for step, level in zip(steps, used, strict=True) if level > 1e-9]
