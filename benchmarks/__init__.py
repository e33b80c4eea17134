"""geoplan beside the alternatives. `python -m benchmarks --help` says how to run them."""

import os
import sys
from pathlib import Path


def reference_dir() -> Path:
    if not (folder := os.environ.get("GEOPLAN_REFERENCE_DIR")):
        sys.exit("Set GEOPLAN_REFERENCE_DIR to the folder of reference data and cases.")
    return Path(folder).resolve()
