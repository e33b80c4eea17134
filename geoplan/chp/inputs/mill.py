"""Fuel from one mill of a supply layer."""

from collections.abc import Mapping

from geoplan.chp.inputs.origin import Origin
from geoplan.chp.schema import Fuel, Mill
from geoplan.core.monitor import Monitor
from geoplan.domain.biomass import Supply, read_supply, refuse_steps
from gisdata.errors import InputError, Problem, listing, suggest
from gisdata.layers import Layer
from gisdata.reading.names import fold


def read_mill(section: Mill, fuels: Mapping[str, Fuel], monitor: Monitor) -> Origin:
    refuse_steps(section, "the chp model has one price for each fuel")
    mill = section.mill and section.mill.strip()
    narrowed = _narrowed(section, mill)
    try:
        supply = read_supply(narrowed, _supplied(narrowed, fuels), monitor)
    except InputError:
        # A wrong name is a fault of supply.mill, and not of a filter that the study does not have.
        if narrowed is not section and (whole := _survey(section, fuels)):
            _row(whole.layer, mill)
        raise
    layer, row = supply.layer, _row(supply.layer, mill)
    return Origin(
        key="supply",
        id=layer.ids[row],
        label=layer.labels[row] if layer.labels else None,
        point=None if layer.points is None else tuple(layer.points[row]),
        tonnes=dict(zip(supply.feedstocks, supply.tonnes[row].tolist(), strict=True)),
        price_per_t=dict(zip(supply.feedstocks, supply.price_per_t[row].tolist(), strict=True)),
        layer=layer,
    )


def _narrowed(section: Mill, mill: str | None) -> Mill:
    """Faults in the other mills' rows are no concern of this study."""
    column = section.id
    if not mill or not isinstance(column, str) or column in section.filter or section.cell_km:
        return section
    return section.model_copy(update={"filter": {**section.filter, column: mill}})


def _survey(section: Mill, fuels: Mapping[str, Fuel]) -> Supply | None:
    """The layer with a tonne for each row that it has, whatever its amounts hold."""
    keys: dict[str, object] = dict.fromkeys(("hectares", "area_share", "classes", "price_per_t"))
    keys |= {"tonnes": dict.fromkeys(fuels, 1.0), "unit": "t", "dry": False, "price_basis": None}
    try:
        return read_supply(section.model_copy(update=keys), fuels, Monitor())
    except InputError:
        return None  # the reading proper reports it


def _row(layer: Layer, mill: str | None) -> int:
    if not mill:
        if len(layer) == 1:
            return 0
        fault = f"a plant stands at one mill, and {len(layer):,} are given: {listing(layer.names)}"
        remedy = "Name one with supply.mill, or leave one with supply.filter"
        raise InputError(Problem("supply", fault, remedy))
    if (row := layer.index(mill)) is not None:
        return row
    labels = zip(layer.ids, layer.labels or (), strict=False)
    meant = [f"'{id}'" for id, label in labels if fold(label) == fold(mill)]
    remedy = (
        f"That is a label. Give its id: {listing(meant)}" if meant else suggest(mill, layer.ids)
    )
    raise InputError(Problem("supply.mill", f"{layer.source} has no id '{mill}'", remedy))


def _supplied(section: Mill, fuels: Mapping[str, Fuel]) -> Mapping[str, Fuel]:
    """The fuels that the mill gives: those that it names, and those with no other source."""
    measures = (section.tonnes, section.hectares, section.area_share, section.classes)
    named = {name for measure in measures if isinstance(measure, dict) for name in measure}
    if named - set(fuels):
        return fuels  # so that the fault offers every name
    unsourced = {name for name, fuel in fuels.items() if fuel.available is None}
    if section.feedstock and not named and (rows := _survey(section, fuels)):
        listed = zip(rows.feedstocks, rows.tonnes.T, strict=True)
        named = unsourced | {name for name, tonnes in listed if tonnes.any()}
    return {name: fuel for name, fuel in fuels.items() if name in (named or unsourced)} or fuels
