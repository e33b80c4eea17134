"""A network study as the plain mixed-integer programme that a careful user would give to HiGHS.

It follows the manual and shares no code with geoplan, so the tests use it as a second opinion and
the benchmarks as a rival. There is one variable for each arc and season, in tonnes, MWh or a
product's own unit. It assumes that the study is valid.
"""

import itertools
import math
import time
import tomllib
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import highspy
import numpy as np

from benchmarks.plain_study import (
    DAYS,
    INF,
    POWER,
    Geography,
    Good,
    Input,
    Table,
    Trip,
    capacity,
    days,
    delivery_tariff,
    existing_plant,
    given,
    haul_tariff,
    inputs_of,
    is_yes,
    markets_of,
    matches,
    refuse_unread,
    way_of,
    with_set,
)

Terms = Iterable[tuple[int, float]]
Entries = Iterable[tuple[Hashable, float]]

# Rows of money are divided by this, since HiGHS's tolerances are absolute.
MONEY = 1e4


@dataclass
class Solution:
    """The best plan found. Its figures are level yearly means over the phases and futures.

    `value` is the net cost, or under `regret` the greatest regret, and `bound` is on the same.
    The value is infinite if no plan was found, and the bound is too if none exists.
    """

    value: float
    bound: float
    total_cost: float = math.nan
    revenue: float = math.nan
    co2_t: float = math.nan
    # By site id, technology and size, the rated amount a year in each phase. Power is in MWh.
    plants: dict[tuple[str, str, str], list[float]] = field(default_factory=dict)
    # Under `regret`, each future's own least net cost.
    best_costs: list[float] = field(default_factory=list)
    seconds: float = 0.0

    @property
    def gap(self) -> float:
        """The distance to the bound, as a share of the same size as in `solve`."""
        if math.isinf(self.value):
            return INF
        size = max(abs(self.total_cost), self.revenue, abs(self.bound), 1)
        if self.best_costs:
            size = max(abs(sum(self.best_costs)) / len(self.best_costs), 1)
        return max(self.value - self.bound, 0) / size


def stop_within(highs: Any, allowance: Callable[[Any], float]) -> None:
    """Ends the search when the bound is within the allowance of the best plan so far."""
    enough = INF

    def improved(event: Any) -> None:
        nonlocal enough
        plan = event.data_out
        enough = plan.objective_function_value - allowance(np.asarray(plan.mip_solution))

    def asked(event: Any) -> None:
        if event.data_out.mip_dual_bound >= enough:
            event.interrupt()

    highs.cbMipImprovingSolution.subscribe(improved)
    highs.cbMipInterrupt.subscribe(asked)


class Programme:
    """Columns that are at least 0, and rows by name. A row without limits equals 0."""

    def __init__(self) -> None:
        self.lower: list[float] = []
        self.upper: list[float] = []
        self.whole: list[bool] = []
        self.rows: dict[Hashable, dict[int, float]] = defaultdict(lambda: defaultdict(float))
        self.limits: dict[Hashable, tuple[float, float]] = {}

    def column(self, upper: float = INF, *, lower: float = 0, whole: bool = False) -> int:
        self.lower.append(lower)
        self.upper.append(upper)
        self.whole.append(whole)
        return len(self.upper) - 1

    def row(self, terms: Terms, lower: float = -INF, upper: float = 0) -> None:
        name = len(self.rows)
        row, self.limits[name] = self.rows[name], (lower, upper)
        for column, weight in terms:
            row[column] += weight

    def vector(self, terms: dict[int, float]) -> Any:
        vector = np.zeros(len(self.upper))
        vector[list(terms)] = list(terms.values())
        return vector

    def minimise(
        self, costs: Any, options: Table, size: Callable[[Any], float] | None = None
    ) -> tuple[float, float, Any]:
        """The value, its bound and the columns, which are None if no plan was found.

        With `size`, the search also stops once it is within the gap as a share of its plan's size.
        """
        highs = highspy.Highs()
        highs.silent()
        for name, value in options.items():
            highs.setOptionValue(name, value)
        names = list(dict.fromkeys([*self.rows, *self.limits]))
        rows = [self.rows[name] for name in names]
        lp = highspy.HighsLp()
        lp.num_col_, lp.num_row_ = len(costs), len(rows)
        lp.col_cost_, lp.col_lower_, lp.col_upper_ = costs, self.lower, self.upper
        lp.row_lower_, lp.row_upper_ = zip(
            *(self.limits.get(name, (0, 0)) for name in names), strict=True
        )
        lp.integrality_ = [highspy.HighsVarType(int(whole)) for whole in self.whole]
        lp.a_matrix_.format_ = highspy.MatrixFormat.kRowwise
        lp.a_matrix_.start_ = [0, *itertools.accumulate(map(len, rows))]
        lp.a_matrix_.index_ = [column for row in rows for column in row]
        lp.a_matrix_.value_ = [weight for row in rows for weight in row.values()]
        highs.passModel(lp)
        if size and options["mip_rel_gap"]:
            stop_within(highs, lambda columns: options["mip_rel_gap"] * size(columns))
        highs.run()
        status, info = highs.getModelStatus().name, highs.getInfo()
        if status == "kInfeasible":
            return INF, INF, None
        if status not in ("kOptimal", "kTimeLimit", "kInterrupt"):
            raise RuntimeError(f"HiGHS ended with {status}.")
        value, bound = info.objective_function_value, info.mip_dual_bound
        if not any(self.whole):
            bound = value if status == "kOptimal" else -INF
        if status != "kOptimal" and info.primal_solution_status != highspy.kSolutionStatusFeasible:
            return INF, bound, None
        return value, bound, np.array(highs.getSolution().col_value)


