"""What a comparison says of each plan. Each sentence names its plans, so that it can be quoted."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from geoplan.core.comparison import ComparedPlan, Cross
from geoplan.core.designs import NetCost
from geoplan.core.story import headline, joined, words
from gisdata.geodesy import geodesic_km
from gisdata.places import coordinates, is_word

_ROUNDING = 1e-6
"""Two net costs are the same if they differ by less than this share."""
_MOST_NAMED = 4


@dataclass(frozen=True)
class Teller:
    first: ComparedPlan
    costs: dict[str, NetCost | None]
    """Of each plan in its own study."""
    changes: pd.DataFrame
    cross: Cross | None
    currency: str
    is_yearly: bool

    @property
    def unit(self) -> str:
        return f"{self.currency} {'a year' * self.is_yearly}".strip()

    @property
    def measure(self) -> str:
        return "net cost" if self.is_yearly else "net present cost"

    def findings(self, plan: ComparedPlan) -> list[str]:
        """What the plan builds and costs, against the first."""
        if not (plan.result and plan.design):
            if plan.status == "infeasible":
                return [f"No plan keeps every rule of {_name(plan)}."]
            return [f"The run of {_name(plan)} ended without a plan."]
        if plan is self.first or not self.first.design:
            opening = plan.result.story.decision[:1]
            return [
                *self._net_cost(plan),
                *(f"The report of {_name(plan)} says: {one}" for one in opening),
            ]
        return [*self._net_cost(plan), *self._changes(plan)]

    def _net_cost(self, plan: ComparedPlan) -> list[str]:
        if (own := self.costs[plan.name]) is None:
            return []
        if plan.is_edited:
            return [f"Before its layers were edited, {_name(plan)} had {self._cost(own)}."]
        sentence = f"The plan of {_name(plan)} has {self._cost(own)}"
        if (
            self.first.is_edited
            or plan is self.first
            or (first := self.costs[self.first.name]) is None
        ):
            return [f"{sentence}."]
        if _is_rounding(more := own.value - first.value, own):
            return [f"{sentence}, the same as that of {_name(self.first)}."]
        return [f"{sentence}, {self._difference(more)} that of {_name(self.first)}."]

    def _cost(self, cost: NetCost) -> str:
        amount = headline(cost.value, self.unit)
        if cost.mean_over:
            return f"a mean {self.measure} over {cost.mean_over} of {amount}"
        return f"a {self.measure} of {amount}"

    def _difference(self, more: float) -> str:
        return f"{headline(abs(more), self.unit)} {'more' if more > 0 else 'less'} than"

    def _changes(self, plan: ComparedPlan) -> list[str]:
        assert plan.design is not None
        rows = self.changes[self.changes["scenario"] == plan.name]
        by_change = {
            change: rows[rows["change"] == change].to_dict("records")
            for change in ("added", "dropped", "resized", "same")
        }
        against = f"Against {_name(self.first)}, {_name(plan)}"
        # A facility that is dropped and added under one name has another place.
        dropped = {_identity(row): row for row in by_change["dropped"]}
        moved = {_identity(row): row for row in by_change["added"] if _identity(row) in dropped}
        kept = [*by_change["same"], *by_change["resized"]]
        named = {
            verb: [_facility(row) for row in by_change[change] if _identity(row) not in moved]
            for change, verb in (("added", "adds"), ("dropped", "drops"), ("resized", "resizes"))
        }
        named["moves"] = [_move(dropped[key], row) for key, row in moved.items()]
        named["changes the years of"] = [_retimed(row) for row in kept if has_other_years(row)]
        clauses = [f"{verb} {joined(parts, _MOST_NAMED)}" for verb, parts in named.items() if parts]
        said = [f"{against} {'; and it '.join(clauses)}."] if clauses else []
        if not plan.design.facilities:
            return [f"The plan of {_name(plan)} builds nothing.", *said]
        return said or [
            f"The plan of {_name(plan)} has the same sites, technologies and capacities as that "
            f"of {_name(self.first)}."
        ]

    def is_same(self, plan: ComparedPlan) -> bool:
        rows = self.changes[self.changes["scenario"] == plan.name].to_dict("records")
        return all(row["change"] == "same" and not has_other_years(row) for row in rows)

    def verdict(self, plan: ComparedPlan) -> str:
        """How the first design would fare in this scenario, and whether it needs to change."""
        if self.cross is None or plan is self.first or not self.first.design:
            return ""
        cell, own = self.cross[self.first.name, plan.name], self.costs[plan.name]
        design, scenario = f"design of {_name(self.first)}", _name(plan)
        if (held := cell.net_cost) is None:
            if cell.is_infeasible:
                return f"The {design} cannot be run in {scenario}."
            return f"It is not known how the {design} would fare in {scenario}."
        fares = f"{design}, run in {scenario}, would have {self._cost(held)}"
        if held.caveats:
            return f"After the changes that {scenario} forces on it, the {fares}."
        if own is None or plan.design is None:
            return f"The {fares}."
        same = _is_rounding(held.value - own.value, own)
        than = "the same as" if same else self._difference(held.value - own.value)
        fares += f", {than} that scenario's own plan"
        if (gap := plan.design.gap) is None or (plan.design.is_given and self.is_same(plan)):
            return (
                f"The {fares}. The plan of {scenario} was not freely chosen by that net cost, so "
                "this does not tell whether a change would pay."
            )
        excess = plan.design.excess(own, held)
        is_as_good = excess <= 0 or _is_rounding(excess, own)
        if plan.design.best_by_case:
            regret = "no greater" if is_as_good else f"{headline(excess, self.unit)} greater"
            fares += f", and its greatest regret would be {regret}"
        if not is_as_good and excess > gap.money:
            return f"The {fares}."
        within = "" if is_as_good else f", which is within the gap of {100 * gap.share:.2g}%"
        change = "a change" if self.is_same(plan) else "the change"
        return f"In {scenario}, {change} is not needed: the {fares}{within}."


def _name(plan: ComparedPlan) -> str:
    return f"“{plan.name}”"


def _is_rounding(difference: float, cost: NetCost) -> bool:
    return abs(difference) <= _ROUNDING * max(abs(cost.value), 1.0)


def _cell(row: dict[Any, Any], column: str) -> str:
    return "" if pd.isna(cell := row.get(column)) else str(cell)


def has_other_years(row: dict[Any, Any]) -> bool:
    return _cell(row, "base_years") != _cell(row, "years")


def _where(row: dict[Any, Any]) -> str:
    """Such as `combustion at Kluang`."""
    technology, site = words(row["technology"]), _cell(row, "site_label") or row["site_id"]
    if row["site_id"] == row["technology"]:  # which names no place
        return _cell(row, "site_label") or technology
    if row["site_id"] == "Plant":
        return f"the {technology}"
    if not (_cell(row, "site_label") or is_word(site)) and _cell(row, "longitude"):
        site += f" [{coordinates(np.array([row['longitude'], row['latitude']]))}]"
    return (
        f"the {technology} {site}" if technology in ("site", "depot") else f"{technology} at {site}"
    )


def _facility(row: dict[Any, Any]) -> str:
    if pd.isna(row["capacity"]):
        return _where(row)
    before, after = (headline(row[column]) for column in ("base_capacity", "capacity"))
    if row["change"] == "resized" and before == after:
        before, after = (f"{row[column]:,.5g}" for column in ("base_capacity", "capacity"))
    size = {"added": after, "dropped": before}.get(row["change"], f"from {before} to {after}")
    return f"{_where(row)} ({_with_unit(size, row)})"


def _with_unit(size: str, row: dict[Any, Any]) -> str:
    return f"{size} {_cell(row, 'capacity_unit').replace('m3', 'm³')}".strip()


def _identity(row: dict[Any, Any]) -> tuple[str, str, str]:
    return row["site_id"], row["technology"], _cell(row, "capacity_unit")


def _move(old: dict[Any, Any], new: dict[Any, Any]) -> str:
    start, end = (np.array([[row["longitude"], row["latitude"]]]) for row in (old, new))
    text = f"{_where(new)} by {headline(float(geodesic_km(start, end)[0]), 'km')}"
    before, after = headline(old["base_capacity"]), headline(new["capacity"])
    return text if before == after else f"{text} ({_with_unit(f'from {before} to {after}', new)})"


def _retimed(row: dict[Any, Any]) -> str:
    before, after = (_cell(row, column) or "throughout" for column in ("base_years", "years"))
    return f"{_where(row)} ({after}, instead of {before})"
