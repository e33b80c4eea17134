"""The keys at the top of a network study, and those of its futures, phases and carbon."""

import math
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    SerializerFunctionWrapHandler,
    field_validator,
    model_serializer,
    model_validator,
)

from geoplan.domain.finance import Finance
from geoplan.domain.periods import Seasons
from geoplan.network.schema import ranges
from geoplan.network.schema.markets import Markets, Product, ProductMarkets, Transmission
from geoplan.network.schema.modes import Mode
from geoplan.network.schema.places import (
    Depots,
    NetworkFeedstock,
    NetworkSupply,
    NetworkTransport,
    Sites,
    Storage,
)
from geoplan.network.schema.plan_from import PlanSource
from geoplan.network.schema.plants import Existing, Plant
from geoplan.study.ranges import (
    CARBON_PRICE,
    COUNT,
    GAP,
    HOURS_PER_YEAR,
    SCALE,
    Figure,
    price,
    ratio,
    unchecked,
    usual,
)
from geoplan.study.schema import NonNegative, Section, Share, SolverSection, Study

_LONGEST_HORIZON_YEARS = 200


def _dearest_plant(f: Figure) -> float:
    """The capital that building the dearest plant at every site would take."""
    costs = [f[f"{key}.capital_cost"] for key in f.study.plant_sections if key != "existing"]
    return float(max(costs, default=0) * f["total.sites"])


def _cheapest_plant(f: Figure) -> float:
    plants = [key for key in f.study.plant_sections if key != "existing"]
    return float(min((f[f"{key}.capital_cost"] for key in plants), default=0))


_BUDGET = (
    ratio(
        "money",
        0.02,
        math.inf,
        _cheapest_plant,
        "{given} is {percent}% of the cheapest plant's cost",
    ),
    ratio(
        "money", 0, 30, _dearest_plant, "{given} is {ratio} times the cost of a plant at every site"
    ),
)


class NetworkFinance(Finance):
    """How capital becomes a yearly cost. The keys of tax and debt appraise the plan, and do not
    change it."""

    grant_share: Annotated[Share, usual("share", 0.01, 1)] = 0.0
    """Share of all capital that someone else pays. `max_capital` is on the capital before it."""
    tax_rate: Annotated[Share, Field(lt=1), usual("share", 0.01, 1)] = 0.0
    """Share of each site's earnings, less interest and depreciation, that is paid as tax. Losses
    are carried forward."""
    depreciation_years: Annotated[int | None, Field(ge=1), usual("years", 1, 100)] = None
    """Years over which the capital after the grant is written off against tax, in equal parts.
    Without it, the whole years of `lifetime_years`."""
    debt_share: Annotated[Share, usual("share", 0.01, 1)] = 0.0
    """Share of the capital after the grant that is borrowed."""
    interest_rate: Annotated[
        Annotated[Share, Field(lt=1)] | None, usual("share/year", 0.002, 0.4)
    ] = None
    """Yearly interest on the debt, as a fraction and without inflation."""
    debt_years: Annotated[int | None, Field(ge=1), usual("years", 1, 100)] = None
    """Years over which the debt is repaid, in level yearly sums. Without it, the whole years of
    `lifetime_years`."""

    @model_validator(mode="after")
    def _debt_has_its_terms(self) -> Self:
        if self.debt_share and self.interest_rate is None:
            raise ValueError(
                "debt_share needs interest_rate. Add the yearly interest on the debt, such as 0.06"
            )
        if self.debt_years and self.debt_years > self.whole_life:
            raise ValueError(
                f"debt_years is {self.debt_years}, so the debt outlasts the plant, whose "
                f"lifetime_years is {self.lifetime_years:g}. Give at most {self.whole_life}"
            )
        return self

    @property
    def whole_life(self) -> int:
        return max(int(self.lifetime_years), 1)

    def idle_keys(self) -> set[str]:
        idle = set() if self.tax_rate else {"depreciation_years"}
        return idle | (set() if self.debt_share else {"debt_years"})