class Plant(NamedTuple):
    """A plant that may stand. `grown` is how far along its range it is, from 0 to 1."""

    site: int
    technology: str
    size: str
    stands: list[int]
    grown: list[int]


class Design:
    """What stands in each phase, as a list of columns for each thing, and what it costs."""

    def __init__(self, study: Table, places: Geography, programme: Programme) -> None:
        self.study, self.places, self.programme = study, places, programme
        phases = study.get("phases", {0: {"years": 1}})
        self.starts = sorted(map(int, phases))
        self.phases = [phases[name] for name in sorted(phases, key=int)]
        finance = study.get("finance", {})
        rate, life = finance.get("discount_rate", 0), finance.get("lifetime_years", 1)
        self.annuity = rate / (1 - (1 + rate) ** -life) if rate else 1 / life
        self.annuity *= 1 - finance.get("grant_share", 0)
        spans = itertools.pairwise([*self.starts, self.starts[-1] + self.phases[-1]["years"]])
        weights = [sum((1 + rate) ** (self.starts[0] - n) for n in range(*s)) for s in spans]
        self.weights = [weight / sum(weights) for weight in weights]
        self.capital: dict[int, float] = defaultdict(float)
        for p, phase in enumerate(self.phases):
            programme.limits["capital", p] = -INF, phase.get("max_capital", INF) / MONEY
        self.sites = self._places(study.get("sites", {}), places.candidates)
        self.depots = self._places(study.get("depots", {}), places.depots)
        self.plants: list[Plant] = []
        self._new_plants()
        self._existing_plants()
        self._connections: dict[Hashable, list[int]] = {}
        self._contracts: dict[Hashable, int] = {}

    def _lasting(
        self, capital: float, lower: float = 0, upper: float = 1, **kind: bool
    ) -> list[int]:
        """Something that never shrinks, and whose capital is spent in the phase that adds it."""
        columns = [self.programme.column(upper, lower=lower, **kind) for _ in self.phases]
        for before, after in itertools.pairwise(columns):
            self.programme.row([(before, 1), (after, -1)])
        for p, phase in enumerate(self.phases):
            price = capital * phase.get("capital_scale", 1)
            for column, sign in [(columns[p], 1), *([(columns[p - 1], -1)] if p else [])]:
                self.programme.rows["capital", p][column] += sign * price / MONEY
                self.capital[column] += sign * price * self.annuity * sum(self.weights[p:])
        return columns

    def _places(self, table: Table, rows: list[Table]) -> list[list[int]]:
        opened = [
            self._lasting(
                given(table, row, "capital_cost"),
                is_yes(table, row, "force_open"),
                not is_yes(table, row, "force_shut"),
                whole=True,
            )
            for row in rows
        ]
        self.programme.row([(place[-1], 1) for place in opened], upper=table.get("max_open", INF))
        return opened

    def _new_plants(self) -> None:
        technologies, add = self.study.get("plants", {}), self.programme.row
        for j, row in enumerate(self.places.candidates):
            scale, here = given(self.study["sites"], row, "capital_scale", 1), []
            for technology, sizes in technologies.items():
                rivals = []
                for size, keys in sizes.items():
                    if not matches(row, keys.get("sites", {})):
                        continue
                    capital, grown = keys.get("capital_cost", 0), []
                    stands = self._lasting(scale * capital, whole=True)
                    if "grows_to" in keys:
                        extra = sizes[keys["grows_to"]].get("capital_cost", 0) - capital
                        grown = self._lasting(scale * extra)
                        for share, built in zip(grown, stands, strict=True):
                            add([(share, 1), (built, -1)])
                    self.plants.append(Plant(j, technology, size, stands, grown))
                    rivals.append(stands)
                for p, opened in enumerate(self.sites[j]):
                    add([(opened, -1), *((stands[p], 1) for stands in rivals)])
                here += rivals
            for p, opened in enumerate(self.sites[j] if technologies else []):
                add([(opened, 1), *((stands[p], -1) for stands in here)])
        for technology, sizes in technologies.items():
            for size, keys in sizes.items():
                built = [(p.stands[-1], 1) for p in self.plants if p[1:3] == (technology, size)]
                add(built, upper=keys.get("max_count", INF))

    def _existing_plants(self) -> None:
        for row in self.places.existing:
            table = self.study["existing"]
            opens, closes = given(table, row, "opens", -INF), given(table, row, "closes", INF)
            alive = [opens <= start < closes or "phases" not in self.study for start in self.starts]
            kept = not is_yes(table, row, "may_close")
            stands = [self.programme.column(a, lower=a and kept, whole=True) for a in alive]
            for before, after in itertools.pairwise(itertools.compress(stands, alive)):
                self.programme.row([(after, 1), (before, -1)])
            self.plants.append(Plant(len(self.sites), "existing", "existing", stands, []))
            self.sites.append(stands)

    def connection(self, link: Hashable, capital: float) -> list[int]:
        if link not in self._connections:
            self._connections[link] = self._lasting(capital, whole=True)
        return self._connections[link]

    def may_buy(self, point: int, opened: int, phase: int) -> int:
        """The column that lets a supply point serve the place that the column `opened` opens."""
        most = given(self.study["supply"], self.places.supply[point], "max_buyers", INF)
        if most == INF:
            return opened
        if (point, opened) not in self._contracts:
            contract = self._contracts[point, opened] = self.programme.column(1, whole=True)
            self.programme.row([(contract, 1), (opened, -1)])
            self.programme.rows["buyers", point, phase][contract] = 1
            self.programme.limits["buyers", point, phase] = 0, most
        return self._contracts[point, opened]


