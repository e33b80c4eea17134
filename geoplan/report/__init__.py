"""Pages for people: the report of a run, and the comparison of a sweep's runs.

They know no model. Each is one file that asks nothing of the network.
"""

from geoplan.report.comparison import comparison_page
from geoplan.report.page import report_page

__all__ = ["comparison_page", "report_page"]
