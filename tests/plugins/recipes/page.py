"""The concepts of the manual's recipes."""

import re
import sys
from types import ModuleType

from tests.conftest import ROOT

BLOCKS = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "recipes.md").read_text(), re.DOTALL)
sys.modules["recipes"] = _page = ModuleType("recipes")
for _block in BLOCKS:
    exec(_block, vars(_page))
ALL = {
    each.concept: each
    for each in vars(_page).values()
    if isinstance(getattr(each, "concept", 0), str)
}
