"""Refusing what a case gives and its study would ignore, and series that do not belong together."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any

from pypsa_storage_ext.api.hookspecs import Study
from pypsa_storage_ext.data.source import ORIGINS
from pypsa_storage_ext.errors import InputError
from pypsa_storage_ext.studies.case import Case, Scenarios
from pypsa_storage_ext.studies.dotted import texts

_KINDS_OF_KEYS = {
    "generated": "years",
    "prices": "series",
    **dict.fromkeys(("count", "history", "quantiles", "timezone"), "forecast"),
}


def check_keys(case: Case, studies: Mapping[str, Study]) -> None:
    """Refuse keys without effect, such as a network in a study that has none."""
    if case.scenarios:
        _check_scenarios(case.scenarios)
    if studies[case.study].has_network:
        return
    given = ["network"] * (case.network is not None) + ["convert"] * (case.convert is not False)
    given += [f"assets.{name}.bus" for name, each in case.assets.items() if each.get("bus")]
    if given:
        fitting = " or ".join(name for name, each in studies.items() if each.has_network)
        raise InputError(
            f"{', '.join(given)}: the {case.study} study has no network; "
            f"set study: {fitting}, or remove {'these keys' if given[1:] else 'this key'}"
        )


def _check_scenarios(scenarios: Scenarios) -> None:
    given = scenarios.model_dump(exclude_defaults=True)
    for key, kind in _KINDS_OF_KEYS.items():
        if key in given and kind != scenarios.kind:
            raise InputError(f"scenarios.{key} is for the kind {kind}, not for {scenarios.kind}")
    if (key := "history" if scenarios.quantiles else "timezone") in given:
        used = "with" if scenarios.quantiles else "without"
        raise InputError(f"scenarios.{key} is not used {used} quantiles")


def wanted_series(case: Case, study: Study, options: Any) -> set[str]:
    """Return the names of all series that a run may read, as far as can be told before it."""
    fixed = case.data if study.series is None else study.series
    return {*fixed, *texts([case.assets, options, case.scenarios]), *_series_in(case.network)}


def _series_in(network: Any) -> Iterable[str]:
    components = network.values() if isinstance(network, dict) else ()
    values = (each for rows in components for row in rows.values() for each in (row or {}).values())
    return texts([each for each in values if isinstance(each, Mapping)])


def refuse_unused(
    run: tuple[Case, set[str]],
    variants: Mapping[str, tuple[Case, set[str]]],
    studies: Mapping[str, Study],
) -> None:
    """Refuse any series without a use, given a case and its variants with the names they use."""
    case, used = run[0], set(run[1])
    for name, (variant, own) in variants.items():
        inherited = {each for each in case.data if _origin(case, each) == _origin(variant, each)}
        used |= own & inherited
        with in_variant(name):
            _refuse_but(own | inherited, variant, studies[variant.study])
    _refuse_but(used, case, studies[case.study])


def _origin(case: Case, name: str) -> list[Any]:
    return [getattr(case.data.get(name), key, None) for key in ORIGINS]


def _refuse_but(used: set[str], case: Case, study: Study) -> None:
    if not (names := [name for name in case.data if name not in used | case.spare_series]):
        return
    known = {*(study.series or ()), *(used & case.data.keys())} - {*names}
    wanting = (name for name in known if name not in case.data or case.data[name].synthetic)
    if nearest := get_close_matches(names[0].casefold(), sorted(wanting), n=1):
        advice = f"did you mean {nearest[0]!r}?"
    else:
        advice = "remove it, or name it where it is needed"
        advice += f". The study knows {', '.join(sorted(known))}" if known else ""
    others = f" (nor {', '.join(names[1:])})" if names[1:] else ""
    raise InputError(
        f"data.{names[0]}: the {study.name} study does not use this series{others}; {advice}"
    )


@contextmanager
def in_variant(name: str) -> Iterator[None]:
    """Name the variant in any error about its input."""
    try:
        yield
    except InputError as error:
        raise InputError(f"variant {name!r}: {error}") from None


def check_mixing(case: Case, wanted: set[str]) -> None:
    """Refuse a run on real series in which others are still their synthetic stand-ins."""
    sources = {name: each for name, each in case.data.items() if name in wanted}
    real = [name for name, each in sources.items() if each.file or each.entsoe]
    left = [name for name in case.stand_ins if name in sources]
    if real and left and not case.mix_synthetic:
        places = "".join(
            f" The real {name} is at {where}." for name in left if (where := sources[name].download)
        )
        raise InputError(
            f"real series ({', '.join(real)}) would be mixed with synthetic ones "
            f"({', '.join(left)}); give those too, as with --data {left[0]}=FILE, "
            f"or set mix_synthetic: true.{places}"
        )
