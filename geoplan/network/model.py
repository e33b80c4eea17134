"""The network model in Pyomo: what is built, and the goal over the futures.

Components are indexed by the study's own names, since scripts add constraints to them.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from geoplan.network.arcs import Arcs
from geoplan.network.flows import Layout, add_flows, weighted_sum
from geoplan.network.problem import Design, Goal, Network, Places
from gisdata.geodesy import Flags, Floats


def build_model(
    futures: Sequence[Network],
    scope: Design,
    arcs: Sequence[Arcs],
    tied: Sequence[Arcs] | None = None,
    fixed: Design | None = None,
) -> tuple[Any, list[Layout]]:
    """The model without an objective, and where each future's flows are in it.

    With `fixed`, that design is given and the model is linear.
    """
    model, network = pyo.ConcreteModel("network"), futures[0]
    _add_design(model, network, scope)
    if fixed is None:
        _add_choice_rules(model, futures, scope)
    else:
        set_design(model, network, fixed)
        for variables in model.component_objects(pyo.Var):
            variables.fix()
    blocks = [model]
    if network.future is not None:
        model.future = pyo.Block([future.future for future in futures])
        blocks = list(model.future.values())
    with PauseGC():  # collecting garbage would take a third of the time, and find none
        layouts = [
            add_flows(block, model, future, scope, arcs[n], tied[n] if tied else None)
            for n, (block, future) in enumerate(zip(blocks, futures, strict=True))
        ]
    return model, layouts


def add_goal(model: Any, layouts: Sequence[Layout], goal: Goal) -> None:
    costs = [layout.block.total_cost for layout in layouts]
    if goal.best_costs is None:
        model.objective = pyo.Objective(
            expr=sum(
                weight * cost for weight, cost in zip(goal.weights.tolist(), costs, strict=True)
            )
        )
        return
    # In millionths of the cost, a row's tolerance is far above rounding and far below the gap.
    unit = max(float(goal.best_costs.max()) / 1e6, 1e-3)
    best_costs = goal.best_costs.tolist()
    model.scaled_regret = pyo.Var()
    model.regret_limit = pyo.Constraint(
        range(len(costs)),
        rule=lambda _, n: (costs[n] - best_costs[n]) / unit <= model.scaled_regret,
    )
    model.objective = pyo.Objective(expr=unit * model.scaled_regret)


def set_design(model: Any, network: Network, design: Design) -> None:
    """Give the integer variables the design's values, as a start or to be fixed."""
    for variables, keys, values in _design_parts(model, network, design):
        for key, value in zip(keys, values.ravel().tolist(), strict=True):
            if key in variables:
                variables[key].set_value(int(value))
    model.site_count.set_value(int(design.sites.sum()))
    model.depot_count.set_value(int(design.depots.sum()))
    counts = design.plants.sum(axis=0).tolist()
    model.plant_count.set_values(dict(zip(network.options.names, counts, strict=True)))


def get_design(model: Any, network: Network) -> Design:
    shaped = network.everything()
    sites, plants, depots = (
        np.array([key in variables and variables[key].value > 0.5 for key in keys], bool)
        for variables, keys, _ in _design_parts(model, network, shaped)
    )
    return Design(sites, plants.reshape(shaped.plants.shape), depots)


def _design_parts(model: Any, network: Network, design: Design) -> list[tuple[Any, Any, Flags]]:
    plants = [(site, *option) for site in network.sites.ids for option in network.options.names]
    return [
        (model.site_open, network.sites.ids, design.sites),
        (model.build, plants, design.plants),
        (model.depot_open, network.depots.ids, design.depots),
    ]


def _add_design(model: Any, network: Network, scope: Design) -> None:
    sites, depots, options = network.sites, network.depots, network.options
    at, option = np.nonzero(scope.plants)
    plants = [(sites.ids[j], *options.names[o]) for j, o in zip(at, option, strict=True)]
    model.site_open = pyo.Var(
        [sites.ids[j] for j in np.flatnonzero(scope.sites)], domain=pyo.Binary
    )
    model.depot_open = pyo.Var(
        [depots.ids[d] for d in np.flatnonzero(scope.depots)], domain=pyo.Binary
    )
    model.build = pyo.Var(plants, domain=pyo.Binary)
    # Branching on how many there are, rather than on where, closes most of the gap.
    model.plant_count = pyo.Var(options.names, domain=pyo.NonNegativeIntegers)
    model.site_count = pyo.Var(domain=pyo.NonNegativeIntegers)
    model.depot_count = pyo.Var(domain=pyo.NonNegativeIntegers)
    model.fixed_cost = pyo.Expression(
        expr=weighted_sum(sites.fixed_cost[scope.sites], model.site_open.values())
        + weighted_sum(depots.fixed_cost[scope.depots], model.depot_open.values())
        + weighted_sum(
            (options.capital_cost + options.operating_cost)[option], model.build.values()
        )
    )


def _add_choice_rules(model: Any, futures: Sequence[Network], scope: Design) -> None:
    network = futures[0]
    needed = max(future.needed_capacity for future in futures)
    site_t = 0.0 if network.options else needed
    depot_t = max(future.needed_t for future in futures) if network.depots_required else 0.0
    _add_place_rules(model, "site", network.sites, scope.sites, site_t)
    _add_place_rules(model, "depot", network.depots, scope.depots, depot_t)
    if network.options:
        _add_plant_rules(model, network, needed)


def _add_place_rules(model: Any, kind: str, places: Places, scope: Flags, needed_t: float) -> None:
    opened = model.component(f"{kind}_open")
    for index in np.flatnonzero(places.forced):
        opened[places.ids[index]].setlb(1)
    count = model.component(f"{kind}_count")
    model.add_component(f"{kind}s_are_counted", pyo.Constraint(expr=count == sum(opened.values())))
    if places.max_open is not None:
        rule = pyo.Constraint(expr=count <= places.max_open)
        model.add_component(f"max_open_{kind}s", rule)
    if needed_t and len(opened):
        room: Floats = np.minimum(places.max_intake_t[scope] / needed_t, 1)
        rule = pyo.Constraint(expr=weighted_sum(room, opened.values()) >= 1)
        model.add_component(f"{kind}s_cover_collection", rule)


def _add_plant_rules(model: Any, network: Network, needed_mw: float) -> None:
    options = network.options
    sizes: dict[tuple[str, str], list[Any]] = {}
    at_site: dict[str, list[Any]] = {site: [] for site in model.site_open}
    of_option: dict[tuple[str, str], list[Any]] = {name: [] for name in options.names}
    for (site, technology, size), built in model.build.items():
        sizes.setdefault((site, technology), []).append(built)
        at_site[site].append(built)
        of_option[technology, size].append(built)
    model.one_size_of_a_technology = pyo.Constraint(
        list(sizes), rule=lambda _, j, t: sum(sizes[j, t]) <= model.site_open[j]
    )
    model.open_site_has_a_plant = pyo.Constraint(
        list(at_site), rule=lambda _, j: model.site_open[j] <= sum(at_site[j])
    )
    model.plants_are_counted = pyo.Constraint(
        options.names, rule=lambda _, t, s: model.plant_count[t, s] == sum(of_option[t, s])
    )
    usable_mw = np.minimum(options.capacity_mw, network.most_site_mw.max())
    model.plants_cover_demand = pyo.Constraint(
        expr=weighted_sum(usable_mw, model.plant_count.values()) >= needed_mw
    )
