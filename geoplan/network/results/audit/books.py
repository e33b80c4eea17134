"""What the audit reads: the ledger's columns as sums, and the keys of the plants that it names."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, wraps
from typing import Any, TypeVar

import numpy as np

from geoplan.network.inputs import Inputs
from geoplan.network.plan import Operation
from geoplan.network.problem import Places
from geoplan.network.results.accounts import Accounts
from geoplan.network.results.audit.keys import Keys
from geoplan.network.results.rows import WHEN, YEAR, Tables
from geoplan.network.schema import NetworkStudy
from geoplan.network.schema.plants import Plant
from gisdata.geodesy import Flags, Floats, Ints

Value = TypeVar("Value")


def at_most(amount: Any, limit: Any, scale: Any = 0.0) -> bool:
    """`scale` is the size of the terms, where they may cancel."""
    amount, limit = np.asarray(amount, dtype=float), np.asarray(limit, dtype=float)
    return bool((amount <= limit + 1e-6 * np.maximum(np.abs(limit), scale) + 1e-4).all())


def equal(first: Any, second: Any, scale: Any = 0.0) -> bool:
    return at_most(first, second, scale) and at_most(second, first, scale)


@dataclass(frozen=True)
class Books:
    inputs: Inputs
    ledger: Tables
    accounts: Accounts
    solved: Operation
    known: dict[object, Any] = field(default_factory=dict)
    """What has been worked out already."""

    @cached_property
    def keys(self) -> Keys:
        return Keys(self.inputs)

    @property
    def study(self) -> NetworkStudy:
        return self.keys.study

    @cached_property
    def names(self) -> dict[str, list[Any]]:
        """What each column of the ledger may hold. Periods are there by their positions."""
        study, layers = self.study, self.inputs.layers
        markets = {"power": "markets"} | {n: f"products.{n}.markets" for n in study.products}
        terminals = {name: f"modes.{name}.terminals" for name in study.modes}

        def ids(tables: dict[str, str]) -> list[tuple[str, str]]:
            return [(n, id) for n, key in tables.items() if key in layers for id in layers[key].ids]

        return {
            "future": list(range(len(study.futures) or 1)),
            "phase": list(range(len(study.phases) or 1)),
            "season": list(range(len(self.keys.months))),
            "supply_id": layers["supply"].ids,
            "depot_id": layers["depots"].ids if study.depots else [],
            "site_id": layers["sites"].ids,
            "to_site_id": layers["sites"].ids,
            "market_id": ids(markets),
            "terminal_id": ids(terminals),
            "feedstock": list(study.feedstocks),
            "treated": [False, True],
            "product": ["power", *study.products],
            "mode": list(study.modes),
            "plant": list(dict.fromkeys(self._cells("plants", "plant"))),
            "connection": list(dict.fromkeys(self._cells("connections", "connection"))),
            "contract": list(dict.fromkeys(self._cells("contracts", "contract"))),
        }

    def _cells(self, table: str, axis: str) -> list[Any]:
        if table not in self.ledger:
            return []
        rows = self.ledger[table]

        def own(name: str, otherwise: str | None = None) -> list[Any]:
            if name not in rows:
                return [otherwise] * len(rows)
            return list(rows[name].to_numpy(dtype=object, na_value=None))

        if table == "stock" and axis.endswith("_id"):
            return list(rows["place_id"].where(rows["kind"] == axis.removesuffix("_id")).tolist())
        if axis == "connection" and table != "connections":
            ends = zip(own("market_id"), own("to_site_id"), strict=True)
            kinds = [
                ("site", site) if market is None else ("market", market) for market, site in ends
            ]
            starts = zip(own("product", "power"), own("site_id"), strict=True)
            return [(*start, *end) for start, end in zip(starts, kinds, strict=True)]
        parts = {
            "plant": ("site_id", "technology", "size"),
            "market_id": ("product", "market_id"),
            "terminal_id": ("mode", "terminal_id"),
            "connection": ("product", "from_id", "to_kind", "to_id"),
            "contract": ("supply_id", "site_id", "depot_id"),
        }.get(axis, (axis,))
        columns = [own(name, "power" if name == "product" else None) for name in parts]
        return list(zip(*columns, strict=True)) if len(parts) > 1 else columns[0]

    def at(self, table: str, axis: str) -> Ints:
        """Each row's position on an axis, or -1 where it names nothing there."""
        if table not in self.ledger:
            return np.zeros(0, np.intp)
        if axis in WHEN:
            return np.asarray(self.ledger[table][axis])
        if (key := ("at", table, axis)) not in self.known:
            positions = {name: i for i, name in enumerate(self.names[axis])}
            self.known[key] = [positions.get(cell, -1) for cell in self._cells(table, axis)]
            self.known[key] = np.array(self.known[key], np.intp)
        return np.asarray(self.known[key])

    def column(self, table: str, name: str) -> Floats:
        """Zeros if the table lacks it, and nothing if the ledger lacks the table."""
        rows = self.ledger.get(table, ())
        if (key := ("column", table, name)) not in self.known:
            given = self.ledger[table][name] if name in rows else np.zeros(len(rows))
            self.known[key] = np.asarray(given, dtype=float)
        return np.asarray(self.known[key])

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
    def share(self) -> Floats:  # season
        return self.keys.in_seasons([1] * 12)

    def places(self) -> Iterator[tuple[str, str, Places]]:
        """The table, the column of ids and the rules of the sites, and of any depots."""
        yield "sites", "site_id", self.inputs.problem.sites
        if self.study.depots:
            yield "depots", "depot_id", self.inputs.problem.depots

    def opened(self, table: str, axis: str) -> Flags:  # future, phase, place
        return self.sum(table, "open", *YEAR, axis) > 0

    @cached_property
    def stands(self) -> Flags:  # future, phase, season, plant
        return self.sum("plants", 1.0, *WHEN, "plant") > 0

    @cached_property
    def plant_sites(self) -> Ints:  # plant
        sites = {id: i for i, id in enumerate(self.names["site_id"])}
        return np.array([sites[site] for site, _, _ in self.names["plant"]], np.intp)

    @cached_property
    def is_old(self) -> Flags:  # plant
        return np.array([size is None for _, _, size in self.names["plant"]], bool)

    def kinds_in(self, variant: str, *, grown: bool = False) -> list[Plant]:  # plant
        """Each plant's keys in a variant of the study, or those of the size that it grows to."""
        sizes, first = self.inputs.years.variants[variant].plants, (~self.keys.is_existing).sum()

        def kind(site: int, technology: str, size: str | None) -> Plant:
            if size is None:
                return self.inputs.existing[variant][site - int(first)]
            own = sizes[technology][size]
            return sizes[technology][own.grows_to] if grown and own.grows_to else own

        plants = zip(self.plant_sites.tolist(), self.names["plant"], strict=True)
        return [kind(site, technology, size) for site, (_, technology, size) in plants]

    @cached_property
    def kinds(self) -> list[Plant]:  # plant
        return self.kinds_in("")

    def plant_key(self, key: str, *, grown: bool = False) -> Floats:  # future, phase, 1, plant
        variants = self.inputs.years.names
        figures = {
            name: [getattr(kind, key) or 0.0 for kind in self.kinds_in(name, grown=grown)]
            for name in {name for row in variants for name in row}
        }
        return np.array([[[figures[name]] for name in row] for row in variants], float)

    @cached_property
    def capacity(self) -> Floats:  # future, phase, season, plant
        """As the table reports it, in the column of each plant's rating."""
        total = np.zeros(self.stands.shape)
        for key in ("capacity_mw", "capacity_t", "capacity_per_year"):
            total += np.where(self.plant_key(key) > 0, self.sum("plants", key, *WHEN, "plant"), 0)
        return total

    def at_capacity(self, key: str, scale: str) -> Floats:  # future, phase, season, plant
        """A figure on the straight line between the two ends of each plant's range, at its site."""
        small, large = (self.plant_key("capacity", grown=grown) for grown in (False, True))
        along = (self.capacity - small) / np.where(large > small, large - small, np.inf)
        figure = (1 - along) * self.plant_key(key) + along * self.plant_key(key, grown=True)
        scales = self.keys.of_places("sites", scale, 1.0)[:, :, None, self.plant_sites]
        return np.asarray(self.stands * figure * scales)

    def by_site(self, figures: Floats | Flags, axis: int = -1) -> Floats:
        """Sums an axis of plants into one of sites."""
        figures = np.moveaxis(figures, axis, 0)
        totals = np.zeros((len(self.names["site_id"]), *figures.shape[1:]))
        np.add.at(totals, self.plant_sites, figures)
        return np.moveaxis(totals, 0, axis)


Rule = Callable[[Books], bool]


def once(work: Callable[[Books], Value]) -> Callable[[Books], Value]:
    """For figures that several rules need. The caller must not change them."""

    @wraps(work)
    def remembered(books: Books) -> Value:
        if work not in books.known:
            books.known[work] = work(books)
        value: Value = books.known[work]
        return value

    return remembered