class Running(NamedTuple):
    """A plant with the figures of one year. `largest` has those of the far end of its range."""

    plant: Plant
    keys: Table
    largest: Table
    inputs: list[Input]


class Year:
    """The flows of one phase of one future, and their cost, revenue and emissions by column."""

    def __init__(self, design: Design, future: Table, phase: int) -> None:
        self.design, self.places, self.programme = design, design.places, design.programme
        self.phase, keys = phase, design.phases[phase]
        self.study = study = with_set(design.study, future.get("set", {}), keys.get("set", {}))
        self.scale = {
            name: future.get(key, study.get(key, 1)) * keys.get(key, 1)
            for name in ("demand", "supply", "price")
            for key in [f"{name}_scale"]
        }
        seasons = study.get("seasons", {"year": list(DAYS)})
        self.seasons = [[month] for month in DAYS] if seasons == "months" else [*seasons.values()]
        self.cost: dict[int, float] = defaultdict(float)
        self.revenue: dict[int, float] = defaultdict(float)
        self.co2_t: dict[int, float] = defaultdict(float)
        self.lots = self.places.lots(study)
        self.offered_t = dict.fromkeys(study["feedstocks"], 0.0)
        for lot in itertools.chain.from_iterable(self.lots):
            self.offered_t[lot.feedstock] += lot.tonnes * self.scale["supply"]
        self.mass_share = study.get("depots", {}).get("mass_share", 1)
        self.running = [self._running(plant) for plant in design.plants]
        self.at_site: dict[int, list[Running]] = defaultdict(list)
        for running in self.running:
            self.at_site[running.plant.site].append(running)
        self.most_made = {good: self._most_made(good) for good in self.places.markets}

        self._supply()
        self._depots()
        self._sites()
        for running in self.running:
            self._plant(running)
        for good in self.places.markets:
            self._markets(good)
        for name in study.get("products", {}):
            self._leftovers(name)
            self._between_sites(name)
        carbon = study.get("carbon", {})
        for column, tonnes in self.co2_t.items():
            self.cost[column] += carbon.get("price_per_t", 0) * tonnes
        if (cap := keys.get("max_co2_t", carbon.get("max_t"))) is not None:
            self.programme.row(self.co2_t.items(), upper=cap)

    def enter(self, column: int, entries: Entries) -> None:
        """Puts a column in rows of this year. A balance counts what comes in as positive."""
        for name, weight in entries:
            self.programme.rows[self, name][column] += weight

    def limit(self, name: Hashable, lower: float = -INF, upper: float = INF) -> None:
        self.programme.limits[self, name] = lower, upper

    def flow(self, cost: float, entries: Entries, co2_kg: float = 0, upper: float = INF) -> int:
        column = self.programme.column(upper)
        self.enter(column, entries)
        self.cost[column] = cost
        if co2_kg:
            self.co2_t[column] = co2_kg / 1000
        return column

    def gate(self, name: Hashable, column: int, most: float) -> None:
        """Lets the row reach `most` where the column is 1, and otherwise holds it at 0."""
        self.enter(column, [(name, -most)])
        self.limit(name, upper=0)

    def _running(self, plant: Plant) -> Running:
        if plant.site >= len(self.places.candidates):
            keys = largest = existing_plant(self.study, self.places.sites[plant.site])
        else:
            sizes = self.study["plants"][plant.technology]
            keys = sizes[plant.size]
            largest = sizes[keys.get("grows_to", plant.size)]
        return Running(plant, keys, largest, inputs_of(self.study, keys))

    def _most_made(self, good: str) -> float:
        """The most of a good that all plants can make in a year, if distance is no object."""
        chain, made = Programme(), {}
        for name, tonnes in self.offered_t.items():
            chain.limits["feedstock", name] = 0, tonnes
        for name in self.places.markets:
            chain.limits["product", name] = 0, INF
        for number, running in enumerate(self.running):
            chain.limits[number] = 0, capacity(self.study, running.largest)
            for used in running.inputs:
                column, (name, state) = chain.column(), used.good
                made[column] = used.makes.get(good, 0)
                chain.rows[number][column] = used.rated
                if state == "product":
                    chain.rows["product", name][column] -= 1
                else:
                    raw_t = 1 / self.mass_share if state == "treated" else 1
                    chain.rows["feedstock", name][column] = raw_t
                for product, amount in used.makes.items():
                    chain.rows["product", product][column] += amount
        return -chain.minimise(-chain.vector(made), {})[0] if any(made.values()) else 0.0

    def _most_sent(self, site: int, good: str) -> float:
        """The most of a good that a site can send to markets in a year."""
        if good in self.places.to_sites and self._takers(site, good):
            return self.most_made[good]
        most: dict[str, float] = defaultdict(float)
        for plant, _, largest, inputs in self.at_site[site]:
            for used in (used for used in inputs if good in used.makes):
                units = capacity(self.study, largest) / used.rated if used.rated else INF
                most[plant.technology] = max(most[plant.technology], units * used.makes[good])
        return min(sum(most.values()), self.most_made[good])

    def _takers(self, site: int, product: str) -> list[int]:
        """The columns of the plants at a site that take or need a product."""
        return [
            plant.stands[self.phase]
            for plant, keys, _, inputs in self.at_site[site]
            if product in keys.get("needs_per_t", {})
            or any(used.good == (product, "product") for used in inputs)
        ]

    def _store(
        self, table: Table, row: Table, balances: list[Hashable], unit: str = "t"
    ) -> list[tuple[int, float]]:
        """One store for these balances. It gives each stock's column and the share that it loses.

        A shut place needs no rule: nothing reaches it, and the year is a cycle.
        """
        if (keys := table.get("storage")) is None or not balances:
            return []
        rent = given(keys, row, f"capacity_cost_per_{unit}_year")
        room = self.flow(
            rent, [], upper=given(keys, row, "max_t" if unit == "t" else "max_units", INF)
        )
        losses = []
        for s in range(len(self.seasons)):
            following = (s + 1) % len(self.seasons)
            months = len(self.seasons[following])
            left = (1 - given(keys, row, "loss_per_month")) ** months
            holding = months * given(keys, row, f"cost_per_{unit}_month")
            stocks = [self.flow(holding, [((b, s), -1), ((b, following), left)]) for b in balances]
            self.programme.row([(room, -1), *((stock, 1) for stock in stocks)])
            losses += [(stock, 1 - left) for stock in stocks]
        return losses

    def _supply(self) -> None:
        study, table = self.study, self.study["supply"]
        total_t = sum(self.offered_t.values())
        # The allowance keeps a share of 1 feasible after rounding.
        self.limit("collected", table.get("collect_share", 0) * total_t * (1 - 1e-12))
        for i, (row, lots) in enumerate(zip(self.places.supply, self.lots, strict=True)):
            self._store(table, row, [("lot", i, n) for n in range(len(lots))])
            for (n, lot), (s, months) in itertools.product(
                enumerate(lots), enumerate(self.seasons)
            ):
                harvest = study["feedstocks"][lot.feedstock].get("harvest_months", DAYS)
                share = days(set(months) & set(harvest)) / days(harvest)
                self.limit((("lot", i, n), s), -lot.tonnes * self.scale["supply"] * share)
        for name in study["feedstocks"]:
            for trip in self.places.direct[name]:
                self._haul(name, trip, "site")
            for trip in self.places.to_depots[name]:
                self._haul(name, trip, "depot")

    def _haul(self, name: str, trip: Trip, kind: str) -> None:
        """The flows of each lot of a feedstock from a supply point to a site or a depot."""
        study, i, end = self.study, trip.start, trip.end
        cost, co2_kg = trip.priced(haul_tariff(study, name), study)
        co2_kg += study["feedstocks"][name].get("co2_kg_per_t", 0)
        if kind == "depot":
            cost += given(study["depots"], self.places.depots[end], "cost_per_t")
            co2_kg += given(study["depots"], self.places.depots[end], "co2_kg_per_t")
            opened, state, arrives = self.design.depots[end], "treated", self.mass_share
        else:
            opened, state, arrives = self.design.sites[end], "raw", 1
        for n, lot in enumerate(self.lots[i]):
            if lot.feedstock != name:
                continue
            arc = "arc", i, n, kind, end
            allowed = self.design.may_buy(i, opened[self.phase], self.phase)
            self.gate(arc, allowed, lot.tonnes * self.scale["supply"])
            for s in range(len(self.seasons)):
                entries = [((("lot", i, n), s), -1), (((kind, end, Good(name, state)), s), arrives)]
                entries += [(arc, 1), ("collected", 1), (("intake", kind, end), 1)]
                entries += [(("treating", end, s), 1)] if kind == "depot" else []
                self.flow(cost + lot.price * self.scale["price"], entries, co2_kg)

    def _place(self, kind: str, number: int, table: Table, row: Table, opened: int) -> None:
        self.cost[opened] += given(table, row, "fixed_cost_per_year")
        all_t = sum(self.offered_t.values()) * max(1, self.mass_share)
        most_t = min(given(table, row, "max_intake_t", INF), all_t)
        self.gate(("intake", kind, number), opened, most_t)

    def _depots(self) -> None:
        study = self.study
        for d, row in enumerate(self.places.depots):
            table, opened = study["depots"], self.design.depots[d][self.phase]
            self._place("depot", d, table, row, opened)
            self._store(table, row, [("depot", d, Good(f, "treated")) for f in study["feedstocks"]])
            rate = given(table, row, "capacity_t", INF)
            for s, months in enumerate(self.seasons):
                most_t = min(rate * days(months) / 365, sum(self.offered_t.values()))
                self.gate(("treating", d, s), opened, most_t)
        for name, trips in self.places.onward.items():
            good = Good(name, "treated")
            for trip, s in itertools.product(trips, range(len(self.seasons))):
                cost, co2_kg = trip.priced(haul_tariff(study, name, onward=True), study)
                ends = [((("depot", trip.start, good), s), -1), ((("site", trip.end, good), s), 1)]
                self.flow(cost, [*ends, (("intake", "site", trip.end), 1)], co2_kg)

    def _sites(self) -> None:
        study = self.study
        states = ["raw", "treated"] if "depots" in study else ["raw"]
        for j, row in enumerate(self.places.sites):
            table = study["sites" if j < len(self.places.candidates) else "existing"]
            self._place("site", j, table, row, self.design.sites[j][self.phase])
            fuels = [("site", j, Good(f, state)) for f in study["feedstocks"] for state in states]
            self._store(table, row, fuels)
            if "plants" not in study and "existing" not in study:
                for balance in itertools.product(fuels, range(len(self.seasons))):
                    self.limit(balance, 0)

    def _plant(self, running: Running) -> None:
        (plant, keys, largest, inputs), study = running, self.study
        j, stands, scale = plant.site, plant.stands[self.phase], 1
        if j < len(self.places.candidates):
            scale = given(study["sites"], self.places.sites[j], "operating_scale", 1)
        yearly = keys.get("operating_cost_per_year", 0)
        self.cost[stands] += scale * yearly
        built = [(stands, capacity(study, keys))]
        if plant.grown:
            grown = plant.grown[self.phase]
            self.cost[grown] += scale * (largest.get("operating_cost_per_year", 0) - yearly)
            built.append((grown, capacity(study, largest) - capacity(study, keys)))
        for s, months in enumerate(self.seasons):
            uses = [(self._use(j, s, keys, used), used) for used in inputs]
            load = [(column, used.rated) for column, used in uses]
            room = [(column, -amount * days(months) / 365) for column, amount in built]
            self.programme.row(load + room)
            if least := keys.get("min_load"):
                self.programme.row(load + [(c, least * weight) for c, weight in room], 0, INF)
            for column, used in uses:
                if not used.rated:
                    self.programme.row([(column, 1), (stands, -self._most_of(used.good))])
            for name, limits in keys.get("blend", {}).items():
                self._blend(name, limits, uses)

    def _most_of(self, good: Good) -> float:
        if good.state == "product":
            return self.most_made[good.name]
        return self.offered_t[good.name] * (self.mass_share if good.state == "treated" else 1)

    def _use(self, j: int, s: int, keys: Table, used: Input) -> int:
        entries: list[tuple[Hashable, float]] = [((("site", j, used.good), s), -1)]
        for name, amount in used.makes.items():
            entries.append(((("site", j, Good(name, "product")), s), amount))
            if (share := self._unsold_share(name)) is not None:
                entries.append((("unsold", j, name), -share * amount))
        for name, amount in keys.get("needs_per_t", {}).items():
            entries.append(((("site", j, Good(name, "product")), s), -amount * used.tonnes))
        return self.flow(used.cost, entries, keys.get("co2_kg_per_t", 0) * used.tonnes)

    def _blend(self, name: str, limits: Table, uses: list[tuple[int, Input]]) -> None:
        is_good = name in self.study["feedstocks"] or name in self.study.get("products", {})
        values = [
            (column, float(used.good.name == name) if is_good else used.properties[name])
            for column, used in uses
        ]
        for side, sign in (("max", 1), ("min", -1)):
            if side in limits:
                self.programme.row([(c, sign * (value - limits[side])) for c, value in values])

    def _unsold_share(self, good: str) -> float | None:
        return self.study.get("products", {}).get(good, {}).get("max_unsold_share")

    def _leftovers(self, name: str) -> None:
        """What each site stores of a product, and what it leaves unsold or loses in store."""
        product = self.study["products"][name]
        for j, row in enumerate(self.places.sites):
            balance = "site", j, Good(name, "product")
            wasted = [(self.flow(0, [((balance, s), -1)]), 1.0) for s in range(len(self.seasons))]
            for column, share in wasted + self._store(product, row, [balance], "unit"):
                self.cost[column] += share * product.get("unsold_cost_per_unit", 0)
                if self._unsold_share(name) is not None:
                    self.enter(column, [(("unsold", j, name), share)])
                    self.limit(("unsold", j, name), upper=0)

    def _arrives(self, good: str, trip: Trip) -> float:
        return 1 - way_of(self.study, good).get("loss_per_km", 0) * trip.km

    def _send(self, good: str, trip: Trip, kind: str, most: float) -> list[int]:
        """A link's flow in each season. A connection, where one is needed, carries up to `most`."""
        way = way_of(self.study, good)
        cost, co2_kg = trip.priced(delivery_tariff(self.study, good), self.study)
        balance = "site", trip.start, Good(good, "product")
        flows = [self.flow(cost, [((balance, s), -1)], co2_kg) for s in range(len(self.seasons))]
        if capital := way.get("capital_cost", 0) + way.get("capital_cost_per_km", 0) * trip.km:
            built = self.design.connection((good, kind, trip.start, trip.end), capital)
            self.programme.row([(built[self.phase], -most), *((flow, 1) for flow in flows)])
        return flows

    def _markets(self, good: str) -> None:
        table, rows = markets_of(self.study, good), self.places.markets[good]
        unit, rate = ("mwh", "mw") if good == POWER else ("unit", "per_year")
        yearly = self.scale["demand"]
        yearly *= self.study.get("hours_per_year", 8000) if good == POWER else 1
        profile = table.get("profile", [1] * 12)
        weights = [sum(profile[m - 1] * DAYS[m] for m in months) for months in self.seasons]
        most, prices = [], []
        for m, row in enumerate(rows):
            least, limit = given(table, row, f"min_{rate}"), given(table, row, f"max_{rate}", INF)
            most.append(limit * yearly if limit < INF else INF)
            monthly = np.broadcast_to(given(table, row, f"price_per_{unit}"), 12)
            prices.append(
                [sum(monthly[n - 1] * DAYS[n] for n in ms) / days(ms) for ms in self.seasons]
            )
            penalty = given(table, row, f"shortfall_cost_per_{unit}", None)
            for s, weight in enumerate(weights):
                share = weight / sum(weights)
                self.limit(("least", good, m, s), least * yearly * share)
                self.limit(("most", good, m, s), upper=most[m] * share if limit < INF else INF)
                if penalty is not None:
                    self.flow(penalty, [(("least", good, m, s), 1)])
        most_sent = [self._most_sent(j, good) for j in range(len(self.places.sites))]
        for trip in self.places.to_markets[good]:
            m, arrives = trip.end, self._arrives(good, trip)
            if arrives <= 0 or not most_sent[trip.start]:
                continue
            avoided_t = given(table, rows[m], f"avoided_co2_kg_per_{unit}") / 1000
            flows = self._send(good, trip, "market", min(most_sent[trip.start], most[m] / arrives))
            for s, flow in enumerate(flows):
                self.enter(flow, [((side, good, m, s), arrives) for side in ("least", "most")])
                self.revenue[flow] = prices[m][s] * arrives
                self.co2_t[flow] -= avoided_t * arrives

    def _between_sites(self, name: str) -> None:
        takers = [self._takers(j, name) for j in range(len(self.places.sites))]
        trips = [
            trip
            for trip in self.places.to_sites.get(name, [])
            if takers[trip.end] and self._arrives(name, trip) > 0
        ]
        most, product = self.most_made[name], self.study["products"][name]
        losses = [loss for trip in trips if (loss := 1 - self._arrives(name, trip))]
        if losses and (product.get("unsold_cost_per_unit") or "max_unsold_share" in product):
            # Where it is dear to be rid of a product, it may pay to send it round until it is lost.
            most /= min(losses)
        for trip in trips:
            balance = "site", trip.end, Good(name, "product")
            flows = self._send(name, trip, "site", most)
            for s, flow in enumerate(flows):
                self.enter(flow, [((balance, s), self._arrives(name, trip))])
            self.programme.row(
                [*((flow, 1) for flow in flows), *((stands, -most) for stands in takers[trip.end])]
            )


