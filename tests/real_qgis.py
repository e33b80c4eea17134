"""Runs the programs of a real QGIS without a screen, apart from the project's environment."""

import os
import subprocess
from pathlib import Path

import pytest

PREFIX = Path(os.environ.get("GEOPLAN_QGIS_PREFIX", "/usr"))


def settings(home):
    """Nothing is inherited: the project's wheels point GDAL and PROJ at their own data."""
    if not (PREFIX / "bin/qgis_process").exists():
        stop = pytest.fail if os.environ.get("GEOPLAN_REQUIRE_TOOLS") == "1" else pytest.skip
        stop(f"{PREFIX} has no QGIS. Install qgis and python3-qgis, or set GEOPLAN_QGIS_PREFIX")
    return {
        "PATH": f"{PREFIX}/bin:/usr/bin:/bin",
        "HOME": str(home),
        "LANG": "C.UTF-8",
        "PYTHONPATH": str(PREFIX / "share/qgis/python"),
        "PROJ_DATA": str(PREFIX / "share/proj"),
        "PROJ_NETWORK": "OFF",
        "QT_QPA_PLATFORM": "offscreen",
        "QGIS_PREFIX_PATH": str(PREFIX),
        "QGIS_DISABLE_MESSAGE_HOOKS": "1",  # else QGIS keeps tracebacks to itself
        "QGIS_CUSTOM_CONFIG_PATH": str(home / "qgis"),
    }


def run(home, program, *arguments, code=0):
    """Gives what it printed, or its errors if it should fail. No traceback, no GDAL warning."""
    line = [PREFIX / "bin" / program, *arguments]
    done = subprocess.run(
        line, capture_output=True, text=True, env=settings(home), cwd=home, timeout=600
    )
    assert done.returncode == code, done.stdout + done.stderr
    assert "Traceback" not in done.stderr and "Warning 1" not in done.stderr, done.stderr
    return done.stderr if code else done.stdout
