"""Pages for people: the report of a run, and the comparisons of a sweep's runs and of scenarios.

They know no model. Each is one file that asks nothing of the network.
"""

from geoplan.report.comparison import comparison_page
from geoplan.report.page import report_page

__all__ = ["comparison_page", "report_page"]
