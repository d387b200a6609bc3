"""Draw the manual's pictures again: ``python docs/pictures.py [NAME ...]``.

A tutorial's pictures are the figures with which its blocks of code end, and the gallery's are the
tops of the bundled cases' reports. It needs Chromium.
"""

from __future__ import annotations

import ast
import contextlib
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from playwright.sync_api import Page, sync_playwright
from plotly.graph_objects import Figure

import pypsa_storage_ext as pse
from pypsa_storage_ext.api import registry

DOCS = Path(__file__).resolve().parent
PICTURES = DOCS / "pictures"
_CODE = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)


def figures_of(tutorial: Path) -> Iterator[Figure]:
    """Run a tutorial, and return what a notebook would draw."""
    names: dict[str, Any] = {"__name__": __name__}
    for code in _CODE.findall(tutorial.read_text()):
        tree = ast.parse(code)
        last = tree.body.pop() if isinstance(tree.body[-1], ast.Expr) else None
        exec(compile(tree, tutorial, "exec"), names)
        if last and isinstance(shown := eval(ast.unparse(last), names), Figure):
            yield shown


def draw_tutorial(page: Page, name: str) -> None:
    """Save a tutorial's figures as ``NAME-1.png`` and so on."""
    for number, figure in enumerate(figures_of(DOCS / "tutorials" / f"{name}.md"), 1):
        figure.write_html("figure.html", config={"displayModeBar": False})
        page.goto(Path("figure.html").resolve().as_uri())
        page.locator(".plotly-graph-div").screenshot(path=PICTURES / f"{name}-{number}.png")


def draw_case(page: Page, name: str) -> None:
    """Save a case's report, down to its first figure."""
    pse.run(name, out=name, overwrite=True)
    page.goto(Path(name, "report.html").resolve().as_uri())
    box = page.locator(".figure").first.bounding_box()
    top = {"x": 0, "y": 0, "width": page.viewport_size["width"], "height": box["y"] + box["height"]}
    page.screenshot(path=PICTURES / f"{name}.png", clip=top, full_page=True)


def main(names: list[str]) -> None:
    """Draw the named tutorials and cases, or all."""
    tutorials = [each.stem for each in (DOCS / "tutorials").glob("*.md")]
    with (
        tempfile.TemporaryDirectory() as scratch,
        contextlib.chdir(scratch),
        sync_playwright() as p,
    ):
        browser = p.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 800, "height": 600}, offline=True)
        for name in names or [*tutorials, *registry.cases()]:
            (draw_tutorial if name in tutorials else draw_case)(page, name)


if __name__ == "__main__":
    main(sys.argv[1:])
