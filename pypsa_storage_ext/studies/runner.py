"""Running a case through its study."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from pypsa_storage_ext import progress
from pypsa_storage_ext.api import registry
from pypsa_storage_ext.api.hookspecs import Study
from pypsa_storage_ext.studies import inputs as case_inputs
from pypsa_storage_ext.studies import usage
from pypsa_storage_ext.studies.accounts import describe_sizes, size_units
from pypsa_storage_ext.studies.case import Case
from pypsa_storage_ext.studies.caveats import caveats
from pypsa_storage_ext.studies.cluster import shared_out
from pypsa_storage_ext.studies.dotted import texts
from pypsa_storage_ext.studies.inputs import Inputs
from pypsa_storage_ext.studies.merchant import MERCHANT
from pypsa_storage_ext.studies.result import SUMMARY_FORMAT, Result
from pypsa_storage_ext.studies.system import SYSTEM

BUILT_IN = (MERCHANT, SYSTEM)

_COMPARED = (
    "system_cost",
    "saving",
    "emissions_t",
    "profit",
    "replayed_profit",
    "investment",
    "net_profit",
)
_APPRAISED = ("payback_years", "irr", "lifetime")


def studies() -> dict[str, Study]:
    """Return the host's studies and those of plugins, by name."""
    own = {study.name: study for study in BUILT_IN}
    return registry.plugin_studies(taken=own) | own


def prepare(case: Case) -> Inputs:
    """Check a case and load its data."""
    progress.report("loading data")
    return case_inputs.prepare(case, studies())


def execute(inputs: Inputs, workers: int = 0) -> Result:
    """Run a prepared case, and its variants here or on up to so many other processes."""
    case = inputs.case
    with shared_out(_run_variant, inputs.variants, workers) as outcome_of:
        result: Result = studies()[case.study].run(inputs)
        finished = {name: outcome_of(name) for name in inputs.variants}
    # Only a run shows for certain which series its study reads.
    read = {name: (inputs.variants[name].case, own) for name, (_, own) in finished.items()}
    usage.refuse_unused((case, _accounted_for(inputs)), read, studies())
    return _completed(result, inputs, {name: summary for name, (summary, _) in finished.items()})


def _run_variant(inputs: Inputs) -> tuple[dict[str, Any], set[str]]:
    result = _completed(studies()[inputs.case.study].run(inputs), inputs, {})
    return result.summary, _accounted_for(inputs)


def _accounted_for(inputs: Inputs) -> set[str]:
    """Return the series that a run has read, or that are named for a part which did not run."""
    idle = [inputs.case.assets[name] for name in inputs.inactive]
    return inputs.series.read.union(texts([idle, inputs.case.options]))


def _completed(result: Result, inputs: Inputs, others: dict[str, dict[str, Any]]) -> Result:
    """Add what the host tells of every study."""
    case = inputs.case
    result.inputs = inputs
    head: dict[str, Any] = {
        "format": SUMMARY_FORMAT,
        "study": case.study,
        "synthetic_data": inputs.synthetic,
    }
    result.summary = head | result.summary
    if inputs.variants:
        result.summary["variants"] = others
        generated = [name for name, each in others.items() if each["synthetic_data"]]
        if generated and not result.summary["synthetic_data"]:
            result.notes.append(f"These variants rest on synthetic data: {', '.join(generated)}.")
        runs = {"as given": result.summary} | others
        result.tables["Variants"] = _compare(runs, _units(inputs))
        if not (performance := _performance(others)).empty:
            result.tables["Performance in the variants"] = performance
    result.caveats += caveats(inputs, result)
    if result.summary["synthetic_data"]:
        result.caveats.append("These figures rest on synthetic data.")
    result.summary["caveats"] = result.caveats
    result.answer = " ".join([result.answer, *result.caveats])
    result.summary = _for_json(result.summary)
    return result


def _units(inputs: Inputs) -> dict[str, str]:
    concepts = (c for each in (inputs, *inputs.variants.values()) for c in each.assets.values())
    return size_units(plant for concept in concepts for plant in concept.devices().values())


def _compare(summaries: dict[str, dict[str, Any]], units: dict[str, str]) -> pd.DataFrame:
    rows = {
        name: {"sizes": describe_sizes(summary["assets"], units)}
        | _totals(summary.get("ratings", {}))
        | {key: summary[key] for key in _COMPARED if key in summary}
        | {key: value for key, value in (summary.get("finance") or {}).items() if key in _APPRAISED}
        for name, summary in summaries.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("variant")


def _totals(ratings: dict[str, dict[str, float | None]]) -> dict[str, float]:
    """Return the MW, the MWh and the cost for each kWh of a run's assets together."""
    if not ratings:
        return {}
    table = pd.DataFrame(ratings, dtype=float).T
    power, energy = table[["power_mw", "energy_mwh"]].sum()
    cost = (table["eur_per_kwh"] * table["energy_mwh"]).sum(min_count=1)
    return {"power_mw": power, "energy_mwh": energy, "eur_per_kwh": cost / (energy or np.nan)}


def _performance(summaries: dict[str, dict[str, Any]]) -> pd.DataFrame:
    """Return the plants' own figures, with a column for each variant and plant."""
    columns = {
        f"{name}: {plant}": figures
        for name, summary in summaries.items()
        for plant, figures in summary.get("performance", {}).items()
    }
    return pd.DataFrame(columns, dtype=float).rename_axis("figure")


def _for_json(value: Any) -> Any:
    """Turn NumPy's numbers into Python's, and what is not finite into None."""
    if isinstance(value, dict):
        return {str(key): _for_json(each) for key, each in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_for_json(each) for each in value]
    value = value.item() if isinstance(value, np.generic) else value
    return (value + 0.0 if np.isfinite(value) else None) if isinstance(value, float) else value
