"""Which keys of a study hold for one good on one leg, and what its trips then cost."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from geoplan.domain import haulage
from geoplan.domain.distances import MatrixSection
from geoplan.domain.haulage import PRICE_KEYS, RoadSource, Tariff, Truck
from geoplan.network.inputs.trips import Trips
from geoplan.network.problem import POWER, LegName
from geoplan.network.schema import NetworkStudy
from geoplan.network.schema.markets import ProductTransport, Transmission
from geoplan.network.schema.places import NetworkTransport, Onward
from gisdata.geodesy import Floats

FEEDSTOCK_LEGS = ("direct", "inbound", "onward")


@dataclass(frozen=True)
class UnitPrice:
    """What it costs to send one unit, by road or along a line. Equal prices compare as equal."""

    per_unit: float
    per_unit_km: float
    truck: Truck | None = None
    density_t_per_m3: float | None = None
    """Given only where the truck is full before it reaches its payload."""

    def cost(self, trips: Trips, *, with_fixed_part: bool = True) -> Floats:
        """Of each trip as one drive. It is infinite where there is no route."""
        per_unit = self.per_unit if with_fixed_part else 0.0
        tariff = Tariff(cost_per_t=per_unit, cost_per_t_km=self.per_unit_km, truck=self.truck)
        return haulage.haul_cost_per_t(tariff, trips.km, trips.hours, self.density_t_per_m3)


def study_legs(study: NetworkStudy) -> list[tuple[LegName, int]]:
    """Each leg and good that the study has, in the order of `ENDS` and then of the goods."""
    hauls: list[LegName] = [] if study.depots and study.depots.required else ["direct"]
    hauls += ["inbound", "onward"] if study.depots else []
    legs = [(leg, good) for leg in hauls for good in range(len(study.feedstocks))]
    products, moving = list(enumerate(study.products.items(), POWER + 1)), study.moving_products
    legs += [("transfer", good) for good, (name, _) in products if name in moving]
    legs += [("delivery", POWER)] if study.markets else []
    return legs + [("delivery", good) for good, (_, product) in products if product.markets]


def good_name(study: NetworkStudy, leg: LegName, good: int) -> str:
    return [*study.feedstocks][good] if leg in FEEDSTOCK_LEGS else ["power", *study.products][good]


def end_layers(study: NetworkStudy, leg: LegName, good: int) -> tuple[str, str]:
    """The names of the layers between which the leg runs."""
    if leg == "delivery":
        name = good_name(study, leg, good)
        return "sites", "markets" if good == POWER else f"products.{name}.markets"
    return {
        "direct": ("supply", "sites"),
        "inbound": ("supply", "depots"),
        "onward": ("depots", "sites"),
        "transfer": ("sites", "sites"),
    }[leg]


def distance_section(study: NetworkStudy, leg: LegName, good: int) -> tuple[str, MatrixSection]:
    """The table that may give the leg a matrix or a network of its own, with its dotted name."""
    if leg not in FEEDSTOCK_LEGS:
        key = f"products.{good_name(study, leg, good)}.transport"
        return "transmission" if good == POWER else key, product_transport(study, good)
    if leg == "direct" or study.depots is None:
        return "transport", study.transport
    if leg == "inbound":
        return "depots", study.depots
    return "depots.transport", study.depots.transport


def product_transport(study: NetworkStudy, good: int) -> Transmission | ProductTransport:
    if good == POWER:
        return study.transmission
    return study.products[good_name(study, "delivery", good)].transport


def feedstock_transport(study: NetworkStudy, leg: LegName, good: int) -> NetworkTransport:
    """`[transport]` as it holds for a feedstock on a leg."""
    transport = study.transport
    if own := [*study.feedstocks.values()][good].transport:
        transport = transport.model_copy(update=own.model_dump(exclude_none=True))
    if leg == "onward" and study.depots:
        return onward_transport(transport, study.depots.transport)
    return transport


def onward_transport(first: NetworkTransport, own: Onward) -> NetworkTransport:
    """`[transport]` as it holds from depots to sites."""
    keys: dict[str, Any] = {"max_km": own.max_km or first.max_km}
    if PRICE_KEYS & own.changed_keys():
        keys |= {"cost_per_t_km": own.cost_per_t_km or 0.0, "cost_per_t": own.cost_per_t or 0.0}
        keys["truck"] = own.truck
    if own.co2_kg_per_t_km is not None:
        keys["co2_kg_per_t_km"] = own.co2_kg_per_t_km
    if own.roads is not None:
        keys |= {key: getattr(own, key) for key in RoadSource.model_fields}
        keys["max_hours"] = None  # It limits a drive, and this network is for trains or boats.
    return first.model_copy(update=keys)


def unit_price(study: NetworkStudy, leg: LegName, good: int) -> UnitPrice:
    if leg not in FEEDSTOCK_LEGS:
        way = product_transport(study, good)
        if isinstance(way, Transmission):
            return UnitPrice(0.0, way.cost_per_mwh_km)
        return UnitPrice(way.cost_per_unit, way.cost_per_unit_km)
    tariff = feedstock_transport(study, leg, good)
    density, truck = [*study.feedstocks.values()][good].density_t_per_m3, tariff.truck
    if leg == "onward" and study.depots:
        density = study.depots.density_t_per_m3 or density
    if truck is None or haulage.load_t(truck, density) == truck.payload_t:
        density = None
    return UnitPrice(tariff.cost_per_t, tariff.cost_per_t_km, truck, density)


def co2_t_per_km(study: NetworkStudy, leg: LegName, good: int) -> float:
    """Emitted in sending one unit a kilometre, by road or along a line."""
    if leg in FEEDSTOCK_LEGS:
        return feedstock_transport(study, leg, good).co2_kg_per_t_km / 1000
    way = product_transport(study, good)
    return 0.0 if isinstance(way, Transmission) else way.co2_kg_per_unit_km / 1000


def routed_km(trips: Trips) -> Floats:
    """The kilometres, with 0 where there is no route."""
    return np.where(np.isfinite(trips.km), trips.km, 0.0)
