"""One study run for every combination of some of its values, or for each of its scenarios.

The runs take place here or on a Dask cluster.
"""

from geoplan.sweeps.sweeping import Swept, sweep

__all__ = ["Swept", "sweep"]
