"""Choose a column by its name, or by what the series is for."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Iterable

from pypsa_storage_ext.data.reserve_names import traits
from pypsa_storage_ext.data.units import find_unit, without_unit
from pypsa_storage_ext.errors import InputError, unknown

NAME_ONE = "name one, as FILE#COLUMN or with the option column"

_ROLES = {
    "price": r"price|preis|prijs|prix|\bpris|spotpris",
    "load": r"\b(load|demand|netzlast|last|verbruik|forbruk)\b",
    "wind": r"\bwind",
    "solar": r"solar|\bpv\b|photovolta",
    "net_export": r"net export",
}
_QUANTITY = re.compile(r"\b(volum\w*|quantit\w+|menge|hoeveelheid|qty)\b(?! weighted)")
_SECOND_CHOICE = re.compile(r"forecast|prognose|intraday|consumption|residual|sequence")
_MOST_LISTED = 25


def words(text: str) -> str:
    """Return a name in lower case and without punctuation, but for signs as in `aFRR -`."""
    text = unicodedata.normalize("NFKC", text).casefold()
    return " ".join(re.findall(r"[^\W_]+|\+|(?<!\w)-(?!\w)|-$", text))


def _squeezed(text: str) -> str:
    return words(text).replace(" ", "")


def listed(names: Iterable[str]) -> str:
    """Spell some names for a message."""
    quoted = [f"{name!r:.70}" for name in names]
    return ", ".join(quoted[:_MOST_LISTED]) + (", ..." if len(quoted) > _MOST_LISTED else "")


def role(name: str) -> str | None:
    """Tell from a name whether it is that of a price, a load, and so on."""
    unit = find_unit(name)
    if unit.is_money:
        return "price"
    found = [each for each, form in _ROLES.items() if re.search(form, words(name))]
    if is_quantity(name) and unit.mega and not unit.is_price:  # as `Volume at that price [MW]`
        found = [each for each in found if each != "price"]
    return found[0] if found else None


def is_quantity(name: str) -> bool:
    """Tell whether a name speaks of a volume."""
    return bool(_QUANTITY.search(words(name)))


def same_name(wanted: str, names: Collection[str]) -> list[str]:
    """Return the names that equal `wanted`, if need be apart from case, spacing and unit."""
    if wanted in names:
        return [wanted]
    key = _squeezed(wanted)
    return [name for name in names if key and _squeezed(name) == key] or [
        name for name in names if key and _squeezed(without_unit(name)) == key
    ]


def containing(wanted: str, names: Collection[str]) -> list[str]:
    """Return the names in which the words of `wanted` stand together; NO_2 is NO2."""
    forms = {f" {words(wanted)} ", f" {_squeezed(wanted)} "}
    return [name for name in names if any(form in f" {words(name)} " for form in forms)]


def choose(
    filled: list[str], empty: list[str], *, wanted: str | None, purpose: str, place: str
) -> str:
    """Return the one column that is `wanted`, or else that suits a series named `purpose`."""
    names = filled + empty
    if wanted is not None:
        terms = [containing(term, names) for term in wanted.split(",")]
        found = same_name(wanted, names) or containing(wanted, names)
        found = found or [name for name in names if all(name in each for each in terms)]
        if role(purpose) == "price":
            found = [name for name in found if role(name) == "price"] or found
        found = _of_reserve(found, purpose) or found
        if not found:
            problem = unknown("column", wanted, names)
            others = f" The columns are {listed(names)}" if problem.endswith("?") else ""
            raise InputError(f"{place}: {problem}{others}")
    else:
        found = same_name(purpose, names) or _suited(filled, empty, purpose, place)
    if purpose or wanted or len({role(name) for name in found}) == 1:
        found = [name for name in found if name in filled] or found[:1]
    if len(found) > 1:
        raise InputError(f"{place}: several columns could be meant: {listed(found)}; {NAME_ONE}")
    return found[0]


def _of_reserve(names: list[str], purpose: str) -> list[str]:
    """Return the names that agree best with what `purpose` says about a reserve."""
    needed = traits(purpose)
    fits = {x: needed.shared(traits(x)) for x in names if not needed.contradict(traits(x))}
    return [name for name, shared in fits.items() if shared == max(fits.values())]


def _suited(filled: list[str], empty: list[str], purpose: str, place: str) -> list[str]:
    needed = role(purpose)
    if needed == "price" and (traits(purpose).reserve or re.search("reserve|capacity", purpose)):
        prices = [name for name in filled if role(name) == "price"]
        found = _of_reserve(prices, purpose)
        if prices and not found:
            raise InputError(f"{place}: has no price that {purpose!r} names, only {listed(prices)}")
        if found and (traits(found[0]).reserve or traits(found[0]).payment == "capacity"):
            return found
    found = [
        name for name in filled + empty if role(name) and (role(name) == needed or not purpose)
    ]
    if found:
        if not _SECOND_CHOICE.search(purpose):
            found = [name for name in found if not _SECOND_CHOICE.search(words(name))] or found
        # A wind column must not stand in for an offshore one, nor a price for a reserve price.
        is_general = words(purpose) in ("", words(needed or ""))
        return found if is_general or len(filled) == 1 else containing(purpose, found) or filled
    if needed and len(filled) == 1 and role(filled[0]):
        raise InputError(
            f"{place}: the only column, {filled[0]!r}, does not look like a {needed} series; "
            "if it is one, name it, as FILE#COLUMN or with the option column"
        )
    return filled
