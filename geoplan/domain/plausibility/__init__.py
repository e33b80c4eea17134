"""Warnings of figures that look like slips of unit, for every model.

The checks are data: `quantities` lists the usual range of each physical figure, and `prices` that
of each sum of money. `chains` lists both for products, connections and modes. A doubt is only ever
a warning, and a study can accept it.
"""

from geoplan.domain.plausibility.screening import accepting, check_inputs, check_result

__all__ = ["accepting", "check_inputs", "check_result"]
