"""`geoplan check` on a generated workbook of 3 MB, against calamine's own read of it.

The sheet has formulas with saved results, codes padded with zeros and hidden rows. The study uses
one district of it, or every row. "check" times `geoplan.check` once its modules are loaded, as
"calamine" times only the read. "command" and "calamine-command" each time a whole process.
"""

import json
import random
import re
import resource
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable
from pathlib import Path

from python_calamine import CalamineWorkbook

import geoplan

CONTENDERS = ["calamine", "check", "calamine-command", "command"]
CASES = {"one-district": CONTENDERS, "every-row": CONTENDERS}
ROWS = 43_000
HEADER = ["code", "farm", "district", "crop", "year", "lon", "lat", "hectares", "yield", "tonnes"]
STUDY = """
kind = "network"
[feedstocks.straw]
lhv_mj_per_kg = 14
[supply]
path = "{path}"
id = "code"
tonnes = "tonnes"
collect_share = 1
filter = {filter}
[sites]
path = "sites.csv"
[transport]
cost_per_t_km = 0.1
"""
READ = """
import sys, python_calamine
python_calamine.load_workbook(sys.argv[1]).get_sheet_by_index(0).to_python()
"""


def write_workbook(path: Path, rows: int) -> None:
    """openpyxl saves no results of formulas, so the formulas are added to its XML afterwards."""
    from openpyxl import Workbook

    draw, book = random.Random(1), Workbook()
    sheet = book.active
    sheet.append(HEADER)
    for i in range(1, rows + 1):
        hectares, tonnes_per_ha = draw.randint(5, 400), round(draw.uniform(1, 5), 2)
        place = round(draw.uniform(-6, -4), 5), round(draw.uniform(41, 42), 5)
        names = f"Farm {draw.randrange(10**6)}", f"D{i % 100}", draw.choice(["wheat", "barley"])
        sheet.append([i, *names, 2024, *place, hectares, tonnes_per_ha, hectares * tonnes_per_ha])
        sheet.cell(i + 1, 1).number_format = "000000"
    sheet.row_dimensions[3].hidden = True
    book.save(path)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    name = "xl/worksheets/sheet1.xml"
    parts[name] = re.sub(rb'(<c r="J(\d+)" t="n">)', rb"\1<f>H\2*I\2</f>", parts[name])
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in parts.items():
            archive.writestr(name, data)


def _cpu_seconds() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def _task(case: str, contender: str, folder: Path) -> Callable[[], object]:
    book, study = folder / "farms.xlsx", folder / "study.toml"
    (folder / "sites.csv").write_text("name,lon,lat\nA,-5,41.5\n")
    wanted = '{ district = "D1" }' if case == "one-district" else "{}"
    study.write_text(STUDY.format(path=book.name, filter=wanted))
    if contender == "calamine":
        return lambda: CalamineWorkbook.from_path(book).get_sheet_by_index(0).to_python()
    if contender == "check":
        write_workbook(folder / "small.xlsx", 200)
        (folder / "small.toml").write_text(STUDY.format(path="small.xlsx", filter=wanted))
        geoplan.check(folder / "small.toml")
        return lambda: geoplan.check(study)
    arguments = ["-m", "geoplan", "check", study] if contender == "command" else ["-c", READ, book]
    return lambda: subprocess.run([sys.executable, *arguments], check=True, capture_output=True)


def measure(case: str, contender: str) -> dict[str, object]:
    with tempfile.TemporaryDirectory() as folder:
        book = Path(folder) / "farms.xlsx"
        subprocess.run([sys.executable, "-m", "benchmarks.workbooks", "write", book], check=True)
        task = _task(case, contender, Path(folder))
        start, cpu = time.perf_counter(), _cpu_seconds()
        task()
        seconds = {"seconds": time.perf_counter() - start, "CPU seconds": _cpu_seconds() - cpu}
        return seconds | {"MB": book.stat().st_size / 1e6}


if __name__ == "__main__":
    if sys.argv[1] == "write":
        write_workbook(Path(sys.argv[2]), ROWS)
    else:
        print(json.dumps(measure(*sys.argv[1:3])))
