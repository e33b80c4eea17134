"""The futures in the report: what each is, what it would build if it were certain, and regret."""

from dataclasses import replace

import numpy as np
import pandas as pd

from geoplan.core.story import Bars, Exhibit, Listing, words
from geoplan.network.plan import Decision, Design
from geoplan.network.results.rows import Tables
from geoplan.network.results.run import Run
from geoplan.network.results.story.building import what_to_build
from geoplan.network.results.story.phrases import axis, exact_percent
from geoplan.network.results.story.places import Gazetteer
from geoplan.network.schema.study import Future

_SCALES = {"demand_scale": "Demand", "supply_scale": "Supply", "price_scale": "Purchase prices"}
_HEADINGS = {
    "best_cost": "Cost of its own best plan",
    "best_bound": "No plan costs less than",
    "demand_headroom": "Most demand that can be met, as a multiple of the inputs' figures",
}


def future_exhibits(
    run: Run, decision: Decision, frames: Tables, places: Gazetteer
) -> list[Exhibit]:
    if not run.study.futures:
        return []
    futures, cost = frames["futures"], "net cost" if run.trades else "cost"
    mean = ", as a mean over the phases" * (len(run.study.phases) > 1)
    told = futures[["future", "probability"]].assign(
        **{
            "What it assumes": [_assumes(run, one) for one in run.study.futures.values()],
            "Its own best plan": [_builds(run, own, places) for own in decision.own_designs],
        }
    )
    series = {f"Its own best {cost}": list(futures["best_cost"]), "Regret": list(futures["regret"])}
    names = [words(name, capital=True) for name in futures["future"]]
    yearly = futures.drop(columns=["probability", *_returns(futures)]).rename(columns=_HEADINGS)
    shown: list[Exhibit] = [
        Listing(
            "The futures, and the plan that would be best if each were certain",
            "futures",
            rows=told,
        ),
        Bars(f"{cost.capitalize()} in each future{mean}", names, series, axis(run, "Cost")),
        Listing(f"This plan in each future, a year{mean}", "futures", rows=yearly),
        Listing("Sites in the futures' own best plans", "site_choices"),
    ]
    if (returns := _returns(futures)) and run.investments.total.any():
        shown.insert(-1, Listing("The return in each future", "futures", ["future", *returns]))
    return shown


def _returns(futures: pd.DataFrame) -> list[str]:
    return list(futures.filter(regex="npv|irr|payback|debt_cover"))


def _assumes(run: Run, future: Future) -> str:
    scales = (
        (name, getattr(future, key), getattr(run.study, key)) for key, name in _SCALES.items()
    )
    parts = [
        f"{name} at {exact_percent(own)} of the inputs' figures."
        for name, own, usual in scales
        if own not in (None, usual)
    ]
    parts += [f"{_key_in_words(key)}: {_value(value)}." for key, value in future.set.items()]
    return " ".join(parts) or "The study's own figures."


def _key_in_words(key: str) -> str:
    first, *rest = key.split(".")
    return ", ".join([words(first, capital=True), *map(words, rest)])


def _value(value: object) -> str:
    if isinstance(value, str):
        return f"the column {value}"
    if isinstance(value, dict):
        return ", ".join(f"{words(key)} {_value(inner)}" for key, inner in value.items())
    if isinstance(value, list):
        return ", ".join(map(_value, value))
    return "none" if value is None else f"{value:,}"


def _builds(run: Run, design: Design, places: Gazetteer) -> str:
    if design.key == run.design.key and np.allclose(design.growth, run.design.growth):
        return "The same as this plan."
    free = replace(run.inputs, given=None)  # no given plan binds a future's own
    return what_to_build(replace(run, inputs=free, plan=replace(run.plan, design=design)), places)
