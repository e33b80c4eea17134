"""Rules that join a study's keys of distances, tariffs and modes to each other."""

from geoplan.core.monitor import Monitor
from geoplan.domain.distances import MatrixSection
from geoplan.domain.haulage import ROUTING_KEYS, RoadSource, straight_kmh
from geoplan.network.inputs import modes, tariffs
from geoplan.network.schema import NetworkStudy
from geoplan.network.schema.modes import Mode
from geoplan.network.schema.places import NETWORK_KEYS
from gisdata.errors import Problems, listing, suggest


def check_transport(study: NetworkStudy, problems: Problems, monitor: Monitor) -> None:
    """Add the faults to `problems`, and warn of keys that have no effect."""
    _check_distances(study, problems)
    for name, mode in study.modes.items():
        _check_mode_keys(f"modes.{name}", mode, problems)
        if _check_carried(study, f"modes.{name}", mode, problems):
            _check_mode_legs(study, f"modes.{name}", mode, problems, monitor)
    _warn_of_idle_keys(study, monitor)
    _warn_of_assumed_speed(study, monitor)


def _check_distances(study: NetworkStudy, problems: Problems) -> None:
    transport, depots = study.transport, study.depots
    for name, section in (("sites", study.sites), ("depots", depots)):
        if section and section.max_road_km and transport.roads is None:
            problems.add(f"{name}.max_road_km", "the study has no roads", "Add transport.roads")
    hauls: dict[str, MatrixSection] = {"depots": depots} if depots else {}
    if depots and depots.transport.roads is None:
        hauls["depots.transport"] = depots.transport
    for name, product in study.products.items():
        if product.transport.by == "road" and product.transport.needs_distances:
            hauls[f"products.{name}.transport"] = product.transport
    for name, haul in hauls.items():
        if transport.matrix is not None and haul.matrix is None:
            fault = "transport.matrix gives only the leg from supply to sites"
            problems.add(f"{name}.matrix", fault, "Give each leg its own table")


def _check_mode_keys(key: str, mode: Mode, problems: Problems) -> None:
    changed = mode.changed_keys()
    speeds = changed & {"speeds_kmh", "ferries"}
    if mode.columns and mode.roads is not None:
        named = mode.columns.model_dump(by_alias=True, exclude_none=True)
        speeds |= {f"columns.{name}" for name in named if name != "oneway"}
    for name in sorted(speeds):
        fault = "this is for trucks on roads, and a mode takes the shortest way along its lines"
        problems.add(f"{key}.{name}", fault, f"Remove it, and choose the lines with {key}.filter")
    if mode.roads is None:
        used = set() if mode.matrix is None else {"encoding"}
        for name in sorted((changed & NETWORK_KEYS) - speeds - used):
            fault = "this describes the mode's lines, and it has none"
            problems.add(f"{key}.{name}", fault, f"Add {key}.roads, or remove it")
    if mode.matrix is not None and mode.tortuosity is not None:
        fault = f"this multiplies straight distances, and {key}.matrix gives them all"
        problems.add(f"{key}.tortuosity", fault, "Remove it")


def _check_carried(study: NetworkStudy, key: str, mode: Mode, problems: Problems) -> bool:
    """Whether the mode can take everything that `carries` names."""
    found, key = len(problems.found), f"{key}.carries"
    travelling = {tariffs.good_name(study, *leg) for leg in tariffs.study_legs(study)}
    for name in mode.carries or ():
        if name in study.feedstocks:
            continue
        product, table = study.products.get(name), f"products.{name}"
        if name == "power":
            problems.add(key, "a mode carries tonnes, and power goes by line", "Remove it here")
        elif product is None:
            remedy = suggest(name, [*study.feedstocks, *study.products])
            problems.add(key, f"there is no feedstock or product {name}", remedy)
        elif product.unit != "t":
            fault = f"a mode carries tonnes, and the unit of {name} is {product.unit}"
            problems.add(
                key, fault, f'Give it in tonnes with {table}.unit = "t", or remove it here'
            )
        elif product.transport.by != "road":
            remedy = f'Set {table}.transport.by = "road", or remove it here'
            problems.add(key, f"{name} goes by line, and a mode serves only trips by road", remedy)
        elif name not in travelling:
            fault = f"{name} goes to no market and to no other site"
            remedy = f"Add [{table}.markets] or [{table}.transport], or remove it here"
            problems.add(key, fault, remedy)
    return len(problems.found) == found


def _check_mode_legs(
    study: NetworkStudy, key: str, mode: Mode, problems: Problems, monitor: Monitor
) -> None:
    """A leg with a table or a network of its own has no distances to the terminals."""
    sources: dict[str, set[str | None]] = {}
    for leg, good in tariffs.study_legs(study):
        if modes.carries(study, mode, leg, good):
            name = tariffs.good_name(study, leg, good)
            sources.setdefault(name, set()).add(modes.own_distances(study, leg, good))
    barred = [name for name, own in sources.items() if None not in own]
    is_fault = barred and (mode.carries or len(barred) == len(sources))
    names = barred if is_fault else list(sources)
    tables = listing(sorted({own for name in names for own in sources[name] if own}))
    if is_fault:
        fault = (
            f"the distances for {listing(barred)} come from {tables}, and so there are none to "
            "the terminals"
        )
        remedy = (
            "Let geoplan measure those trips, by transport.roads or in straight lines; or list "
            f"only other goods in {key}.carries; or remove [{key}]"
        )
        problems.add(key, fault, remedy)
    elif tables:
        monitor.warn(
            f"{key} is not used for the trips whose distances come from {tables}, since those "
            "have no distances to its terminals."
        )


def _warn_of_idle_keys(study: NetworkStudy, monitor: Monitor) -> None:
    transport, depots = study.transport, study.depots
    # A matrix is read with these two, and a depot's own roads are driven by the same truck.
    idle = ROUTING_KEYS - {*MatrixSection.model_fields, "decimal", "encoding"}
    if depots and depots.transport.roads is not None:
        idle &= set(RoadSource.model_fields)
    if any(isinstance(mode.roads, str) for mode in study.modes.values()):
        idle -= {"overpass_url"}
    if transport.roads is None and (idle := idle & transport.changed_keys()):
        monitor.warn(
            f"Without transport.roads, these keys have no effect: {listing(sorted(idle))}."
        )
    takes_all = [f"modes.{name}" for name, mode in study.modes.items() if mode.carries is None]
    for name, product in study.products.items():
        if takes_all and product.standard_unit == "t" != product.unit:
            monitor.warn(
                f'products.{name}.unit is "{product.unit}", so {listing(takes_all)} cannot carry '
                'it. Write unit = "t".'
            )
    if depots and depots.required and transport.matrix is not None:
        monitor.warn("transport.matrix is not used, since depots.required sends nothing direct.")


def _warn_of_assumed_speed(study: NetworkStudy, monitor: Monitor) -> None:
    transport = study.transport
    if (
        transport.max_hours
        and transport.roads is None
        and transport.matrix is None
        and not transport.truck
    ):
        monitor.warn(
            f"transport.max_hours is applied to straight trips at {straight_kmh(transport):g} "
            "km/h, which is an assumption. Give transport.roads or transport.truck.loaded_kmh, "
            "or use transport.max_km."
        )
