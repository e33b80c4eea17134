"""A choice as tables."""

from collections.abc import Sequence

import pandas as pd

from geoplan.chp.inputs.catalogue import Catalogue, rate
from geoplan.chp.inputs.pathways import in_series, pathways
from geoplan.chp.results.summary import OVERALL, Row, design_name, named_designs
from geoplan.chp.results.unit_classes import CLASSES
from geoplan.chp.schema import POWER, ChpStudy
from geoplan.chp.solve.design import Design
from geoplan.chp.solve.strategy import Choice, FuzzyChoice, RegretChoice
from gisdata.geodesy import Floats
from gisdata.labels import words

Tables = dict[str, pd.DataFrame]

# For the tables that are empty when nothing is worth buying.
_DESIGNS = ["design", "demand_kw", "unit", "capacity", "flow_unit", "power_kw"]
_DESIGNS += ["capital_cost", "operating_cost", "investment"]
_FLOWS = ["design", "unit", "role", "commodity", "flow", "flow_unit"]
_PATHWAYS = ["design", "pathway", "reliability"]


def build_tables(study: ChpStudy, catalogue: Catalogue, choice: Choice, summary: Row) -> Tables:
    if isinstance(choice, FuzzyChoice):
        tables = _fuzzy(catalogue, choice, summary)
    elif isinstance(choice, RegretChoice):
        tables = _regret(study, catalogue, choice)
    else:
        rows = [_accounts(one, one) | _energies(catalogue, one) for one in choice.designs]
        tables = {"profit": pd.DataFrame(rows)}
    for name in ("tariff_sensitivity", "front"):
        if summary.get(name):
            tables[name] = pd.DataFrame(map(cells, summary[name]))
    named = named_designs(choice)
    return tables | {
        "designs": _designs(catalogue, named),
        "flows": _flows(catalogue, named),
        "fuels": _fuels(catalogue, named),
        "unit_classes": _unit_classes(choice.designs, summary),
        "units": _units(catalogue, summary),
    }


def cells(row: Row) -> Row:
    """A row of the summary as plain cells: lists are joined, and inner tables left out."""
    return {
        key: ", ".join(value) if isinstance(value, list) else value
        for key, value in row.items()
        if not isinstance(value, dict)
    }


def _scenario_cells(scenario: Row) -> Row:
    row = cells(scenario)
    for objective, limits in scenario["limits"].items():
        row[f"{objective}_satisfaction"] = scenario["satisfaction"][objective]
        row |= {f"{objective}_{end}_limit": value for end, value in limits.items()}
    return row


def _accounts(design: Design, run: Design) -> Row:
    return {
        "design": design_name(design.demand_kw),
        "capacity_kw": design.nominal_kw,
        "demand_kw": run.demand_kw,
        "power_kw": run.power_kw,
        "revenue": run.revenue,
        "total_cost": run.total_cost,
        "profit": run.profit,
    }


def _energies(catalogue: Catalogue, run: Design) -> Row:
    row = {f"delivered_{e}_kw": kw for e, kw in run.delivered_kw.items() if e != POWER}
    row |= {f"purchased_{e}_kw": run.purchased_kw.get(e, 0.0) for e in catalogue.purchase_prices}
    return row | ({"purchase_cost": run.purchase_cost} if catalogue.purchase_prices else {})


def _regret(study: ChpStudy, catalogue: Catalogue, choice: RegretChoice) -> Tables:
    listed, overall = choice.listed, choice.overall
    profit, regret = [], []
    for design, runs, regrets in zip(listed.designs, listed.runs, listed.regret, strict=True):
        pairs = zip(runs, _in_cents(regrets), strict=True)
        profit += [
            _accounts(design, run) | {"regret": lost} | _energies(catalogue, run)
            for run, lost in pairs
        ]
        row = _regret_row(design_name(design.demand_kw), design.nominal_kw, runs, regrets)
        regret.append(row | {"chosen": design is choice.recommended})
    if study.regret.accounting == "dispatch":  # else its regret is not counted as theirs is
        row = _regret_row(OVERALL, overall.capacity_kw, overall.runs, overall.regret)
        regret.append(row | {"chosen": True})
    return {"profit": pd.DataFrame(profit), "regret": pd.DataFrame(regret)}


