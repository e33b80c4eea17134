"""The page that compares the runs of a sweep."""

import pandas as pd

from geoplan.report.rendering import render


def comparison_page(
    title: str, table: pd.DataFrame, varied: list[str], folders: list[str | None]
) -> str:
    """The sweep's table as one self-contained HTML page, with a link to each run's report."""
    return render("comparison.html", title=title, table=table, varied=varied, folders=folders)
