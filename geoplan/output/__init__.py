"""The results folder: what goes into it, and how it is put in place whole or not at all."""

from geoplan.output.results import check_writable, write_results

__all__ = ["check_writable", "write_results"]
