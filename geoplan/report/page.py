"""The report of one run."""

import re

from geoplan.core.result import Result
from geoplan.core.story import Exhibit, FlowDiagram, Listing, MapSeries
from geoplan.report.assumptions import defaults, input_files
from geoplan.report.charts import Chart, chart
from geoplan.report.diagram import Diagram, diagram
from geoplan.report.maps import plan_maps
from geoplan.report.rendering import render
from geoplan.report.tables import Table, table


def report_page(result: Result) -> str:
    """The report, as one self-contained HTML page."""
    story = result.story
    maps = plan_maps(result.mapped, story.styles)
    exhibits = [
        _drawn(exhibit, result) for exhibit in story.exhibits if not isinstance(exhibit, MapSeries)
    ]
    return render(
        "report.html",
        [*maps, *exhibits],
        title=result.study.name,
        study=result.study,
        summary=result.summary,
        story=story,
        figures=[(label, *_split(text)) for label, text in story.figures.items()],
        maps=maps,
        exhibits=exhibits,
        defaults=defaults(result.study),
        files=input_files(result.study),
    )


def _split(figure: str) -> tuple[str, list[str]]:
    """A key figure's number, which is set large, and the phrases after it."""
    number = re.match(r"[-−+]?\d[\d,.%]*(?= |$)", figure)
    start = number.end() if number else 0
    return figure[:start], re.split(r"(?<=,) ", figure[start:].strip())


def _drawn(exhibit: Exhibit, result: Result) -> Chart | Diagram | Table:
    if isinstance(exhibit, FlowDiagram):
        return diagram(exhibit)
    if not isinstance(exhibit, Listing):
        return chart(exhibit)
    frame = (result.mapped | result.tables)[exhibit.name]
    shown = frame[list(exhibit.columns)] if exhibit.columns and len(frame) else frame
    return table(exhibit.title, shown, f"{exhibit.name} in plan.gpkg")
