"""From a network study to its problem: layers read, distances found, and all of it checked."""

from geoplan.network.inputs.read import Inputs, read_inputs, totals

__all__ = ["Inputs", "read_inputs", "totals"]
