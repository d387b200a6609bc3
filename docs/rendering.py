"""MkDocs hook: renders ``math`` blocks as MathML, and offers each tutorial as a notebook.

Browsers draw MathML themselves, so the manual needs no script and works offline.
"""

from __future__ import annotations

import json
import re
from pathlib import PurePosixPath
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files

_MATH = re.compile(r"^```math\n(.*?)^```$", re.MULTILINE | re.DOTALL)
_CODE = re.compile(r"^```python\n(.*?)\n```$", re.MULTILINE | re.DOTALL)
_PICTURE = re.compile(r"^!\[.*\n", re.MULTILINE)
_LOCAL_LINK = re.compile(r"\[([^]]+)\]\((?!https?:)[^)]+\)")


def on_files(files: Files, config: Any) -> Files:
    """Add a notebook beside each tutorial."""
    for page in filter(_is_tutorial, list(files.documentation_pages())):
        content = json.dumps(notebook(page.content_string), indent=1)
        files.append(File.generated(config, str(_notebook_path(page)), content=content))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Render the formulas, and link a tutorial's notebook below its title."""
    if _is_tutorial(page.file):
        link = f"[Download this page as a notebook]({_notebook_path(page.file).name}){{download}}"
        markdown = markdown.replace("\n\n", f"\n\n{link}\n\n", 1)
    return _MATH.sub(lambda block: _rendered(block[1]), markdown)


def notebook(markdown: str) -> dict[str, Any]:
    """Return a page as a Jupyter notebook, which draws its own pictures and has no neighbours."""
    cells = []
    for position, part in enumerate(_CODE.split(markdown)):
        cell: dict[str, Any] = {"id": f"cell-{position}", "metadata": {}, "source": part}
        if position % 2:
            cells.append(cell | {"cell_type": "code", "outputs": [], "execution_count": None})
        elif text := _LOCAL_LINK.sub(r"*\1* (in the manual)", _PICTURE.sub("", part)).strip():
            cells.append(cell | {"cell_type": "markdown", "source": text})
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    return {"cells": cells, "metadata": {"kernelspec": kernel}, "nbformat": 4, "nbformat_minor": 5}


def _rendered(latex: str) -> str:
    formulas = (convert(each.strip(), display="block") for each in latex.split("\\\\\n"))
    return f'<div class="formulas">{"".join(formulas)}</div>'


def _is_tutorial(file: File) -> bool:
    return file.src_uri.startswith("tutorials/")


def _notebook_path(file: File) -> PurePosixPath:
    return PurePosixPath(file.src_uri).with_suffix(".ipynb")