class Future(Section):
    """One way in which things may turn out. A scale left out is that of the study."""

    demand_scale: Annotated[NonNegative | None, ranges.CHANGE] = None
    """Replaces the study's `demand_scale`."""
    supply_scale: Annotated[NonNegative | None, ranges.CHANGE] = None
    """Replaces the study's `supply_scale`."""
    price_scale: Annotated[NonNegative | None, ranges.CHANGE] = None
    """Replaces the study's `price_scale`."""
    probability: Annotated[
        Share | None, unchecked("share", "The probabilities must add up to 1.")
    ] = None
    """Weight in the mean cost. Give it for every future, or for none to weigh them equally."""
    set: dict[str, Any] = {}
    """Figures of operation that differ in this future, by dotted key as for `--set`:
    `{ "supply.tonnes.straw" = "dry_year" }`. They apply before a phase's, and before the scales."""


class Phase(Section):
    """The years from NAME, a year, until the next phase. What is built in one stays."""

    years: Annotated[int | None, Field(ge=1), usual("years", 1, 100)] = None
    """How long the last phase lasts."""
    demand_scale: Annotated[NonNegative, ranges.CHANGE] = 1.0
    """Multiplies the study's or the future's `demand_scale`."""
    supply_scale: Annotated[NonNegative, ranges.CHANGE] = 1.0
    """Multiplies the study's or the future's `supply_scale`."""
    price_scale: Annotated[NonNegative, ranges.CHANGE] = 1.0
    """Multiplies the study's or the future's `price_scale`."""
    capital_scale: Annotated[NonNegative, ranges.CHANGE] = 1.0
    """Multiplies the capital cost of what is built in this phase."""
    max_capital: Annotated[NonNegative | None, price("money", 1e5, 1e13), _BUDGET] = None
    """Most capital that is spent in this phase, at its prices and before any grant."""
    max_co2_t: Annotated[float | None, ranges.CO2_CAP] = None
    """Cap on each year's net emissions, in place of `carbon.max_t`."""
    set: dict[str, Any] = {}
    """Figures of operation that differ in this phase only, by dotted key as for `--set`:
    `{ "markets.price_per_mwh" = 140 }`."""


class Carbon(Section):
    """What is done about net emissions. The keys with `co2` in other tables count them."""

    price_per_t: Annotated[float, CARBON_PRICE] = 0.0
    """Paid on each tonne of net emissions, and earned where they are negative."""
    max_t: Annotated[float | None, ranges.CO2_CAP] = None
    """Cap on net emissions, in every year and future. It may be negative."""
    front: Annotated[int | None, Field(ge=2, le=100), COUNT] = None
    """Number of plans from the cheapest to the cleanest, under evenly spaced caps."""


class Alternatives(Section):
    """Further plans that cost nearly as little, at other sites."""

    count: Annotated[int, Field(ge=1, le=100), COUNT]
    """How many to find."""
    within: Annotated[Share, GAP] = 0.01
    """How much more each may cost than the best, as a fraction, measured as the gap is."""


class NetworkSolver(SolverSection):
    """Which solver runs, and when it stops."""

    gap: Annotated[Share, GAP] = 0.001
    """Stop once the plan is proven this close to the optimum, as a fraction."""