class Model:
    """One design, and its years in each of these futures."""

    def __init__(self, study: Table, places: Geography, futures: list[Table]) -> None:
        self.programme = Programme()
        self.design = design = Design(study, places, self.programme)
        self.years = [[Year(design, f, p) for p in range(len(design.phases))] for f in futures]
        chances = np.array([future.get("probability", 1) for future in futures], float)
        self.chances = chances / chances.sum() if len(futures) > 1 else np.ones(1)
        # Under `regret` this is the greatest regret, and otherwise it plays no part.
        self.worst = self.programme.column(lower=-INF)
        self.cost = self._level("cost") + self.programme.vector(design.capital)
        self.revenue, self.co2_t = self._level("revenue"), self._level("co2_t")
        self.net_cost = self.cost - self.revenue

    def _level(self, account: str) -> Any:
        """By future and column, the weighted mean of an account over the phases."""
        by_year = [[self.programme.vector(getattr(y, account)) for y in ys] for ys in self.years]
        return np.einsum("fpc,p->fc", np.array(by_year), self.design.weights)

    def least_mean(self, options: Table) -> Solution:
        cost, revenue = self.chances @ self.cost, self.chances @ self.revenue

        # HiGHS's own gap is a share of the net cost, which would ask more than geoplan's does.
        def size(columns: Any) -> float:
            return max(abs(cost @ columns), revenue @ columns)

        return self._solution(*self.programme.minimise(cost - revenue, options, size))

    def least_regret(self, best_costs: list[float], options: Table) -> Solution:
        programme = self.programme
        for net_cost, best in zip(self.net_cost / MONEY, best_costs, strict=True):
            terms = [(column, net_cost[column]) for column in np.flatnonzero(net_cost).tolist()]
            programme.row([*terms, (self.worst, -1)], upper=best / MONEY)
        value, bound, columns = programme.minimise(programme.vector({self.worst: MONEY}), options)
        if columns is not None:
            # The futures that do not set the greatest regret have had no reason to run well.
            grown = [column for plant in self.design.plants for column in plant.grown]
            for column in [*np.flatnonzero(programme.whole), *grown]:
                programme.lower[column] = programme.upper[column] = columns[column]
                programme.whole[column] = False
            _, _, tidy = programme.minimise(self.chances @ self.net_cost, {})
            columns = columns if tidy is None else tidy
            value = float(max(self.net_cost @ columns - best_costs))
        solution = self._solution(value, bound, columns)
        solution.best_costs = best_costs
        return solution

    def _solution(self, value: float, bound: float, columns: Any) -> Solution:
        if columns is None:
            return Solution(value, bound)
        study, plants = self.design.study, {}
        for plant, keys, largest, _ in self.years[0][0].running:
            if (stands := columns[plant.stands].round()).any():
                rated = capacity(study, keys) * stands
                if plant.grown:
                    extra = capacity(study, largest) - capacity(study, keys)
                    rated += extra * columns[plant.grown]
                site = self.design.places.sites[plant.site]["id"]
                plants[site, plant.technology, plant.size] = rated.tolist()
        cost, revenue, co2_t = (
            float(self.chances @ account @ columns)
            for account in (self.cost, self.revenue, self.co2_t)
        )
        return Solution(value, bound, cost, revenue, co2_t, plants)


