"""Pages for people: the report and the map of a run, and comparisons of runs and of scenarios.

They know no model. Each is one file that asks nothing of the network.
"""

from geoplan.report.comparison import comparison_page
from geoplan.report.page import report_page
from geoplan.report.webmap import map_page

__all__ = ["comparison_page", "map_page", "report_page"]
