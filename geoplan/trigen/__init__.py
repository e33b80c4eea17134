"""Tri-generation: where to put one plant for a town's heat and cooling, and whether it pays.

After Rentizelas, Tatsiopoulos and Tolis (2008). The `model` runs a design through the year, the
`catchment` prices its fuel, `economics` values it, and the `search` looks for the best.
"""

from geoplan.core.model import Model
from geoplan.trigen.inputs import read_inputs
from geoplan.trigen.planning import solve
from geoplan.trigen.schema import TrigenStudy

MODEL = Model(study=TrigenStudy, read=read_inputs, solve=solve)
