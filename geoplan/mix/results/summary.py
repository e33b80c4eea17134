"""The figures of a generation mix."""

from typing import Any

from geoplan.core.bounds import checked_lower_bound
from geoplan.core.solver import relative_gap, script_gap
from geoplan.mix.inputs.region import KWH_PER_MW_YEAR, Region
from geoplan.mix.results.accounts import accounts, generation_by_option
from geoplan.mix.solve.optimiser import Mix
from geoplan.mix.solve.strategy import Analysis


def build_summary(region: Region, analysis: Analysis) -> dict[str, Any]:
    mix, uncapped, capped = analysis.mix, analysis.uncapped, analysis.on_target
    figures, kept = main_figures(region, mix), analysis.keeps_policy
    figures["objective"] = figures["total_cost"]
    if mix.by_script and (value := mix.by_script.objective) is not None:
        bound = mix.by_script.bound
        figures |= {"objective": value, "bound": bound, "gap": script_gap(value, bound)}
    return {
        **figures,
        "investment": accounts(region, mix).investment.sum(),
        # Both are solved to a gap, so the plan with the target may be the cheaper.
        "target_cost": max(capped.cost - uncapped.cost, 0.0)
        if capped and uncapped and kept
        else None,
        "fund_available": None if region.levy is None or not kept else region.levy * region.bills,
        "max_co2_reduction": analysis.deepest_cut,
        "least_levy": analysis.least_levy,
        **(_firm_capacity(region, mix) if region.firm_mw else {}),
        "generation_mw": generation_by_option(region, mix).to_dict(),
    }


def main_figures(region: Region, mix: Mix) -> dict[str, float]:
    """Those that each point of the curve has too."""
    rows = accounts(region, mix)
    cost, co2_kt, premium = rows.total_cost.sum(), rows.co2_kt.sum(), rows.premium.sum()
    bound = checked_lower_bound(mix.bound, cost, mix.scale)
    whole_cost, kwh = cost + rows.standing_capital_cost.sum(), region.demand_mw * KWH_PER_MW_YEAR
    return {
        "total_cost": cost,
        "bound": bound,
        "gap": relative_gap(cost, bound),
        "cost_per_kwh": whole_cost / kwh,
        "cost_per_kwh_with_premium": (whole_cost + premium) / kwh,
        "co2_reduction": round(1 - co2_kt / region.baseline_co2_kt, 12),
        "renewable_mw": rows.generation_mw[rows.renewable].sum(),
        "co2_kt": co2_kt,
        "fund_used": premium,
        "marginal_cost_per_t": mix.marginal_cost_per_t,
    }


def _firm_capacity(region: Region, mix: Mix) -> dict[str, float | None]:
    rows = accounts(region, mix)
    return {
        "firm_mw": rows.firm_mw.sum(),
        "firm_required_mw": region.firm_mw,
        "reserve_mw": rows.reserve_mw.sum(),
    }
