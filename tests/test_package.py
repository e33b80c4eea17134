"""What `import geoplan` gives: its names, its speed and its types."""

import os
import pkgutil
import subprocess
import sys
from pathlib import Path

import pytest

import geoplan

ROOT = Path(__file__).parents[1]


def test_importing_and_listing_the_names_loads_no_library():
    code = """import sys
before = set(sys.modules)
import geoplan
print(*(name for name in dir(geoplan) if not name.startswith("_")))
print(*sorted({name.split(".")[0] for name in set(sys.modules) - before} - sys.stdlib_module_names))
"""
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    names, loaded = (line.split() for line in ended.stdout.splitlines())
    assert names == sorted(geoplan.__all__)
    assert {"read", "matrix", "sweep", "run"} <= set(names)
    assert loaded == ["geoplan", "gisdata"]


def test_no_module_can_take_the_place_of_a_public_name():
    modules = {module.name for module in pkgutil.iter_modules(geoplan.__path__)}
    assert "cli" in modules and modules.isdisjoint(geoplan.__all__)
    assert [getattr(geoplan, name).__name__ for name in geoplan.__all__] == geoplan.__all__


@pytest.mark.slow
def test_a_type_checker_sees_the_signatures_from_a_users_script(tmp_path):
    pytest.importorskip("mypy", reason="install the lint extra")
    script = """import geoplan
geoplan.reed("results")  # attr-defined
geoplan.read(1)  # arg-type
geoplan.read("results").plot(legend="no")  # arg-type
geoplan.run("study").summary = []  # assignment
geoplan.matrix("a.csv", "b.csv", route="scenic")  # arg-type
geoplan.sweep("study", {"a": [1]}).results[0].write("out")  # union-attr
geoplan.InputError().problems[0].cure  # attr-defined
"""
    (tmp_path / "script.py").write_text(script)
    # Reading the other libraries would take most of the time.
    settings = "[mypy]\nfollow_imports = skip\n[mypy-geoplan.*,gisdata.*]\nfollow_imports = normal"
    (tmp_path / "mypy.ini").write_text(settings)
    # mypy takes a package on PYTHONPATH as installed, and reads it only if it has py.typed.
    checked = subprocess.run(
        [sys.executable, "-m", "mypy", "script.py"],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
    )
    found = [
        line.rpartition("[")[2][:-1] for line in checked.stdout.splitlines() if "error:" in line
    ]
    assert found == [line.partition("# ")[2] for line in script.splitlines()[1:]], checked.stdout
