"""Distance tables in."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from gisdata.errors import Warn
from gisdata.geodesy import Floats


def read_matrix(
    source: Path | pd.DataFrame,
    origins: Sequence[str],
    destinations: Sequence[str],
    *,
    key: str,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    warn: Warn,
) -> tuple[Floats, Floats | None]:
    frame = source if isinstance(source, pd.DataFrame) else pd.read_csv(source, dtype=str)

    def grid(wide: pd.DataFrame) -> Floats:
        cells = wide.reindex(index=origins, columns=destinations).astype(float)
        return np.array(cells.fillna(np.inf))

    if "km" not in frame:
        return grid(frame.set_index(frame.columns[0])), None
    pairs = frame.pivot(index="origin", columns="destination")
    return grid(pairs["km"]), grid(pairs["hours"]) if "hours" in frame else None
