"""A network plan in words, charts and maps, for people who will not open its layers."""

from collections.abc import Mapping
from typing import Any

from geoplan.core.result import Status
from geoplan.core.story import Story
from geoplan.network.results.rows import Tables
from geoplan.network.results.run import Run
from geoplan.network.results.story.assumptions import assumptions
from geoplan.network.results.story.choice import in_play
from geoplan.network.results.story.exhibits import exhibits
from geoplan.network.results.story.figures import key_figures, what_is_proven
from geoplan.network.results.story.overlays import networks, overlays
from geoplan.network.results.story.sentences import decision
from geoplan.network.results.story.styles import styles
from geoplan.network.results.story.views import views


def tell(
    run: Run, ledger: Tables, figures: Mapping[str, Any], frames: Tables, status: Status
) -> Story:
    extra = overlays(run, frames)
    shown = views(run, ledger, {**frames, **extra})
    return Story(
        decision=decision(run, figures, frames),
        figures=key_figures(run, figures, frames),
        status=what_is_proven(run, figures, status),
        exhibits=exhibits(run, figures, frames, shown),
        styles=styles(run, {**frames, **extra}, in_play(run, figures)),
        overlays=extra,
        views=shown,
        roads=networks(run),
        assumptions=assumptions(run),
    )
