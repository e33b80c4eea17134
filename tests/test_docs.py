"""The manual's commands and scripts run, its links lead somewhere, and its keys are current."""

import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+) ?(\S*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def blocks(page):
    found = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [block for block in found if block[0] in ("sh", "python") or block[1]]


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p)], ids=lambda page: page.name)
@pytest.mark.slow
def test_commands_and_scripts_run(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, file, text in blocks(page):
        if file:
            Path(file).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(text, names)
        else:
            for line in text.splitlines():
                program, *arguments = shlex.split(line, comments=True)
                assert program == "geoplan" and "--scheduler" not in line, "fence this as text"
                expected = re.search(r"# exits with (\d)", line)
                ended = cli(*arguments)
                assert ended.code == (int(expected[1]) if expected else 0), (line, ended.err)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_key_reference_is_current_and_explains_every_key():
    drawn = runpy.run_path(str(ROOT / "docs" / "make_keys.py"))["pages"]()
    assert drawn == {page.name: page.read_text("utf-8") for page in ROOT.glob("docs/keys*.md")}
    assert re.findall(r".*\|  \|$", "".join(drawn.values()), re.MULTILINE) == []


def test_the_key_reference_offers_a_distance_table_only_where_one_is_read():
    def transport(kind):
        page = (ROOT / "docs" / f"keys-{kind}.md").read_text("utf-8")
        return page.split("## `[transport]`")[1].split("\n#")[0]

    assert "#distance-tables" in transport("network")
    assert not re.search("#distance-tables|`matrix", transport("trigen"))


@pytest.mark.slow
def test_the_site_has_its_maths_and_linked_files_and_loads_nothing_from_elsewhere(tmp_path):
    pytest.importorskip("mkdocs", reason="install the docs extra")
    build = [sys.executable, "-m", "mkdocs", "build", "--quiet", "--site-dir", tmp_path]
    subprocess.run([*build, "--no-strict"], cwd=ROOT, check=True)  # CI's docs stage is strict
    site = {page.parent.name: page.read_text("utf-8") for page in tmp_path.rglob("index.html")}
    assert "<mtable" in site["trigen"] and "<span>(21)</span>" in site["trigen"]
    assert "../source/examples/compare_haulage_rates.py/" in site["python"]
    assert "geoplan" in site["compare_haulage_rates.py"].split("<code>")[-1]
    for name, page in site.items():
        assert 'class="arithmatex"' not in page, name
        assert not re.search(r'<(script|link|img)[^>]*="(https?:)?//', page), name


@pytest.mark.slow
def test_the_haulage_script(cli, tmp_path, monkeypatch, capsys):
    cli("example", "iskandar", tmp_path)
    monkeypatch.setattr(sys, "argv", ["script", str(tmp_path)])
    runpy.run_path(str(ROOT / "examples" / "compare_haulage_rates.py"), run_name="__main__")
    assert "At 0.60 a tonne-km, build at L1, L2" in capsys.readouterr().out
