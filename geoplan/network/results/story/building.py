"""The sentences about the design: what is built, enlarged, connected and closed."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from geoplan.core.story import count, headline, joined, words
from geoplan.network.results.run import Run
from geoplan.network.results.story.phrases import plant_noun
from geoplan.network.results.story.places import MOST_NAMES, Gazetteer
from gisdata.geodesy import Ints

_MOST_ENLARGEMENTS = 2
"""More than this are counted, and left to the table of plants in each phase."""


def what_to_build(run: Run, places: Gazetteer) -> str:
    study, stands, plants = run.study, run.design.plants, run.problem.plants
    old = np.flatnonzero(plants.existing)
    new = np.flatnonzero(stands.any(axis=0) & ~plants.existing)
    opened = np.flatnonzero(run.design.sites.any(axis=0) & ~run.problem.sites.existing)
    if study.sites is None:
        standing = "the existing plant" if len(old) == 1 else f"the {len(old):,} existing plants"
        running = len(np.unique(run.taken[0]["plant"]))
        if running == len(old):
            return f"Run {standing}."
        if running:
            return f"Run {running:,} of {standing}."
        return "Run no plant." if run.closed.any() else f"Leave {standing} idle."
    beside = _beside(int(stands[:, old].any(axis=0).sum()), len(old))
    if (given := run.inputs.given) is None:
        return f"{_built(run, places, new, opened, verb='Build')}{beside}."
    if given.fixes == "plants":
        return f"{_built(run, places, new, opened, verb='The given plan builds')}{beside}."
    held = np.flatnonzero(given.sites)
    what = f"{count(int(given.plants.sum()), 'plant')} at " * bool(study.plants)
    kept = f"Keep the {'given' if given.fixes == 'floor' else 'earlier'} plan's {what}"
    kept += places.listed("sites", held)
    if given.fixes == "design":
        return f"{kept}{beside}."
    more = new[~given.plants[new]]
    sites = np.unique(plants.site[more]) if study.plants else np.setdiff1d(opened, held)
    added = _built(run, places, more, sites, verb="Build")
    if not len(held):
        return f"{added}{beside}."
    if not len(sites):
        return f"{kept}{beside}, and add no {'plant' if study.plants else 'site'}."
    return f"{kept}, and {added[0].lower()}{added[1:]}{beside}."


def _built(run: Run, places: Gazetteer, new: Ints, opened: Ints, *, verb: str) -> str:
    """These plants at these sites, each with its year."""
    study, stands, plants = run.study, run.design.plants, run.problem.plants
    where = places.listed("sites", opened)
    if not study.plants and len(opened):
        return f"Open {where}"
    if not len(new):
        builds_more = run.design.depots.any() or run.design.connections.any()
        return f"{verb} {'no plant' if builds_more else 'nothing'}"
    if len(study.phases) < 2:
        kinds = plant_kinds(run, new)
        return f"{verb} {joined(kinds, len(kinds))} at {where}"
    first, steps = stands[:, new].argmax(axis=0), []
    most = 5 if study.taken_products else 3  # every stage of a chain should be named
    for phase in np.unique(first):
        own, year = new[first == phase], run.problem.periods.phases[phase]
        sites = np.unique(plants.site[own])
        where = places.named(sites) if len(opened) <= MOST_NAMES else count(len(sites), "site")
        steps.append(f"{joined(plant_kinds(run, own, most), most + 1)} at {where} in {year}")
    return f"{verb} {', then '.join(steps)}"


def what_is_no_candidate(run: Run, places: Gazetteer) -> str:
    if (given := run.inputs.given) is None or not given.new_sites.any():
        return ""
    sites = places.listed("sites", np.flatnonzero(given.new_sites))
    assumed = ", and some figures there are assumed from the nearest candidate"
    return (
        f"The given plan adds {sites} to the study's candidates{assumed * bool(given.assumptions)}."
    )


def _beside(standing: int, existing: int) -> str:
    if not standing:
        return ""
    some = "" if standing == existing else f"{standing:,} of "
    plants = "existing plant" if existing == 1 else f"{existing:,} existing plants"
    return f", beside {some}the {plants}"


def plant_kinds(run: Run, chosen: Ints, most: int = 5) -> list[str]:
    """The plants by kind, the commonest first, each with the capacity that it is built with."""
    plants, capacity = run.problem.plants, run.capacity
    kinds: dict[tuple[str, str, bool], list[float]] = defaultdict(list)
    for plant in chosen:
        technology, size = plants.options[plants.option[plant]]
        sizes = run.study.plants[technology]
        # A plant that has grown keeps the name of its smallest size, which would mislead here.
        is_sized = not any(one.grows_to for one in sizes.values())
        name = f"{words(size)} " * (is_sized and len(sizes) > 1) + plant_noun(technology)
        first = capacity[run.design.plants[:, plant].argmax(), plant]
        kinds[name, capacity_unit(run, plant), is_sized].append(float(first))
    phrases, ordered = [], sorted(kinds.items(), key=lambda kind: -len(kind[1]))
    for (name, unit, is_exact), each in ordered[:most]:
        ends = list(dict.fromkeys(headline(value) for value in (min(each), max(each))))
        if is_exact:
            ends = [f"{each[0]:g}" if unit == "MW" else f"{each[0]:,.0f}"]
        span = (" and " if len(each) == 2 else " to ").join(ends)
        phrases.append(f"{count(len(each), name)} of {span} {unit}")
    others = sum(len(each) for _, each in ordered[most:])
    return phrases + [count(others, "other plant")] * bool(others)


def capacity_unit(run: Run, plant: int) -> str:
    technology, size = run.problem.plants.options[run.problem.plants.option[plant]]
    keys = run.study.plants[technology][size]
    if keys.capacity_of is None:
        return "MW" if keys.capacity_mw else "t a year"
    is_product = run.problem.plants.rating[plant] > run.problem.commodities.power
    unit = run.study.products[keys.capacity_of].unit if is_product else "t"
    return f"{unit} of {words(keys.capacity_of)} a year"


def what_else_changes(run: Run, places: Gazetteer) -> str:
    """A design that is kept from an earlier plan is not the reader's to carry out again."""
    steps = [*_enlargements(run, places), *_connections(run), *_closures(run, places)]
    if not steps or (run.inputs.given and run.inputs.given.fixes == "design"):
        return ""
    sentence = ", and ".join(filter(None, [", ".join(steps[:-1]), steps[-1]]))
    return f"{sentence[0].upper()}{sentence[1:]}."


