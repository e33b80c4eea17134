"""Warnings for a depot that stands in for a plant, as the first stage of a chain."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from geoplan.core.story import headline
from geoplan.network.results.rows import WHEN
from geoplan.network.results.run import Run

_CONVERSION = 0.8
"""A depot that keeps less of the heat than this converts its intake. It does not only dry it."""
_LARGE_SHARE = 0.5
"""Of the plants' annuities. A depot's yearly cost that is as large is likely to include capital."""
_PEAK = 2.0
"""Times the yearly rate."""


def depot_warnings(run: Run, figures: Mapping[str, Any]) -> Iterator[str]:
    problem, section = run.problem, run.study.depots
    if section is None:
        return
    depots, periods = problem.depots, problem.periods
    fixed = float((periods.weight * (depots.fixed_cost * run.design.depots).sum(axis=2)).sum())
    large = fixed > _LARGE_SHARE * figures["costs"]["capital"]
    if figures.get("irr") is not None and large and not depots.capital.any():
        yield (
            f"depots.fixed_cost_per_year comes to {headline(fixed, run.study.currency)} a year, "
            "and the rate of return and the payback count none of it as an investment. If it "
            "includes the depots' capital, they are too favourable. Give that capital in "
            "depots.capital_cost."
        )
    if section.energy_share >= _CONVERSION:
        return
    rate = run.total("inbound", *WHEN, "depot") / periods.season_share[:, None]
    if np.isinf(depots.capacity_t).all() and (rate > _PEAK * depots.max_intake_t).any():
        yield (
            f"depots.max_intake_t limits only the year's total, and in one season a depot works at "
            f"{(rate / np.maximum(depots.max_intake_t, 1e-9)).max():.1f} times that rate. If it "
            "cannot, give its rate in depots.capacity_t."
        )
    raw_t = float((periods.weight * run.total("direct", "future", "phase")).sum())
    if raw_t and any(plant.makes_per_t for plant in run.study.plant_sections.values()):
        yield (
            f"depots.required is not set, so {headline(raw_t, 't')} a year go to the plants "
            "untreated, and makes_per_t gives them the same yield as what a depot has converted. "
            "Set depots.required = true, or make the first stage a plant with a product of its own."
        )
