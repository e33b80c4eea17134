"""Stores what the release of format 1 makes of the studies here.

Run it with a checkout of commit bd876eb on PYTHONPATH, and never with later code. It changes two
things in the files: the pages lose their scripts and styles, and the folder becomes `HOME`.
"""

import json
import re
import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import surface
from geoplan.monitor import Monitor
from geoplan.sweep import sweep
from geoplan.sweep.combinations import Combination
from geoplan.sweep.runs import plan_runs

import geoplan
from geoplan.output.record import RECORD, fingerprint, write_record

HERE, RELEASE = Path(__file__).resolve().parent, Path(geoplan.__file__).parents[1]


def make(folder):
    components, digests = {}, {}
    for name in surface.STUDIES:
        study = folder / f"{name}.toml"
        result, found = surface.run_and_record(study)
        result.write(folder / "stored" / name)
        anonymise(folder / "stored" / name, folder)
        components[name] = listed(found, result.summary["kind"])
        digests[name] = plan_runs(study, {}, [Combination({}, {})], lambda _: False)[0].key
    out = folder / "stored" / "sweep"
    options = {"settings": {}, "workers": 1, "scheduler": None, "monitor": Monitor()}
    sweep(folder / "plain.toml", surface.SWEEP, out=out, **options)
    (out / ".geoplan-sweep.lock").unlink(missing_ok=True)
    strip_page(out / "sweep.html")
    ledger = {name: fingerprint(out / name) for name in ("sweep.csv", "sweep.html")}
    (out / ".geoplan-sweep.json").write_text(json.dumps(ledger), encoding="utf-8")
    for record in out.glob(f"*/{RECORD}"):
        anonymise(record.parent, folder)
    return {
        "names": surface.names(),
        "commands": surface.commands(),
        "digests": digests,
        "components": components,
    }


def listed(components, kind):
    """The components that the model's page names."""
    page = (RELEASE / "docs" / f"{kind}.md").read_text(encoding="utf-8")
    named = set(re.findall(r"(?:`|model\.)(\w+)", page))
    return {
        path: sorted(indices)
        for path, indices in components.items()
        if re.split(r"[/.]", path)[-1] in named
    }


def anonymise(results, folder):
    (results / RECORD).unlink()
    for file in filter(Path.is_file, results.rglob("*")):
        if file.suffix == ".html":
            strip_page(file)
        if file.suffix != ".gpkg":
            file.write_bytes(file.read_bytes().replace(bytes(folder), surface.HOME.encode()))
    write_record(results)


def strip_page(file):
    """Most of a page is Bokeh, which is not the project's to hold."""
    file.write_bytes(re.sub(rb"<(script|style)>.*?</\1>", b"", file.read_bytes(), flags=re.DOTALL))


if __name__ == "__main__":
    stored = HERE / "studies" / "stored"
    shutil.rmtree(stored, ignore_errors=True)
    with TemporaryDirectory() as scratch:
        folder = shutil.copytree(HERE / "studies", Path(scratch, "studies").resolve())
        released = make(folder)
        for file in filter(Path.is_file, folder.rglob("*")):
            for path in (scratch, RELEASE, sys.prefix):
                assert str(path).encode() not in file.read_bytes(), f"{file} names {path}"
        shutil.copytree(folder / "stored", stored)
    text = json.dumps(released, indent=1, ensure_ascii=False)
    (HERE / "surface.json").write_text(text + "\n", encoding="utf-8")