class NetworkStudy(Study):
    """What to build where, fed from where, at least yearly net cost."""

    hours_per_year: Annotated[float, Field(gt=0, le=8784), HOURS_PER_YEAR] = 8000.0
    """Hours a year in which the plants run and the markets draw."""
    demand_scale: Annotated[NonNegative, SCALE] = 1.0
    """Multiplies every market's least and greatest amount."""
    supply_scale: Annotated[NonNegative, ranges.CHANGE] = 1.0
    """Multiplies the tonnes of supply."""
    price_scale: Annotated[NonNegative, ranges.CHANGE] = 1.0
    """Multiplies purchase prices, gate fees too."""
    decision: Literal["regret", "expected"] = "regret"
    """With futures: least greatest regret, or least mean net cost."""
    plan_from: PlanSource | None = None
    """A plan to run instead of choosing one. It is a layer of plants, with the keys of any layer.
    Its features have `technology` and `size`, and may have `site_id`, `built_in` and a capacity.
    Or write `plan_from = "FOLDER"` for the whole design of earlier results, or in Python give a
    `Result`. See [A plan of your own](own-plan.md)."""
    plan_from_then: Literal["keep", "extend"] = "keep"
    """With `"keep"`, only the plants of `plan_from` are built. With `"extend"`, more may be."""
    seasons: Seasons | None = None
    """`"months"`, or a table of named lists of consecutive months, in order, that cover the year
    once."""
    finance: NetworkFinance | None = None
    feedstocks: Annotated[dict[str, NetworkFeedstock], Field(min_length=1)] = {
        "biomass": NetworkFeedstock()
    }
    supply: NetworkSupply
    sites: Sites | None = None
    existing: Existing | None = None
    depots: Depots | None = None
    markets: Markets | None = None
    products: dict[str, Product] = {}
    plants: dict[str, Annotated[dict[str, Plant], Field(min_length=1)]] = {}
    transport: NetworkTransport = NetworkTransport()
    transmission: Transmission = Transmission()
    modes: dict[str, Mode] = {}
    futures: dict[str, Future] = {}
    phases: dict[str, Phase] = {}
    carbon: Carbon | None = None
    alternatives: Alternatives | None = None
    solver: NetworkSolver = NetworkSolver()

    TOTALS = ranges.TOTALS

    @field_validator("phases", mode="before")
    @classmethod
    def _years_as_names(cls, phases: Any) -> Any:
        return {str(k): v for k, v in phases.items()} if isinstance(phases, dict) else phases

    @field_validator("phases")
    @classmethod
    def _phases_follow_each_other(cls, phases: dict[str, Phase]) -> dict[str, Phase]:
        for name in phases:
            if not (name.isascii() and name.isdigit()):
                raise ValueError(
                    f"{name} is not a year. Name each phase by its first year, as in [phases.2030]"
                )
        for (name, phase), (following, _) in pairwise(phases.items()):
            years = int(following) - int(name)
            if years <= 0:
                raise ValueError(
                    f"{following} comes after {name}. List the phases in order, the earliest first"
                )
            if phase.years not in (None, years):
                raise ValueError(
                    f"{name} has years = {phase.years}, but lasts until {following}. "
                    "Give years only in the last phase"
                )
        if phases:
            first, last = next(iter(phases)), next(reversed(phases))
            if (length := phases[last].years) is None:
                raise ValueError(f"the last phase has no end. Add years to [phases.{last}]")
            if (horizon := int(last) + length - int(first)) > _LONGEST_HORIZON_YEARS:
                raise ValueError(
                    f"the phases span {horizon:,} years. Check their names, and give years as "
                    "the last one's length, such as 10"
                )
        return phases

    @model_validator(mode="after")
    def _probabilities_add_up(self) -> Self:
        given = [f.probability for f in self.futures.values() if f.probability is not None]
        if given and len(given) < len(self.futures):
            raise ValueError("only some futures have a probability. Give it for all, or for none")
        if given and not math.isclose(sum(given), 1, abs_tol=0.0011):
            raise ValueError(f"the futures' probability adds up to {sum(given):g}. Make it 1")
        return self

    @model_serializer(mode="wrap")
    def _without_meaningful_defaults(self, dump: SerializerFunctionWrapHandler) -> Any:
        """Where a key's presence has a meaning, it is dumped exactly if it is given.

        A stored study has every other default written out, and a sweep's digest has none.
        """
        keys = dump(self)
        for name, product in keys.get("products", {}).items():
            if name in self.moving_products:
                product.setdefault("transport", {})
            elif name in self.taken_products:
                product.pop("transport", None)
        if self.existing and self.existing.like and "existing" in keys:
            for key in Plant.model_fields:
                if key in self.existing.inherited_keys:
                    keys["existing"].pop(key, None)
                elif (value := getattr(self.existing, key)) is not None:
                    keys["existing"].setdefault(key, value)
        return keys

    def idle_keys(self) -> set[str]:
        idle = self.supply.idle_feedstock_keys(self.feedstocks)
        idle |= set() if self.makes_power else {"hours_per_year"}
        if not any(one.density_t_per_m3 for one in [*self.feedstocks.values(), self.depots] if one):
            idle.add("*.truck.volume_m3")
        idle |= {
            f"products.{name}.transport"
            for name, one in self.products.items()
            if not one.markets and name not in self.moving_products
        }
        if self.transport.matrix is not None and not (self.depots or self.products or self.modes):
            idle.add("transport.tortuosity")
        idle |= {"plan_from_then"} if self.plan_from is None else set()
        return idle | (set() if self.futures else {"decision"})

    def unit_of(self, name: str) -> str:
        return (
            self.products[name].unit if name in self.products else "t" * (name in self.feedstocks)
        )

    @property
    def plant_sections(self) -> dict[str, Plant | Existing]:
        """Each table that describes plants, by its dotted name."""
        sections: dict[str, Plant | Existing] = {
            f"plants.{technology}.{size}": plant
            for technology, sizes in self.plants.items()
            for size, plant in sizes.items()
        }
        return sections | ({"existing": self.existing} if self.existing else {})

    @property
    def market_sections(self) -> dict[str, Markets | ProductMarkets]:
        """Each table of markets, by its dotted name: power's, then each product's."""
        sections: dict[str, Markets | ProductMarkets | None] = {"markets": self.markets}
        sections |= {f"products.{name}.markets": one.markets for name, one in self.products.items()}
        return {name: section for name, section in sections.items() if section}

    @property
    def storage_sections(self) -> dict[str, Storage]:
        """The storage that is allowed, by the name of the table that holds it."""
        tables = {name: getattr(self, name) for name in ("supply", "depots", "sites", "existing")}
        return {name: table.storage for name, table in tables.items() if table and table.storage}

    @property
    def taken_products(self) -> list[str]:
        """Those that some plant takes or needs."""
        plants = self.plant_sections.values()
        named = {name for plant in plants for name in plant.feedstocks or ()} - {*self.feedstocks}
        named |= {name for plant in plants for name, units in plant.needs_per_t.items() if units}
        return [name for name in self.products if name in named]

    @property
    def moving_products(self) -> list[str]:
        """Those that may move from one site to another."""
        products = self.products
        return [n for n in self.taken_products if "transport" in products[n].model_fields_set]

    @property
    def makes_power(self) -> bool:
        plants = self.plant_sections.values()
        return any(plant.capacity_mw is not None or plant.efficiency for plant in plants)

    @property
    def sells(self) -> bool:
        """Whether some market has a price."""
        priced = any(one.markets and one.markets.price_per_unit for one in self.products.values())
        return priced or bool(self.markets and self.markets.price_per_mwh is not None)

    @property
    def has_emission_factors(self) -> bool:
        sections = [
            *self.feedstocks.values(),
            *self.plant_sections.values(),
            *self.market_sections.values(),
            *(product.transport for product in self.products.values()),
            *((self.depots, self.depots.transport) if self.depots else ()),
            *self.modes.values(),
            self.transport,
        ]
        return any("co2_kg" in key and value for section in sections for key, value in section)

    @property
    def counts_carbon(self) -> bool:
        capped = any(phase.max_co2_t is not None for phase in self.phases.values())
        return capped or self.carbon is not None or self.has_emission_factors
