"""The report of one run."""

from geoplan.report.assumptions import defaults, input_files
from geoplan.report.charts import chart
from geoplan.report.diagram import Diagram, diagram
from geoplan.report.maps import plan_map
from geoplan.report.plotting import Chart
from geoplan.report.rendering import render
from geoplan.report.tables import Table, table
from geoplan.result import Findings
from geoplan.story import Exhibit, FlowDiagram, Listing


def report_page(findings: Findings) -> str:
    """The report, as one self-contained HTML page."""
    story = findings.story
    the_map = plan_map(findings.layers, story.styles)
    exhibits = [_drawn(exhibit, findings) for exhibit in story.exhibits]
    return render(
        "report.html",
        [the_map, *exhibits],
        title=findings.study.name,
        study=findings.study,
        summary=findings.summary,
        story=story,
        map=the_map,
        exhibits=exhibits,
        defaults=defaults(findings.study),
        files=input_files(findings.study),
    )


def _drawn(exhibit: Exhibit, findings: Findings) -> Chart | Diagram | Table:
    if isinstance(exhibit, FlowDiagram):
        return diagram(exhibit)
    if not isinstance(exhibit, Listing):
        return chart(exhibit)
    frame = (findings.layers | findings.tables)[exhibit.name]
    shown = frame[list(exhibit.columns)] if exhibit.columns and len(frame) else frame
    return table(exhibit.title, shown, f"{exhibit.name} in plan.gpkg")
