"""What the audit reads: the ledger's columns as sums, and the study's keys by period."""

import calendar
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from geoplan.network.plan import Operation
from geoplan.network.problem import Places, Problem
from geoplan.network.results.accounts import Accounts
from geoplan.network.results.rows import WHEN, YEAR, Tables
from geoplan.network.schema import NetworkStudy
from geoplan.network.schema.plants import Existing, Plant
from gisdata.geodesy import Flags, Floats, Ints

_DAYS = [calendar.monthrange(2001, month)[1] for month in range(1, 13)]


def at_most(amount: Any, limit: Any, scale: Any = 0.0) -> bool:
    """`scale` is the size of the terms, where they may cancel."""
    amount, limit = np.asarray(amount, dtype=float), np.asarray(limit, dtype=float)
    return bool((amount <= limit + 1e-6 * np.maximum(np.abs(limit), scale) + 1e-4).all())


def equal(first: Any, second: Any, scale: Any = 0.0) -> bool:
    return at_most(first, second, scale) and at_most(second, first, scale)


@dataclass(frozen=True)
class Books:
    study: NetworkStudy
    problem: Problem
    ledger: Tables
    accounts: Accounts
    solved: Operation
    _known: dict[tuple[str, str], Ints] = field(default_factory=dict)
    _columns: dict[tuple[str, str], Floats] = field(default_factory=dict)

    @cached_property
    def names(self) -> dict[str, list[Any]]:
        """What each column of the ledger may hold. Periods are there by their positions."""
        study, problem = self.study, self.problem
        products = ["power", *study.products]
        pairs = zip(problem.markets.product, problem.markets.ids, strict=True)
        return {
            "future": list(range(len(study.futures) or 1)),
            "phase": list(range(len(study.phases) or 1)),
            "season": list(range(len(self.months))),
            "supply_id": problem.supply.ids,
            "depot_id": problem.depots.ids,
            "site_id": problem.sites.ids,
            "market_id": [(products[product], id) for product, id in pairs],
            "feedstock": list(study.feedstocks),
            "treated": [False, True],
            "product": products,
            "plant": list(dict.fromkeys(self._cells("plants", "plant"))),
        }

    def _cells(self, table: str, axis: str) -> list[Any]:
        rows = self.ledger[table]
        if axis == "plant":
            sizes = rows["size"].to_numpy(dtype=object, na_value=None)
            return list(
                zip(rows["site_id"].tolist(), rows["technology"].tolist(), sizes, strict=True)
            )
        if axis == "market_id":
            products = rows["product"].tolist() if "product" in rows else ["power"] * len(rows)
            return list(zip(products, rows["market_id"].tolist(), strict=True))
        if table == "stock" and axis.endswith("_id"):
            return list(rows["place_id"].where(rows["kind"] == axis.removesuffix("_id")).tolist())
        return list(rows[axis].tolist()) if axis in rows else [None] * len(rows)

    def at(self, table: str, axis: str) -> Ints:
        """Each row's position on an axis, or -1 where it names nothing there."""
        if table not in self.ledger:
            return np.zeros(0, np.intp)
        if (table, axis) not in self._known:
            if axis in WHEN:
                found = self.ledger[table][axis].to_numpy()
            else:
                positions = {name: i for i, name in enumerate(self.names[axis])}
                found = np.array([positions.get(c, -1) for c in self._cells(table, axis)], np.intp)
            self._known[table, axis] = found
        return self._known[table, axis]

    def column(self, table: str, name: str) -> Floats:
        """Zeros if the table lacks it, and nothing if the ledger lacks the table."""
        rows = self.ledger.get(table, ())
        if (table, name) not in self._columns:
            given = self.ledger[table][name] if name in rows else np.zeros(len(rows))
            self._columns[table, name] = np.asarray(given, dtype=float)
        return self._columns[table, name]

    def sum(self, table: str, values: Any, *axes: str) -> Floats:
        """A column, or a value for each row, over the axes. Rows that name nothing are left out."""
        values = self.column(table, values) if isinstance(values, str) else values
        at = np.array([self.at(table, axis) for axis in axes])
        totals, named = np.zeros([len(self.names[axis]) for axis in axes]), (at >= 0).all(axis=0)
        np.add.at(totals, tuple(at[:, named]), np.broadcast_to(values, named.shape)[named])
        return totals

    def each(self, table: str, array: Any, *axes: str) -> Any:
        """Each row's entry in an array over the axes."""
        return np.asarray(array)[tuple(self.at(table, axis) for axis in axes)]

    @cached_property
    def months(self) -> list[list[int]]:  # season
        seasons, year = self.study.seasons, list(range(1, 13))
        if isinstance(seasons, dict):
            return list(seasons.values())
        return [[month] for month in year] if seasons else [year]

    def in_seasons(self, rates: Any) -> Floats:  # season
        """The share of a year's amount in each season, at these twelve daily rates."""
        amounts = [sum(_DAYS[m - 1] * rates[m - 1] for m in months) for months in self.months]
        return np.asarray(np.array(amounts) / sum(amounts))

    @cached_property
    def share(self) -> Floats:  # season
        return self.in_seasons([1] * 12)

    def scale(self, key: str) -> Floats:  # future, phase
        study = self.study
        own = [getattr(future, key) for future in study.futures.values()] or [None]
        later = [getattr(phase, key) for phase in study.phases.values()] or [1.0]
        return np.array(
            [[(getattr(study, key) if a is None else a) * b for b in later] for a in own]
        )

    def places(self) -> Iterator[tuple[str, str, Places]]:
        """The table, the column of ids and the limits of the sites, and of any depots."""
        yield "sites", "site_id", self.problem.sites
        if self.study.depots:
            yield "depots", "depot_id", self.problem.depots

    def opened(self, table: str, axis: str) -> Flags:  # future, phase, place
        return self.sum(table, "open", *YEAR, axis) > 0

    @cached_property
    def stands(self) -> Flags:  # future, phase, season, plant
        return self.sum("plants", 1.0, *WHEN, "plant") > 0

    @cached_property
    def plant_sites(self) -> Ints:  # plant
        sites = {id: i for i, id in enumerate(self.problem.sites.ids)}
        return np.array([sites[site] for site, _, _ in self.names["plant"]], np.intp)

    @cached_property
    def kinds(self) -> list[Plant | Existing]:  # plant
        sections = self.study.plant_sections
        return [
            sections["existing" if size is None else f"plants.{technology}.{size}"]
            for _, technology, size in self.names["plant"]
        ]

    @cached_property
    def is_old(self) -> Flags:  # plant
        return np.array([isinstance(kind, Existing) for kind in self.kinds], bool)

    def plant_key(self, key: str) -> Floats:  # plant
        """Each plant's figure in the study, or for an existing plant its cell of a column."""
        plants = self.problem.plants
        cells = {
            "capacity_mw": plants.capacity,
            "capacity_t": plants.capacity,
            "efficiency": plants.efficiency,
            "min_load": plants.min_load,
            "operating_cost_per_year": plants.operating_cost,
            "operating_cost_per_mwh": plants.cost_per_mwh,
            "operating_cost_per_t": plants.cost_per_t,
            "co2_kg_per_t": plants.co2_t_per_t * 1000,
        }
        given = (getattr(kind, key, None) or 0.0 for kind in self.kinds)
        pairs = zip(given, np.searchsorted(plants.site, self.plant_sites), strict=True)
        return np.array([cells[key][row] if isinstance(v, str) else v for v, row in pairs], float)

    def by_site(self, figures: Floats | Flags) -> Floats:
        """Sums a last axis of plants into one of sites."""
        totals = np.zeros((len(self.problem.sites.ids), *figures.shape[:-1]))
        np.add.at(totals, self.plant_sites, np.moveaxis(figures, -1, 0))
        return np.moveaxis(totals, 0, -1)

    def stock(self, axis: str) -> tuple[Floats, Floats]:
        """What is left of the opening stock, and the closing stock.

        By future, phase, season, place, feedstock, and whether it is treated.
        """
        problem, axes = self.problem, (*WHEN, axis, "feedstock", "treated")
        if not (self.at("stock", axis) >= 0).any():
            nothing = np.zeros((1, 1, 1, 1, 1, 2))
            return nothing, nothing
        owners: dict[str, Any] = {"supply_id": problem.supply, "depot_id": problem.depots}
        loss = owners.get(axis, problem.sites).storage.loss_per_month
        kept = np.array([(1 - loss) ** len(months) for months in self.months])
        opening = self.sum("stock", "opening_t", *axes)
        return opening * kept[:, :, None, None], self.sum("stock", "closing_t", *axes)


Rule = Callable[[Books], bool]
