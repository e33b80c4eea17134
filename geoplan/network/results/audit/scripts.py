"""Which of the audit's rules a plan may break, once a script has changed the model."""

from fnmatch import fnmatchcase

from geoplan.network.plan import Scripted

# Without these, a plant may run that is not built, at a site that is not open.
_BUILT = "plant_capacity input_needs_plant growth_within_range"
# Without these, the model refunds the capital of what is given up.
_STAYS = "plants_stay plants_never_shrink *connections_stay depots_stay_open"
_KEPT_BY = {
    "each place is open or shut as told": "site_open depot_open existing",
    "few enough places are open": "max_open_* sites_are_counted depots_are_counted",
    "one design serves all futures and seasons": _BUILT,
    "what is opened stays": "*_stay_open",
    "what is built stays": f"plants_stay *connections_stay {_BUILT}",
    "existing plants stand until they close": f"existing {_BUILT}",
    "a closed plant stays closed": f"closed_plants_stay_closed existing {_BUILT}",
    "closures are reported": f"existing {_BUILT}",
    "plants stand at open sites": f"one_size_of_a_technology {_BUILT}",
    "an open site has a plant": "open_site_has_a_plant",
    "a site has one size of a technology": f"one_size_of_a_technology plants_stay {_BUILT}",
    "few enough plants of a size are built": f"max_plant_count plants_* {_BUILT}",
    "the plants are those of plan_from": _BUILT,
    "capacity is within its range": f"added_capacity {_BUILT}",
    "no plant shrinks": f"plants_never_shrink plants_stay {_BUILT}",
    "capital is within its limit": f"max_capital {_STAYS} {_BUILT}",
    "capital pays its annuity": f"{_STAYS} {_BUILT}",
    "nothing flows without its connection": "*_needs_connection",
    "every haul has a contract": "*_needs_contract",
    "a supply point has few enough buyers": "max_buyers",
    "no supply ships more than it has": "supply_limit purchase_balance",
    "enough is collected": "least_collection supply_limit purchase_balance",
    "all that is hauled is bought at some price": "purchase_balance",
    "no price step sells more than it has": "supply_limit",
    "each place has room": f"*_intake fuel_balance one_size_of_a_technology {_BUILT}",
    "depots keep to their rate": "depot_capacity",
    "depots pass on what remains": "depot_balance",
    "plants use what arrives or was stored": "fuel_balance",
    "load is within capacity": _BUILT,
    "load reaches its minimum": "minimum_load",
    "blends are within their limits": "blend_*",
    "plants pay their operating costs": _BUILT,
    "all power is delivered": "power_balance",
    "no more is sold than is made": "product_balance",
    "what is unsold is within its limit": "max_unsold product_balance",
    "products travel only to plants that use them": "transfer_needs_plant",
    "markets get their least": "market_minimum product_minimum demand_factor",
    "markets get at most their most": "market_maximum product_maximum demand_factor",
    "stock has room": "*_store_holds_stock *_store *_store_t *_stock_t",
    "stock is at open places": "*_stock_needs_open_place",
    "emissions are within their cap": "carbon_cap",
    # The tables charge for what is hauled, discarded and built, and the model then may not.
    "the costs add up": f"purchase_balance product_balance growth_within_range {_STAYS}",
}
"""For each rule of the audit, patterns for the Pyomo components that keep it."""


def skipped_rules(script: Scripted | None) -> set[str]:
    if script is None:
        return set()
    skipped = {
        rule
        for rule, patterns in _KEPT_BY.items()
        if any(fnmatchcase(name, one) for name in script.changed_rules for one in patterns.split())
    }
    # The audit takes a store to be just as large as its stock.
    if script.objective is not None or any(
        "_store" in name for name in script.used | script.changed_rules
    ):
        skipped.add("storage is paid for")
    return skipped
