"""A plant run through 8,760 hours, one after another. It shares no code with geoplan."""

import math

import numpy as np

DAYS = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]
NAMES = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
MONTH = np.repeat(np.arange(12), 24 * np.array(DAYS))


def loads_kw(celsius):
    """The example's yearly heat and cooling by degree-hours, with cooling from May to September."""
    is_summer = (MONTH >= 4) & (MONTH <= 8)
    cold, warm = np.maximum(18 - celsius, 0) * ~is_summer, np.maximum(celsius - 24, 0) * is_summer
    return 10_700_000 * cold / cold.sum(), 5_400_000 * warm / warm.sum()


def run_year(keys, load_kw, chp_kw, boiler_kw=math.inf):
    """Each month's MWh from the CHP unit, from the boiler, and unmet.

    Any hour of an outage month is equally likely to be one of the outage.
    """
    chp = keys["chp"]
    least_kw = chp.get("min_load_share", 0) * chp_kw
    if "heat_store" in keys:
        made, rest = _with_store(keys["heat_store"], load_kw.tolist(), chp_kw, least_kw)
    else:
        made = np.where(load_kw < least_kw, 0, np.minimum(load_kw, chp_kw))
        rest = load_kw - made
    may_stop = np.isin(NAMES, chp.get("outage_months", NAMES))[MONTH]
    out = may_stop * chp.get("outage_hours_per_year", 0) / may_stop.sum()
    boiled = (1 - out) * np.minimum(rest, boiler_kw) + out * np.minimum(load_kw, boiler_kw)
    unmet = (1 - out) * rest + out * load_kw - boiled
    return [np.bincount(MONTH, kw) / 1000 for kw in ((1 - out) * made, boiled, unmet)]


def _with_store(store, loads, chp_kw, least_kw):
    full_kwh, held_kwh = store["capacity_hours"] * chp_kw, 0.0
    kept = (1 - store.get("loss_share_per_day", 0.01)) ** (1 / 24)
    made, rest = [], []
    for load in loads[-744:] + loads:  # December leaves January its heat
        held_kwh *= kept
        output = min(chp_kw, load + full_kwh - held_kwh)
        if output < least_kw:
            output = 0.0
        drawn = min(load - output, held_kwh)
        held_kwh -= drawn
        made.append(output)
        rest.append(load - output - drawn)
    return np.array(made[744:]), np.array(rest[744:])
