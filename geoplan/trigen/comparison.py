"""A tri-generation plant in a comparison: its two units, and its value in another study."""

from collections.abc import Callable
from pathlib import Path

from geoplan.core.designs import ChosenDesign, DesignHook, Facility, Gap, NetCost
from geoplan.core.monitor import Monitor
from geoplan.core.result import Result
from geoplan.core.stored import open_result
from geoplan.errors import InfeasibleError, InputError
from geoplan.study.validation import varied
from geoplan.trigen.inputs.reading import read_inputs
from geoplan.trigen.results.audit import broken_constraints
from geoplan.trigen.schema.study import TrigenStudy
from geoplan.trigen.solve.strategy import find_design

_HELD = ("longitude", "latitude", "chp_kw_thermal", "boiler_kw")
_NOISE_KW = 1e-3
"""The search leaves such a size where it means none."""


def _describe(result: Result) -> ChosenDesign:
    summary = result.summary
    sizes = {"chp": summary["chp_kw_thermal"], "boiler": summary["boiler_kw"]}
    return ChosenDesign(
        facilities=[
            Facility(
                site_id="Plant",
                technology=unit,
                capacity=kw,
                capacity_unit="kW of heat",
                place=(summary["longitude"], summary["latitude"]),
            )
            for unit, kw in sizes.items()
            if kw > _NOISE_KW
        ],
        # The NPV of a design that breaks a constraint leaves some of its costs out.
        net_cost=None if summary["status"] == "infeasible" else NetCost(-summary["npv"]),
        gap=Gap(),  # the search proves nothing
        is_given=bool(summary["study"].get("design")),
    )


def _hold(study: TrigenStudy, monitor: Monitor) -> Callable[[Path], NetCost]:
    def net_cost(folder: Path) -> NetCost:
        summary = open_result(folder, key="design", kind="trigen").summary or {}
        held = {key: summary[key] for key in _HELD}
        # The search for the fuel is not exact, so the design's own purchases are tried too.
        bought = {name: t for name, t in summary["biomass_t"].items() if name in study.feedstocks}
        designs = [held, held | {"tonnes": bought}] if any(bought.values()) else [held]
        values, reasons = [], []
        for design in designs:
            try:
                values.append(_npv(study, design, monitor))
            except InfeasibleError as error:
                reasons.append(str(error).replace("[design]", "the design"))
        if not values:
            raise InfeasibleError(reasons[0])
        return NetCost(-max(values))

    return net_cost


def _npv(study: TrigenStudy, design: dict[str, object], monitor: Monitor) -> float:
    try:
        inputs = read_inputs(varied(study, {"design": design, "search.surface_cells": 1}), monitor)
    except InputError as error:
        if not all(one.place.startswith("design") for one in error.problems):
            raise
        raise InfeasibleError(f"The plant is out of reach: {error.problems[0].fault}.") from None
    appraisal = find_design(inputs, monitor).appraisal
    if broken := broken_constraints(appraisal, inputs.land):
        raise InfeasibleError(" ".join(broken))
    return appraisal.npv


DESIGNS = DesignHook(
    describe=_describe,
    hold=_hold,
    map_layers=("safety_zone", "pipeline", "power_line", "customers", "plant"),
    is_yearly=False,
    meaning=(
        "The net present cost is the net present value with its sign changed. "
        "A design is the plant's place and the sizes of its CHP unit and its boiler. When it is "
        "run in another scenario, the fuel is chosen anew, and the warehouse, pipes and chillers "
        "are sized to suit."
    ),
)