def solve(
    study: Table | Path,
    *,
    folder: Path = Path(),
    gap: float = 0.0,
    time_limit_s: float = INF,
    **highs_options: Any,
) -> Solution:
    """Solves a study file, or a study's keys whose paths start at `folder`.

    The study's own `[solver]` is ignored. The gap is a share of the greater of cost and revenue,
    or under `regret` of the futures' mean best cost. The time limit includes the building.
    """
    start = time.perf_counter()
    if isinstance(study, Path):
        study, folder = tomllib.loads(study.read_text(encoding="utf-8")), study.parent
    refuse_unread(study)
    places, futures = Geography(study, folder), list(study.get("futures", {"": {}}).values())

    def options(runs_left: int = 1) -> Table:
        seconds = max(start + time_limit_s - time.perf_counter(), 0) / runs_left
        # At the default tolerance, a plant that is a millionth built would show in an exact value.
        exact = {} if gap else {"mip_feasibility_tolerance": 1e-8}
        return {"mip_rel_gap": gap, "time_limit": seconds} | exact | highs_options

    if "futures" not in study or study.get("decision") == "expected":
        solution = Model(study, places, futures).least_mean(options())
    else:
        best_costs = []
        for done, future in enumerate(futures):
            own = Model(study, places, [future]).least_mean(options(len(futures) + 1 - done))
            if math.isinf(own.value):
                solution = Solution(INF, INF if own.bound == INF else 0)
                break
            best_costs.append(own.value)
        else:
            model, enough = Model(study, places, futures), gap * abs(float(np.mean(best_costs)))
            solution = model.least_regret(best_costs, options() | {"mip_abs_gap": enough or 1e-6})
    solution.seconds = time.perf_counter() - start
    return solution
