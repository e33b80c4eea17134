"""Rasters as layers of cells, read a window at a time."""
