"""The report of one run."""

import re
from collections.abc import Mapping, Sequence

import pandas as pd

from geoplan.core.result import Result
from geoplan.core.story import Exhibit, FlowDiagram, Listing, MapSeries
from geoplan.report.assumptions import changes, inputs, result_credits
from geoplan.report.charts import Chart, chart
from geoplan.report.diagram import Diagram, diagram
from geoplan.report.filenames import without_folders
from geoplan.report.key_text import keys_in_words
from geoplan.report.maps import Map, result_maps
from geoplan.report.rendering import render
from geoplan.report.series import SmallMaps, small_maps
from geoplan.report.tables import Column, Table, column, table
from geoplan.study.schema import Study

# How the sentences of a warning's remedy start.
_REMEDY = re.compile(
    r"(?<=\.) (?=(?:Add|Check|Correct|Give|If|Keep|Leave|Limit|List|Lower|Name|Raise|Remove|Rule"
    r"|See|Set|Split|Start|To|Use|Write) )"
)


def report_page(result: Result, maps: Sequence[Map] | None = None) -> str:
    """The report, as one self-contained HTML page. `maps` saves drawing them a second time."""
    story, serious = result.story, result.serious_warnings
    maps = result_maps(result) if maps is None else maps
    exhibits = [part for exhibit in story.exhibits if (part := _drawn(exhibit, result))]
    return render(
        "report.html",
        [*maps, *exhibits],
        title=result.study.name,
        study=result.study,
        summary=result.summary,
        story=story,
        status=result.status_in_words,
        serious=serious,
        findings={
            one: finding(one, result.study) for one in [*serious, *result.summary["warnings"]]
        },
        figures=[(name, *_split(text)) for name, text in story.figures.items()],
        exact=exact_figures(result.summary),
        maps=maps,
        credits=result_credits(result),
        exhibits=exhibits,
        scenario=result.study._scenario,
        changes=changes(result.study),
        stated=[
            (keys_in_words(result.study, topic), why)
            for topic, why in result.study.assumptions.items()
        ],
        inputs=inputs(result.study, story.unused),
    )


def exact_figures(summary: Mapping[str, object]) -> list[Column]:
    """The summary's own numbers, which the decision gives rounded."""
    return [
        column(pd.Series([value], name=name))
        for name, value in summary.items()
        if type(value) in (int, float) and name != "format"
    ]


def finding(warning: str, study: Study) -> str:
    """What a warning finds wrong, with the study's keys in words, and without the remedy."""
    text = keys_in_words(study, without_folders(_REMEDY.split(warning)[0]), quoted=True)
    return text[0].upper() + text[1:] if re.match(r"[a-z]+[ :]", text) else text


def _split(figure: str) -> tuple[str, list[str]]:
    """A key figure's number, which is set large, and the phrases after it."""
    number = re.match(r"[-−+]?\d[\d,.%]*( (?:m|b|tr)illion)?(?= |$)", figure)
    start = number.end() if number else 0
    return figure[:start], re.split(r"(?<=,) ", figure[start:].strip())


def _drawn(exhibit: Exhibit, result: Result) -> Chart | Diagram | SmallMaps | Table | None:
    if isinstance(exhibit, FlowDiagram):
        return diagram(exhibit)
    if isinstance(exhibit, MapSeries):
        return small_maps(exhibit, result.story, result.mapped)
    if not isinstance(exhibit, Listing):
        return chart(exhibit)
    frame = (result.mapped | result.tables)[exhibit.name] if exhibit.rows is None else exhibit.rows
    return table(exhibit.title, frame, f"tables/{exhibit.name}.csv", exhibit.columns)
