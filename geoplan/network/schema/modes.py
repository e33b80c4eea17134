"""The keys of railways and waterways that trips by road may use for a part of their way."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from geoplan.domain.distances import MatrixSection
from geoplan.domain.haulage import TORTUOSITY, RoadSource, check_one_source
from geoplan.network.schema.places import NETWORK_KEYS
from geoplan.study.ranges import BUFFER, price, usual
from geoplan.study.schema import LayerSection, NonNegative, Positive, Source


class Terminals(LayerSection):
    """Where loads change between the road and this mode."""


class Mode(MatrixSection, RoadSource):
    """Rail or water. A trip goes by road to a terminal, by this mode to another, and by road to its
    end, wherever that costs less to haul than the road alone."""

    terminals: Terminals
    max_access_km: Annotated[Positive, BUFFER] = 2.0
    """Greatest distance of a terminal from the lines in `roads`."""
    matrix: Source | None = None
    """A table of distances between terminals."""
    tortuosity: Annotated[float | None, Field(ge=1), TORTUOSITY] = None
    """Multiplies straight distances. It defaults to that of `[transport]`."""
    carries: Annotated[list[str], Field(min_length=1)] | None = None
    """The feedstocks and products that it takes. Without this, all that are in tonnes."""
    cost_per_t_km: Annotated[NonNegative, price("money/t km", 0.002, 0.3)] = 0.0
    """Cost of carrying a tonne one kilometre."""
    transfer_cost_per_t: Annotated[NonNegative, price("money/t", 0.1, 50)] = 0.0
    """Paid at each of the two terminals."""
    co2_kg_per_t_km: Annotated[NonNegative, usual("kg CO₂/t km", 0.001, 0.5)] = 0.0
    """Emitted in carrying a tonne one kilometre."""

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        check_one_source(self.roads, self.matrix)
        return self

    def idle_keys(self) -> set[str]:
        return NETWORK_KEYS if self.roads is None else set()
