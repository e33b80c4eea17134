"""Runs the notebooks of examples/, for the tests and for the manual, and makes pages of them."""

import re
from base64 import b64decode
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat
from nbclient import NotebookClient

_CELL_LIMIT_S = 300
# pandas styles its tables for Jupyter. Without that, they take the look of the site's own.
_TABLE_STYLE = re.compile(r'<style scoped>.*?</style>| border="1" class="dataframe"', re.DOTALL)


def executed(path: Path) -> nbformat.NotebookNode:
    """The notebook with its outputs, from a new kernel in an empty folder."""
    notebook = nbformat.read(path, as_version=4)
    with TemporaryDirectory() as folder:
        resources = {"metadata": {"path": folder}}
        return NotebookClient(notebook, timeout=_CELL_LIMIT_S, resources=resources).execute()


def as_page(notebook: nbformat.NotebookNode, name: str) -> tuple[str, dict[str, bytes]]:
    """The notebook as Markdown, and its pictures by the file names that the page gives them."""
    parts, pictures = [], {}
    for cell in notebook.cells:
        parts.append(f"```python\n{cell.source}\n```" if cell.cell_type == "code" else cell.source)
        for output in cell.get("outputs", []):
            data = output.get("data", {"text/plain": output.get("text", "")})
            if "image/png" in data:
                pictures[file := f"{name}-{len(pictures) + 1}.png"] = b64decode(data["image/png"])
                parts.append(f"![The figure that the code above draws]({file})")
            elif "text/html" in data:
                parts.append(_TABLE_STYLE.sub("", data["text/html"]).strip())
            else:
                parts.append(f"```text\n{data['text/plain'].rstrip()}\n```")
    return "\n\n".join(parts), pictures