def _regret_row(name: str, capacity_kw: float, runs: Sequence[Design], regrets: Floats) -> Row:
    lost = _in_cents(regrets)
    at = {f"At {design_name(run.demand_kw)}": one for run, one in zip(runs, lost, strict=True)}
    return {"design": name, "capacity_kw": capacity_kw, **at, "max_regret": max(lost)}


def _in_cents(money: Floats) -> list[float]:
    return [round(amount, 2) + 0.0 for amount in money.tolist()]  # adding 0 turns -0 into 0


def _fuzzy(catalogue: Catalogue, choice: FuzzyChoice, summary: Row) -> Tables:
    paths = [
        (design_name(design.demand_kw), " > ".join(path), in_series(catalogue, path))
        for design in choice.designs
        for path in pathways(catalogue, design.units)
    ]
    return {
        "scenarios": pd.DataFrame(map(_scenario_cells, summary["scenarios"])).astype(
            {"fuel_kw": float}
        ),
        "pathways": pd.DataFrame(paths, columns=_PATHWAYS),
    }


def _designs(catalogue: Catalogue, named: dict[str, Design]) -> pd.DataFrame:
    rows = [
        (name, design.demand_kw, unit, size, catalogue.flow_unit(unit),
         design.output.get((unit, POWER), 0.0), design.capital_cost[unit],
         design.operating_cost[unit], design.investment[unit])
        for name, design in named.items()
        for unit, size in design.capacity.items()
    ]  # fmt: skip
    return pd.DataFrame(rows, columns=_DESIGNS)


def _flows(catalogue: Catalogue, named: dict[str, Design]) -> pd.DataFrame:
    rows = []
    for name, design in named.items():
        for unit in design.units:
            uses = catalogue.units[unit].uses
            feeds = {feed: flow for (u, feed), flow in design.feed.items() if u == unit}
            roles = {
                "input": feeds,
                "use": {c: sum(rate(uses, c, f) * flow for f, flow in feeds.items()) for c in uses},
                "output": {made: flow for (u, made), flow in design.output.items() if u == unit},
                "rating": {made: size for (u, made), size in design.rating.items() if u == unit},
            }
            rows += [
                (name, unit, role, commodity, flow, catalogue.flow_units.get(commodity, ""))
                for role, flows in roles.items()
                for commodity, flow in flows.items()
                if flow
            ]
        rows += [(name, "", "purchased", e, kw, "kW") for e, kw in design.purchased_kw.items()]
        rows += [(name, "", "delivered", e, kw, "kW") for e, kw in design.delivered_kw.items()]
    return pd.DataFrame(rows, columns=_FLOWS)


def _fuels(catalogue: Catalogue, named: dict[str, Design]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "design": name,
            "feedstock": feedstock,
            "used": (used := design.fuel.get(feedstock, 0.0)),
            "available": fuel.available,
            "flow_unit": catalogue.flow_units[feedstock],
            "fuel_cost": used * fuel.cost_per_flow_hour * catalogue.hours_per_year,
            "source": fuel.source,
        }
        for name, design in named.items()
        for feedstock, fuel in catalogue.fuels.items()
    )


def _unit_classes(designs: Sequence[Design], summary: Row) -> pd.DataFrame:
    span = {"from_kw": designs[0].demand_kw, "to_kw": designs[-1].demand_kw}
    groups = {"all": span | summary["unit_classes"]} | {
        f"{band['from_kw']:.10g} to {design_name(band['to_kw'])}": band
        for band in summary["unit_classes_by_band"]
    }
    return pd.DataFrame(
        {"band": name, **{end: band[end] for end in span}, "unit": unit, "class": kind}
        for name, band in groups.items()
        for kind in CLASSES
        for unit in band[kind]
    )


def _units(catalogue: Catalogue, summary: Row) -> pd.DataFrame:
    """The same for people to read: a row for each unit, and a column for each band."""
    columns = {"class": summary["unit_classes"]}
    for band in summary["unit_classes_by_band"]:
        ends = dict.fromkeys(f"{band[end]:,.10g}" for end in ("from_kw", "to_kw"))
        columns[f"{' to '.join(ends)} kW"] = band
    table = pd.DataFrame({"unit": list(catalogue.units)})
    for name, classes in columns.items():
        texts = {unit: words(kind, capital=True) for kind in CLASSES for unit in classes[kind]}
        table[name] = table["unit"].map(texts)
    return table
