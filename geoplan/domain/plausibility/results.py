"""Figures of a result that point to a wrong unit among the inputs."""

from fnmatch import filter as matching
from math import inf

from geoplan.core.monitor import Monitor
from geoplan.core.result import Result
from geoplan.domain.plausibility.check import flatten
from geoplan.domain.plausibility.screening import beyond
from geoplan.domain.plausibility.wording import out_of_range, warn
from geoplan.study.ranges import Figure, ratio, usual

_LEGS = {"flows": "tonnes", "depot_flows": "tonnes", "deliveries": "mw"}
_RANGES = {
    "irr": usual(
        "any",
        0,
        3,
        says="irr is {percent}% a year, which no real plant earns",
        advice="Check whether a selling price is in too large a unit, or capital in thousands",
    ),
    "output_mw": ratio(
        "any",
        0.02,
        inf,
        lambda f: f["result.capacity_mw"],
        "output_mw is only {percent}% of the capacity that is built",
        advice="Check whether capacity_mw is in kW, or the demand in GW",
    ),
    **{
        f"{leg}_km": usual(
            "any",
            0,
            3000,
            says=f"{leg} run {{ratio}} km on average",
            advice="If a distance table is in metres, set its matrix_unit. Else check coordinates",
        )
        for leg in _LEGS
    },
    "cost_per_kwh": ratio(
        "any",
        0,
        20,
        lambda f: f["policy.average_tariff_per_kwh"],
        "cost_per_kwh is {ratio} times policy.average_tariff_per_kwh",
        advice="Check the units of the technologies' costs, and that all are in one currency",
    ),
    "profit_by_demand.*": ratio(
        "any",
        0,
        100,
        lambda f: f["result.recommended.total_cost"],
        "profit_by_demand reaches {ratio} times the recommended design's yearly cost",
        advice="Check whether a tariff is for a MWh, or the costs are in thousands",
    ),
}


def check_result(result: Result, monitor: Monitor) -> None:
    summary = {key: value for key, value in result.summary.items() if key != "study"}
    values = flatten(result.study) | flatten(summary | _mean_distances(result), "result")
    figures: dict[str, Figure] = {}
    for key, value in values.items():
        if not isinstance(value, str):
            figures[key] = Figure(key=key, value=value, others=figures)
    for pattern, range_ in _RANGES.items():
        keys = matching(figures, f"result.{pattern}")
        found = [one for key in keys for one in beyond(figures[key], range_)]
        warn({one.figure.key: out_of_range(one, range_) for one in found}, monitor)


def _mean_distances(result: Result) -> dict[str, float]:
    frames, means = result.layers | result.tables, {}
    for name, amount in _LEGS.items():
        frame = frames.get(name)
        if frame is not None and {"km", amount} <= set(frame) and frame[amount].sum() > 0:
            means[f"{name}_km"] = float((frame["km"] * frame[amount]).sum() / frame[amount].sum())
    return means
