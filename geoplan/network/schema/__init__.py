"""The keys of a network study."""

from geoplan.network.schema.study import NetworkStudy

__all__ = ["NetworkStudy"]
