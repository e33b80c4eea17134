"""The keys of a network study."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from geoplan.domain.biomass import Feedstock, SupplySection
from geoplan.domain.exclusions import Exclusion
from geoplan.domain.finance import Finance
from geoplan.domain.haulage import Transport, Truck
from geoplan.study.schema import (
    Efficiency,
    FileSection,
    LayerSection,
    NonNegative,
    Positive,
    Quantity,
    Section,
    Share,
    SolverSection,
    Source,
    Study,
)


def _chosen(value: object) -> list[str] | str:
    if isinstance(value, str):
        return value
    if isinstance(value, list) and all(type(one) in (str, int) for one in value):
        return [str(one).strip() for one in value]
    raise ValueError(f"{value!r} names no features. Give a list of ids, or a column of yes and no")


Chosen = Annotated[list[str] | str, PlainValidator(_chosen)]


class NetworkSupply(SupplySection):
    """Where the biomass is. Each feedstock is given by `tonnes`, `hectares` or `area_share`."""

    collect_share: Share = 0.0
    """Least share of all supply that is collected."""


class Candidates(LayerSection):
    """Places that may be opened: a layer, or a grid."""

    path: Source | None = None
    """A GIS file, or a CSV or Excel table."""
    grid_km: Positive | None = None
    """Instead of `path`, the spacing of a grid over the study area."""
    area: FileSection | None = None
    """Polygons that the grid covers. Without them, the hull of the supply and the markets."""
    exclude: dict[str, Exclusion] = {}
    """Named layers of land where nothing opens."""
    max_road_km: Positive | None = None
    """Nothing opens farther than this from a road."""
    fixed_cost_per_year: Quantity = 0.0
    """Cost of being open."""
    max_intake_t: Quantity | None = None
    """Most that one place takes in a year."""
    max_open: Annotated[int, Field(ge=0)] | None = None
    """Most places that are open."""
    force_open: Chosen = []
    """Places that must open: a list of ids, or a column of yes and no."""
    force_shut: Chosen = []
    """Places that must not open, shaped like `force_open`."""

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.path is None) == (self.grid_km is None):
            raise ValueError("the places need one source. Give either path or grid_km")
        unused = set(LayerSection.model_fields) - {"path"} if self.path is None else {"area"}
        if unused := {key for key in unused if getattr(self, key)}:
            source = "grid_km" if self.path is None else "path"
            raise ValueError(f"{', '.join(sorted(unused))} cannot go with {source}. Remove it")
        return self

    def idle_keys(self) -> set[str]:
        return {"area"} if self.grid_km is None else set()


class Onward(Section):
    """Haulage from depots to sites. With no price of its own, it has that of `[transport]`."""

    cost_per_t_km: NonNegative | None = None
    """Cost of carrying a tonne one kilometre."""
    cost_per_t: NonNegative | None = None
    """Cost of each tonne carried, however far."""
    max_km: Positive | None = None
    """Longest haul. Without it, `transport.max_km`."""
    truck: Truck | None = None
    """Costs by the trip."""
    matrix: Source | None = None
    """A table of kilometres from depots to sites."""


class Depots(Candidates):
    """Places between supply and sites that bale, dry or pellet."""

    required: bool = False
    """Everything passes through a depot."""
    cost_per_t: Quantity = 0.0
    """Cost of treating a tonne of intake."""
    mass_share: Efficiency = 1.0
    """Share of the mass that remains."""
    energy_share: Annotated[float, Field(gt=0, le=2)] = 1.0
    """Share of the heating value that remains. Drying can raise it above 1."""
    density_t_per_m3: Positive | None = None
    """Bulk density of what leaves. Without it, that of the feedstock."""
    matrix: Source | None = None
    """A table of kilometres from supply points to depots."""
    transport: Onward = Onward()
    """Haulage from depots to sites."""


class Markets(LayerSection):
    """Where power is wanted."""

    min_mw: Quantity
    """Least power that each market gets."""
    max_mw: Quantity | None = None
    """Most power that each market takes."""
    shortfall_cost_per_mwh: Quantity | None = None
    """Price of demand left unmet. Without it, all demand must be met."""


class Transmission(Section):
    """Power lines from sites to markets. Without `matrix` or `length_km`, they are geodesics."""

    cost_per_mwh_km: NonNegative = 0.0
    """Cost of carrying a megawatt-hour one kilometre."""
    matrix: Source | None = None
    """A table of kilometres from sites to markets."""
    length_km: NonNegative | None = None
    """One length for every line."""
    max_km: Positive | None = None
    """Longest line."""

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.matrix is not None and self.length_km is not None:
            raise ValueError("both matrix and length_km give the lengths. Keep one of them")
        return self


class Plant(Section):
    """One size of one technology."""

    capacity_mw: Positive
    """Greatest output."""
    efficiency: Efficiency
    """Power made as a share of the fuel's heating value."""
    capital_cost: NonNegative = 0.0
    """Paid once."""
    operating_cost_per_year: NonNegative = 0.0
    """Paid each year, whatever the output."""
    operating_cost_per_mwh: NonNegative = 0.0
    """Paid on output."""
    min_load: Share = 0.0
    """Least output of a plant that is built, as a share of its capacity."""
    feedstocks: Annotated[list[str], Field(min_length=1)] | None = None
    """The feedstocks that it accepts. Without this, all."""


