"""The steps behind `gisdata.layers` and `gisdata.matrix`: from bytes to typed columns."""
