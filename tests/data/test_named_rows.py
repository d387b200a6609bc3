"""Tables of costs and of plants, as spreadsheets save them."""

import pytest

from pypsa_storage_ext import InputError
from pypsa_storage_ext.data.files.named_rows import read_named_rows

PLAIN = "name,head,units\nCoo,1275.5,6\nPlate-Taille,70,4\n"


def read(tmp_path, text, encoding="utf-8"):
    (file := tmp_path / "plants.csv").write_bytes(text.encode(encoding))
    return read_named_rows(file, "table")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (PLAIN, "utf-8-sig"),
        (PLAIN.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        ("name;head;units\nCoo;1.275,5;6\nPlate-Taille;70;4\n", "cp1252"),
        ('Plants,,\n\nname , head , units\nCoo,"1,275.5",6\n,,\nPlate-Taille,70,4', "utf-8"),
        (PLAIN.replace("\n", ",\n"), "utf-8"),
    ],
)
def test_each_spelling_gives_the_same_table(tmp_path, text, encoding):
    table = {"name": ["Coo", "Plate-Taille"], "head": [1275.5, 70], "units": [6, 4]}
    assert read(tmp_path, text, encoding).to_dict("list") == table


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name;head\nCoo;1.275\n", "line 2, column 'head'.*decimals or thousands"),
        ("name,head\nCoo,275,5\n", "line 2"),
        ("name,head,head\nCoo,1,2\n", "two columns named 'head'"),
        ("", "needs a header"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)
