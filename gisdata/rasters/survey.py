"""What one reading of a raster finds among its cells, and the doubts that this raises."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np

from gisdata.geodesy import Flags, Floats
from gisdata.rasters.grid import Window

_CELLS_KEPT = 50
# Codes for water, cloud and the like are few. More values than this are measurements.
MOST_CODES = 12


@dataclass(eq=False)
class Survey:
    """Counts are of the cells within the area. Bands are known by their position."""

    counts: dict[str, int] = field(default_factory=dict)
    """The cells that are left at each step."""
    out_of_range: Counter[int] = field(default_factory=Counter)
    values_out_of_range: defaultdict[int, set[float]] = field(
        default_factory=lambda: defaultdict(set)
    )
    under_alpha: int = 0
    """Cells that hold more than 0, and that the alpha band hides."""
    unfiltered: Counter[int] = field(default_factory=Counter)
    """Cells that hold more than 0 in a band in use, but have no data in a band of the filter."""
    full_maps: set[int] = field(default_factory=set)
    """The bands of the filter that are not mere masks, which have data only where they keep."""
    edges: int = 0
    """The sides that a cell with data shares with one without."""
    samples: tuple[list[Floats], list[Floats]] = field(default_factory=lambda: ([], []))
    """The positions of some cells without data, and of some with."""

    @property
    def steps(self) -> str:
        text = ", ".join(f"{count:,} {step}" for step, count in self.counts.items())
        for band, count in self.out_of_range.items():
            text += f"; {count:,} outside the valid range of band_{band + 1}"
        return text

    @property
    def empty_share(self) -> float:
        return 1 - self.counts["with data"] / self.counts["read"] if self.counts.get("read") else 0

    @property
    def has_solid_gap(self) -> bool:
        """Whether the cells without data lie together, as those of a missing tile do.

        A map of one crop has no data wherever the crop does not grow, but that is scattered.
        """
        empty = self.counts.get("read", 0) - self.counts.get("with data", 0)
        fewer = min(empty, self.counts.get("with data", 0))
        return empty >= 16 and self.edges <= min(6 * math.sqrt(fewer), max(fewer, 1))

    def add_gaps(self, window: Window, inside: Flags, has_data: Flags) -> None:
        empty = inside & ~has_data
        for one, other in ((empty, has_data), (empty.T, has_data.T)) if empty.any() else ():
            self.edges += int(np.count_nonzero(one[1:] & other[:-1]))
            self.edges += int(np.count_nonzero(one[:-1] & other[1:]))
        step = math.isqrt(window.size // _CELLS_KEPT) or 1
        corner = np.array([window.columns.start, window.rows.start]) + 0.5
        for sample, cells in zip(self.samples, (empty, has_data), strict=True):
            sample.append(corner + step * np.argwhere(cells[::step, ::step])[:, ::-1])
