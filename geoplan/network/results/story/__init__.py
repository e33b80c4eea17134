"""A network plan in words, charts and maps, for people who will not open its layers."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from geoplan.core.story import Listing, Story
from geoplan.network.plan import Decision
from geoplan.network.results.others import Audited
from geoplan.network.results.rows import Tables
from geoplan.network.results.story.assumptions import assumptions
from geoplan.network.results.story.business import appraisal_assumptions
from geoplan.network.results.story.choice import choice_hints, in_play
from geoplan.network.results.story.exhibits import exhibits
from geoplan.network.results.story.figures import how_to_read, key_figures, what_is_proven
from geoplan.network.results.story.futures import future_exhibits
from geoplan.network.results.story.nothing import KEYS_TO_CHECK
from geoplan.network.results.story.overlays import networks, overlays
from geoplan.network.results.story.places import Gazetteer
from geoplan.network.results.story.projects import periods, projects
from geoplan.network.results.story.sentences import decision
from geoplan.network.results.story.styles import styles
from geoplan.network.results.story.views import views

_MOST_PERIODS = 12
"""A longer table of phases and futures leaves the first page."""


def tell(best: Audited, decided: Decision, figures: Mapping[str, Any], frames: Tables) -> Story:
    run, extra = best.run, overlays(best.run, frames)
    places = Gazetteer(run, decided.own_designs)
    shown = views(run, best.ledger, {**frames, **extra})
    sentences, years = decision(run, figures, frames, places), periods(run, best.accounts, frames)
    parts = exhibits(run, figures, frames, shown) + future_exhibits(run, decided, frames, places)
    if len(years) > _MOST_PERIODS:
        name = "futures" if run.study.futures else "phases"
        parts.insert(
            0, Listing("The figures of each phase and future", name, rows=pd.DataFrame(years))
        )
    hints = [KEYS_TO_CHECK[sentence] for sentence in sentences if sentence in KEYS_TO_CHECK]
    return Story(
        decision=sentences,
        figures=key_figures(run, figures, frames),
        projects=projects(run, frames, places),
        periods=years if len(years) <= _MOST_PERIODS else (),
        status=what_is_proven(run, figures, decided.status),
        how_to_read=how_to_read(run),
        exhibits=parts,
        styles=styles(run, {**frames, **extra}, in_play(run, figures)),
        overlays=extra,
        views=shown,
        roads=networks(run),
        assumptions=[*assumptions(run), *appraisal_assumptions(run, frames)],
        hints=hints + choice_hints(run, figures),
    )
