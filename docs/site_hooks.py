"""Lets MkDocs build the pages as they are written for a code host.

The README and the contributing guide become pages. So does each other file or folder that a page
links to outside docs/. Maths becomes MathML, so the site needs no script or font from elsewhere.
A notebook is run, and becomes a page with its outputs, so that its pictures are always current.
"""

import html
import posixpath
import re
import runpy
from functools import cache
from pathlib import Path
from typing import Any

from math_core import LatexError, LatexToMathML
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
_FROM_ROOT = {"index.md": "README.md", "contributing.md": "CONTRIBUTING.md"}
_LINK = re.compile(r"(?<=\]\()[\w./-]+(?=[#)])")
_NAMED_FENCE = re.compile(r"^(```\w+) (\S+)$", re.MULTILINE)
_MATHS = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
_TAG = re.compile(r"\\tag\{(.*?)\}")


def on_files(files: Files, config: Any) -> Files:
    for page, name in _FROM_ROOT.items():
        files.append(File.generated(config, page, abs_src_path=str(ROOT / name)))
    linked = {
        _in_repository(file.src_uri, link)
        for file in files.documentation_pages()
        for link in _LINK.findall(file.content_string)
    }
    for path in sorted(linked):
        if not _on_site(path).startswith("source/") or not (ROOT / path).exists():
            continue
        if path.endswith(".ipynb"):
            for uri, content in _notebook_files(path, (ROOT / path).read_bytes()).items():
                files.append(File.generated(config, uri, content=content))
        else:
            files.append(File.generated(config, _on_site(path), content=_listing(path)))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    uri = page.file.src_uri
    if uri.startswith("source/"):
        return markdown
    markdown = _LINK.sub(lambda link: _on_site(_in_repository(uri, link[0])), markdown)
    return _NAMED_FENCE.sub(r'\1 title="\2"', markdown)


def on_page_content(content: str, page: Any, **_: Any) -> str:
    try:
        return _MATHS.sub(_mathml, content)
    except LatexError as error:
        raise PluginError(f"{page.file.src_uri} has maths that cannot be read:\n{error}") from None


def _in_repository(page: str, link: str) -> str:
    return posixpath.normpath(link if page in _FROM_ROOT else f"docs/{link}")


def _on_site(path: str) -> str:
    if path.startswith("docs/"):
        return path.removeprefix("docs/")
    pages = {name: page for page, name in _FROM_ROOT.items()}
    return pages.get(path, f"source/{path.lstrip('.')}.md")  # MkDocs leaves out hidden files


def _listing(path: str) -> str:
    """A page that shows a file, or each file of a folder."""
    target = ROOT / path
    parts = [f"---\nsearch:\n  exclude: true\n---\n# `{path}`"]
    for file in sorted(target.iterdir()) if target.is_dir() else [target]:
        if file.is_file():
            language, text = file.suffix[1:] or "text", file.read_text(encoding="utf-8")
            parts.append(f'````{language} title="{file.name}"\n{text}\n````')
    return "\n\n".join(parts)


@cache  # so that `mkdocs serve` runs a notebook again only when it has changed
def _notebook_files(path: str, source: bytes) -> dict[str, str | bytes]:
    """A notebook's page, its pictures, and the notebook itself to download."""
    notebooks = runpy.run_path(str(ROOT / "docs" / "notebooks.py"))
    folder, name = posixpath.split(_on_site(path).removesuffix(".md"))
    # The page's own address ends in the notebook's name, so the download lies one level down.
    download = f"download/{name}"
    page, pictures = notebooks["as_page"](notebooks["executed"](ROOT / path), Path(name).stem)
    page += f"\n\n[Download this notebook]({download}). In the repository it is `{path}`.\n"
    files = {f"{name}.md": page, download: source, **pictures}
    return {f"{folder}/{uri}": content for uri, content in files.items()}


def _mathml(found: re.Match[str]) -> str:
    latex, is_block = html.unescape(found[2]), found[1] == "div"
    # MathML Core has no equation numbers, so the style sheet sets them beside the formula.
    maths = LatexToMathML().convert_with_local_state(_TAG.sub("", latex), displaystyle=is_block)
    tags = "".join(f"<span>({html.escape(tag)})</span>" for tag in _TAG.findall(latex))
    return f'<div class="equation"><div>{maths}</div>{tags}</div>' if is_block else maths