class Future(Section):
    """One way in which things may turn out. A scale left out is that of the study."""

    demand_scale: NonNegative | None = None
    """Replaces the study's `demand_scale`."""
    supply_scale: NonNegative | None = None
    """Replaces the study's `supply_scale`."""
    price_scale: NonNegative | None = None
    """Replaces the study's `price_scale`."""
    probability: Share | None = None
    """Weight in the mean cost. Give it for every future, or for none to weigh them equally."""


class NetworkSolver(SolverSection):
    """When the search stops."""

    gap: Share = 0.001
    """Stop once the plan is proven this close to the optimum, as a fraction."""


class NetworkStudy(Study):
    """What to build where, fed from where, at least yearly cost."""

    hours_per_year: Annotated[float, Field(gt=0, le=8784)] = 8000.0
    """Hours a year in which the plants run and the markets draw."""
    demand_scale: NonNegative = 1.0
    """Multiplies `min_mw` and `max_mw`."""
    supply_scale: NonNegative = 1.0
    """Multiplies the tonnes of supply."""
    price_scale: NonNegative = 1.0
    """Multiplies purchase prices."""
    decision: Literal["regret", "expected"] = "regret"
    """With futures: least greatest regret, or least mean cost."""
    plan_from: Source | None = None
    """An earlier results folder. Its plants, sites and depots are kept, and only flows adapt."""
    finance: Finance | None = None
    feedstocks: Annotated[dict[str, Feedstock], Field(min_length=1)] = {"biomass": Feedstock()}
    supply: NetworkSupply
    sites: Candidates
    depots: Depots | None = None
    markets: Markets | None = None
    plants: dict[str, Annotated[dict[str, Plant], Field(min_length=1)]] = {}
    transport: Transport = Transport()
    transmission: Transmission = Transmission()
    futures: dict[str, Future] = {}
    solver: NetworkSolver = NetworkSolver()

    @model_validator(mode="after")
    def _probabilities_add_up(self) -> Self:
        given = [f.probability for f in self.futures.values() if f.probability is not None]
        if given and len(given) < len(self.futures):
            raise ValueError("only some futures have a probability. Give it for all, or for none")
        if given and not math.isclose(sum(given), 1, abs_tol=0.0011):
            raise ValueError(f"the futures' probability adds up to {sum(given):g}. Make it 1")
        return self

    def idle_keys(self) -> set[str]:
        of_power = set() if self.plants else {"hours_per_year", "demand_scale", "transmission"}
        return of_power | (set() if self.futures else {"decision"})
