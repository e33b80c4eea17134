"""The notebooks of examples/ are stored without outputs, are in the manual, and run."""

import json
import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
# How many figures each draws, and patterns for some of what it must show.
EXPECTED = {
    "frames_to_map": (1, ["Build 2 boiler plants of 6 MW", "data:image/png", r"costs 10,\d"]),
    "own_constraint_and_objective": (1, [r"Objective: ([\d,]+) t km.*\nFrom the model: \1 t km"]),
    "sweep_with_chart": (1, ["<td>optimal</td>", "<td>gasification</td>"]),
}


def test_each_is_stored_without_outputs_and_is_in_the_manual():
    paths = sorted(ROOT.glob("examples/*.ipynb"))
    assert [path.stem for path in paths] == sorted(EXPECTED)
    for path in paths:
        cells = json.loads(path.read_bytes())["cells"]
        assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)
        assert f"examples/{path.name}" in (ROOT / "mkdocs.yml").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("name", EXPECTED)
def test_each_runs_without_a_warning(name):
    tools = runpy.run_path(str(ROOT / "docs" / "notebooks.py"))
    notebook = tools["executed"](ROOT / "examples" / f"{name}.ipynb")
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
    page, pictures = tools["as_page"](notebook, name)
    figures, texts = EXPECTED[name]
    assert [picture[1:4] for picture in pictures.values()] == [b"PNG"] * figures
    assert [text for text in texts if not re.search(text, page)] == []