def _enlargements(run: Run, places: Gazetteer) -> Iterator[str]:
    plants, years = run.problem.plants, run.problem.periods.phases
    if len(run.enlargements) > _MOST_ENLARGEMENTS:
        phases, grown = (sorted(set(side)) for side in zip(*run.enlargements, strict=True))
        yield f"enlarge {count(len(grown), 'plant')} in {joined([str(years[p]) for p in phases])}"
        return
    for phase, plant in run.enlargements:
        name = plant_noun(plants.options[plants.option[plant]][0])
        site = places.named(plants.site[[plant]])
        before, after = (headline(value) for value in run.capacity[phase - 1 : phase + 1, plant])
        yield (
            f"enlarge the {name} at {site} from {before} to {after} "
            f"{capacity_unit(run, plant)} in {years[phase]}"
        )


def _connections(run: Run) -> Iterator[str]:
    connections, built = run.problem.connections, run.design.connections
    if not (chosen := built.any(axis=0)).any():
        return
    names = [words(run.problem.products.names[p]) for p in np.unique(connections.product[chosen])]
    text = f"add {count(int(chosen.sum()), 'connection')} for {joined(names)}"
    if km := connections.km[chosen].sum():
        text += f" ({headline(km, 'km')}{' in all' * int(chosen.sum() > 1)})"
    if len(years := run.problem.periods.phases) > 1:
        first = pd.Series(built[:, chosen].argmax(axis=0)).value_counts().sort_index()
        steps = [f"{number:,} in {years[phase]}" for phase, number in first.items()]
        text += f", {joined(steps)}" if len(steps) > 1 else f" in {years[first.index[0]]}"
    yield text


def _closures(run: Run, places: Gazetteer) -> Iterator[str]:
    closed, years = run.closed, run.problem.periods.phases
    sites = np.flatnonzero(closed.any(axis=0))
    if not len(sites):
        return
    names = [
        places.name("sites", site) + (f" in {years[closed[:, site].argmax()]}" if years else "")
        for site in sites.tolist()
    ]
    listed = f" ({', '.join(names)})" if len(names) <= MOST_NAMES else ""
    yield f"close {count(len(names), 'existing plant')}{listed}"
