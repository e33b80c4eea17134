"""From a generated land-cover raster of 20,000 by 20,000 cells to supply, or to a refusal.

The raster is written by a process of its own, which also counts its classes as a check.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from geoplan.core.monitor import Monitor
from geoplan.domain.biomass import Feedstock, SupplySection, read_supply
from gisdata.errors import InputError

CASES = {
    "land-cover-projected": ["geoplan"],
    "land-cover-geographic": ["geoplan"],
    "land-cover-striped": ["geoplan"],
    "too-fine": ["geoplan"],
}
SIDE, STRIP, FIELD = 20_000, 512, 8
CLASSES = {"straw": [2, 3], "prunings": [5]}
YIELD_T_PER_HA = 3.0


def write_raster(case: str, path: Path) -> float:
    """Fields of eight classes, in cells of 30 m or one second. Returns the hectares that yield."""
    import rasterio
    from pyproj import Geod

    is_geographic = case == "land-cover-geographic"
    size, west, north = (1 / 3600, 10, 52) if is_geographic else (30, 4e6, 3.2e6)
    profile = {
        "crs": "EPSG:4326" if is_geographic else "EPSG:3035",
        "transform": rasterio.Affine(size, 0, west, 0, -size, north),
        "tiled": case != "land-cover-striped",
    }
    random, hectares = np.random.default_rng(1), 0.0
    with (
        rasterio.Env(GDAL_CACHEMAX=64_000_000),
        rasterio.open(
            path, "w", "GTiff", SIDE, SIDE, 1, dtype="uint8", nodata=0, compress="lzw", **profile
        ) as file,
    ):
        for top in range(0, SIDE, STRIP):
            height = min(STRIP, SIDE - top)
            fields = random.integers(0, 9, (height // FIELD, SIDE // FIELD), dtype=np.uint8)
            file.write(
                fields.repeat(FIELD, 0).repeat(FIELD, 1), 1, window=((top, top + height), (0, SIDE))
            )
            for row, count in enumerate(np.isin(fields, [2, 3, 5]).sum(axis=1)):
                side = FIELD * size
                y = north - top * size - row * side
                square = [0, 0, side, side], [y, y - side, y - side, y]
                m2 = (
                    Geod(ellps="WGS84").polygon_area_perimeter(*square)[0]
                    if is_geographic
                    else side**2
                )
                hectares += count * m2 / 10_000
    return hectares


def measure(case: str) -> dict[str, object]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "cover.tif"
        command = [sys.executable, "-m", "benchmarks.rasters", case, "write", str(path)]
        hectares = float(subprocess.run(command, check=True, capture_output=True).stdout)
        section = SupplySection(
            path=path, classes=CLASSES, cell_km=None if case == "too-fine" else 10
        )
        feedstocks = dict.fromkeys(CLASSES, Feedstock(yield_t_per_ha=YIELD_T_PER_HA))
        start, cpu = time.perf_counter(), time.process_time()
        figures: dict[str, object]
        try:
            supply = read_supply(section, feedstocks, Monitor())
            error = supply.tonnes.sum() / (hectares * YIELD_T_PER_HA) - 1
            figures = {"cells": len(supply.layer), "error in tonnes": abs(error)}
        except InputError as refusal:
            figures = {"refused": refusal.problems[0].remedy.partition(" to ")[0]}
        seconds = {"seconds": time.perf_counter() - start, "CPU seconds": time.process_time() - cpu}
    return seconds | figures


if __name__ == "__main__":
    case = sys.argv[1]
    print(
        json.dumps(
            write_raster(case, Path(sys.argv[3])) if sys.argv[2] == "write" else measure(case)
        )
    )
