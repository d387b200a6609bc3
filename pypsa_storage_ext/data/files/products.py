"""Reserve products such as `POS_00_04`, which name a direction and a part of the day."""

from __future__ import annotations

import re
from dataclasses import replace

import pandas as pd

from pypsa_storage_ext.data.files.grid import TEXT, Grid
from pypsa_storage_ext.data.reserve_names import DIRECTIONS, RESERVES
from pypsa_storage_ext.errors import InputError

BLOCK = "block of the day"

_TIME = r"\d\d?(?::\d\d)?"
_WAY = rf"(?P<way>(?:(?:{'|'.join([*RESERVES.values(), *DIRECTIONS.values()])})[-_ ]){{1,2}})"
_PRODUCT = re.compile(
    rf"(?i)(?:{_WAY}|(?=\d\d?_\d\d?$))"
    rf"(?:(?P<start>{_TIME}) ?[-_\u2013] ?(?P<end>{_TIME})|(?P<quarter>\d{{3}}))"
)


def split_products(grid: Grid) -> Grid:
    """Replace a column of products by one of directions and one of times."""
    for name in grid.cells:
        sample = grid.sample(name)
        if sample and 2 * sum(bool(re.match(rf"(?i){_WAY}[hn]t$", x)) for x in sample) > len(
            sample
        ):
            raise InputError(
                f"{grid.place}: column {name!r} holds peak and off-peak products such as "
                f"{sample[0]!r}, whose hours it does not state; give each price a start and an end"
            )
        if sample and 2 * sum(bool(_PRODUCT.fullmatch(x)) for x in sample) >= len(sample):
            return _split(grid, name)
    return grid


def _split(grid: Grid, name: str) -> Grid:
    cells = grid.cells[name]
    codes, texts = cells.factorize()
    products = [_PRODUCT.fullmatch(text) for text in texts]
    are_quarters = any(each["quarter"] for each in products if each)
    ways, times = [], []
    for text, found in zip(texts, products, strict=True):
        if not found or bool(found["quarter"]) != are_quarters:
            raise InputError(
                f"{grid.where((cells == text).idxmax())}, column {name!r}: {text!r:.60} is not a "
                f"product like the others, such as {'POS_001' if are_quarters else 'POS_00_04'}"
            )
        ways.append((found["way"] or "")[:-1].upper())
        times.append(found["quarter"] or f"{found['start']}-{found['end']}")
    table = grid.cells.drop(columns=name)
    table["quarter hour" if are_quarters else BLOCK] = pd.array(times, TEXT).take(codes)
    if any(ways):
        table[name] = pd.array(ways, TEXT).take(codes)
    return replace(grid, cells=table, has_products=True)
