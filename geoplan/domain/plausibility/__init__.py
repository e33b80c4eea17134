"""Unit checks for every model: warnings of figures that are probably in the wrong unit.

Each key declares its range in its schema (see `geoplan.study.ranges`). A figure outside it only
ever draws a warning, and a study can accept that.
"""

from geoplan.domain.plausibility.results import check_result
from geoplan.domain.plausibility.screening import accepting, check_inputs

__all__ = ["accepting", "check_inputs", "check_result"]
