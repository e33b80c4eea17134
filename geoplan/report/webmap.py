"""The plan's map as a page of its own, to publish or to embed."""

from dataclasses import replace

from geoplan.core.result import Result
from geoplan.report.assumptions import result_credits
from geoplan.report.maps import Map
from geoplan.report.rendering import render

_CAUTIONS = {
    "time_limit": "The search stopped at its time limit",
    "interrupted": "The search was interrupted",
    "infeasible": "This design breaks the study's constraints",
}


def map_page(result: Result, whole: Map) -> str:
    """The report's main map, without the layers that start unticked, such as other plans."""
    kept = [place for place, layer in enumerate(whole.layers) if layer.visible]
    alone = replace(
        whole,
        frame=whole.frame | {"shown": list(range(len(kept)))},
        layers=[whole.layers[place] for place in kept],
        legend=[whole.legend[place] for place in kept],
    )
    return render(
        "map.html",
        [alone],
        title=result.study.name,
        study=result.study,
        caution=_CAUTIONS.get(result.summary["status"]),
        map=alone,
        credits=result_credits(result),
    )
