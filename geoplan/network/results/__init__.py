"""From a decision to the plan that people see: its layers, tables, figures and story."""

from geoplan.network.results.assemble import make_result

__all__ = ["make_result"]
