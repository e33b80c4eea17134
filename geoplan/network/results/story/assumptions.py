"""What the model itself assumes, as far as it bears on this study."""

from collections.abc import Iterator

import numpy as np

from geoplan.core.story import joined, words
from geoplan.network.problem import POWER
from geoplan.network.results.run import Run


def assumptions(run: Run) -> list[str]:
    study, transport, problem = run.study, run.study.transport, run.problem
    year = "One typical year stands for " + ("each phase" if study.phases else "all")
    seasonal = (
        ". Each season runs at its mean rate, and the year ends with the stock it began with."
    )
    equal = study.futures and all(one.probability is None for one in study.futures.values())
    design = ["plants"] * bool(study.plant_sections) + ["sites"] + ["depots"] * bool(study.depots)
    design += ["connections"] * run.needs_connections
    design += ["contracts"] * bool(study.supply.max_buyers)
    haul = "A haul by road" if study.modes else "A haul"
    holds = {
        year + (seasonal if study.seasons else ", with no seasons and no storage."): True,
        f"Marginal prices hold only with these {joined(design)}.": not run.has_script_objective,
        f"{haul} is the straight distance times {transport.tortuosity:.3g}.": (
            transport.roads is None and transport.matrix is None
        ),
        _power_lines(run): study.markets,
        "A connection carries one product in one direction, and has no limit of capacity.": (
            run.needs_connections
        ),
        "A truck returns empty, over the same distance.": transport.truck,
        "Each trip takes the mode that costs least to haul. It is chosen once, at the study's own "
        "tariffs and before any price or cap of carbon. Terminals have no limit.": study.modes,
        "The futures are equally likely, since the study gives no probability.": equal,
        **dict.fromkeys(_products(run), study.products),
        "A product moves between the plants of one site at no cost.": study.taken_products,
        "Between two sizes of a range, a plant's capital and yearly costs follow a straight line. "
        "Its other figures are those of the smaller size.": problem.plants.max_growth.any(),
        "Existing plants pay no capital, and pay their yearly cost whatever they make"
        + (
            ", until they close. Closing costs nothing." if problem.sites.may_close.any() else "."
        ): (study.existing),
        "What is built stays, and is renewed at the price of the phase that built it. Yearly "
        "figures are means over the phases, weighted by their discounted years. A plant counts "
        "as 0 in the phases in which it does not stand.": study.phases,
        "Only emissions that the study gives a factor for are counted. Burning biomass emits "
        "nothing unless a plant has one.": run.counts_carbon,
    }
    of_new_sites = run.inputs.given.assumptions if run.inputs.given else []
    return [*of_new_sites, *(sentence for sentence, applies in holds.items() if applies)]


def _power_lines(run: Run) -> str:
    lines = run.study.transmission
    losses = "have no losses and no limit"
    if lines.loss_per_km:
        losses = f"lose {100 * lines.loss_per_km:.3g}% of what is sent on each km, have no limit"
    costs = "their capital and any tariff" if lines.needs_connections else "only their tariff"
    return f"Power lines {losses}, and cost {costs}."


def _products(run: Run) -> Iterator[str]:
    products, own = run.problem.products, slice(POWER + 1, None)
    names = np.array([words(name) for name in products.names[own]], dtype=object)
    stored = products.storage.allowed[:, own].any(axis=0)
    free = ~products.unsold_cost[..., own].any(axis=(0, 1)) & (products.max_unsold_share[own] >= 1)
    if free.all() and not stored.any():
        yield "Products are not stored, and what is not sold is disposed of at no cost."
        return
    if not stored.any():
        yield "Products are not stored."
    elif not stored.all():
        yield f"Of the products, only {joined(list(names[stored]), len(names))} may be stored."
    if free.any():
        yield f"Any {joined(list(names[free]), len(names))} left over is disposed of at no cost."
