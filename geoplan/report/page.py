"""The report of one run."""

from geoplan.report.rendering import render
from geoplan.result import Findings


def report_page(findings: Findings) -> str:
    """The report, as one self-contained HTML page."""
    return render(
        "report.html", study=findings.study, story=findings.story, summary=findings.summary
    )
