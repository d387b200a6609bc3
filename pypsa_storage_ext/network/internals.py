"""All contact with those parts of PyPSA and linopy that may change between releases.

Every difference between the supported releases is here, and is told by the feature that differs.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import wraps
from typing import Any

import linopy
import numpy as np
import pandas as pd
import pypsa
import xarray as xr
from pypsa.clustering import SpatialClusteringAccessor
from pypsa.optimization import global_constraints, optimize

from pypsa_storage_ext.api.physics import Array

__all__ = ["OptimizationAccessor", "SpatialClusteringAccessor"]

NOMINAL = {"Store": "e_nom", "Link": "p_nom", "Generator": "p_nom"}

_HAS_WINDOW = hasattr(optimize.OptimizationAccessor, "_window")
_HAS_SCALING = hasattr(linopy.Constraint, "scaling")
_STRICT_CHECKS = {
    "unknown_buses": "check_for_unknown_buses",
    "maintenance": "check_maintenance_attributes",
    "phase_shift_bounds": "check_phase_shift_bounds",
}
"""What ``n.optimize`` is strict about, in the releases that have the function that checks it."""


class OptimizationAccessor(optimize.OptimizationAccessor):
    """PyPSA's accessor, with a way to correct the budget of an MGA run."""

    @wraps(optimize.OptimizationAccessor.create_model)
    def create_model(self, *args: Any, **kwargs: Any) -> linopy.Model:
        """Build the model, for which PyPSA 1.2.4 needs a name that copies with periods lose."""
        self._n.snapshots.name = "snapshot"
        return super().create_model(*args, **kwargs)

    def _missing_budget(self, slack: float) -> float:
        return 0.0

    def _add_near_opt_constraint(
        self, multi_investment_periods: bool = False, slack: float = 0.05
    ) -> None:
        super()._add_near_opt_constraint(multi_investment_periods, slack)
        rhs = self._n.model.constraints["budget"].rhs.variable
        amend(self._n.model, "budget", rhs=rhs + self._missing_budget(slack))


def scenario_names(n: pypsa.Network) -> list[Any]:
    """Return the scenarios, or a list of None where there are none."""
    return list(n.scenarios) if n.has_scenarios else [None]


def static(n: pypsa.Network, component: str) -> pd.DataFrame:
    """Return a static table by name, as it is in the first scenario."""
    table = n.c[component].static
    if isinstance(table.index, pd.MultiIndex):
        names = table.index.get_level_values("name")
        return table[~names.duplicated()].droplevel("scenario")
    return table


def set_static(n: pypsa.Network, component: str, column: str, values: dict[str, Any]) -> None:
    """Set one static column for the named components, in every scenario."""
    table = n.c[component].static
    names = table.index.get_level_values(-1)
    chosen = names.isin(list(values))
    if chosen.any():
        new = [values[name] for name in names[chosen]]
        if column not in table:
            table[column] = "" if isinstance(new[0], str) else np.nan
        elif isinstance(new[0], str) and pd.api.types.is_numeric_dtype(table[column]):
            table[column] = table[column].astype(object)
        table.loc[chosen, column] = new


def remove_components(n: pypsa.Network, component: str, names: Sequence[str]) -> None:
    """Remove components from every scenario, which ``n.remove`` cannot do in PyPSA 1.2.4."""
    c = n.c[component]
    if not isinstance(c.static.index, pd.MultiIndex):
        n.remove(component, names)
        return
    labels = _columns(n, names)
    c.static.drop(labels, inplace=True)
    for table in c.dynamic.values():
        table.drop(columns=table.columns.intersection(labels), inplace=True)


def _columns(n: pypsa.Network, names: Sequence[str]) -> pd.Index:
    if n.has_scenarios:
        return pd.MultiIndex.from_product([n.scenarios, names], names=["scenario", "name"])
    return pd.Index(names, name="name")


def series(
    n: pypsa.Network,
    component: str,
    attribute: str,
    names: Sequence[str],
    snapshots: pd.Index,
    default: float = 0.0,
) -> Array:
    """Return an attribute by name, scenario and snapshot, from its series or its static value."""
    columns, c = _columns(n, names), n.c[component]
    fixed = (
        c.static[attribute].reindex(columns).to_numpy(float) if attribute in c.static else default
    )
    values = np.array(np.broadcast_to(fixed, (len(snapshots), len(columns))), dtype=float)
    table = c.dynamic.get(attribute)
    if table is not None and (present := columns.isin(table.columns)).any():
        values[:, present] = table[columns[present]].reindex(snapshots).to_numpy(float)
    return values.reshape(len(snapshots), len(scenario_names(n)), len(names)).transpose(2, 1, 0)


def set_series(
    n: pypsa.Network,
    component: str,
    attribute: str,
    values: dict[str, Array],
    snapshots: pd.Index,
) -> None:
    """Write series, each by scenario and snapshot; other snapshots keep what they hold."""
    if not values:
        return
    shape = (len(scenario_names(n)), len(snapshots))
    block = np.stack([np.broadcast_to(each, shape) for each in values.values()], axis=-1)
    columns = _columns(n, list(values))
    dynamic = n.c[component].dynamic
    old = dynamic.get(attribute)
    if old is None or old.columns.empty:
        old = pd.DataFrame(np.nan, index=n.snapshots, columns=columns)
    table = old.reindex(columns=old.columns.union(columns, sort=False)).to_numpy(float, copy=True)
    names = old.columns.union(columns, sort=False)
    where = np.ix_(n.snapshots.get_indexer(snapshots), names.get_indexer(columns))
    table[where] = block.transpose(1, 0, 2).reshape(len(snapshots), -1)
    dynamic[attribute] = pd.DataFrame(table, index=n.snapshots, columns=names)


def model_snapshots(n: pypsa.Network) -> pd.Index:
    """Return the network's snapshots that the model was built for."""
    if _HAS_WINDOW:
        return n.optimize._window.network_index
    return n.model.parameters["snapshots"].to_index()


def model_index(n: pypsa.Network) -> pd.Index:
    """Return the model's labels of those snapshots, which an ``extra_functionality`` gets."""
    return n.optimize._window.model_index if _HAS_WINDOW else model_snapshots(n)


def has_periods(n: pypsa.Network) -> bool:
    """Tell whether the last model was built for several investment periods."""
    return bool(n._multi_invest)


def check_consistency(n: pypsa.Network, with_periods: bool) -> None:
    """Check the network as ``n.optimize`` does before it builds a model."""
    n._multi_invest = int(with_periods)
    strict = [name for name, check in _STRICT_CHECKS.items() if hasattr(pypsa.consistency, check)]
    n.consistency_check(strict=strict)


def current_model(n: pypsa.Network) -> linopy.Model | None:
    """Return the network's model, without a complaint if there is none."""
    return n._model


def is_being_solved(n: pypsa.Network) -> bool:
    """Tell whether a model has been built and waits for its solve, as it does in a callback."""
    return n._model is not None and n._model.status == "initialized"


def copy_tables(n: pypsa.Network) -> pypsa.Network:
    """Return a copy of the network without its model, which is slow or impossible to copy."""
    model, n._model = n._model, None
    try:
        return n.copy()
    finally:
        n._model = model


def make_plain(n: pypsa.Network) -> None:
    """Turn `n` into an unsolved network of PyPSA's own class."""
    n.__class__ = pypsa.Network
    n.optimize = optimize.OptimizationAccessor(n)
    cluster_with(n, SpatialClusteringAccessor(n))
    n._objective = n._objective_constant = None


def cluster_with(n: pypsa.Network, accessor: SpatialClusteringAccessor) -> None:
    """Replace ``n.cluster.spatial``."""
    n.cluster._spatial = accessor


def set_risk(n: pypsa.Network, preference: dict[str, float]) -> None:
    """Set the risk preference, even before an import has read the scenarios."""
    n._risk_preference = preference


def active(n: pypsa.Network, component: str) -> pd.DataFrame:
    """Return by name and investment period (one, if there are none) what takes part."""
    table = static(n, component)
    if not has_periods(n):
        return table[["active"]]
    ages = {period: period - table["build_year"] for period in n.periods}
    return pd.DataFrame(
        {key: table["active"] & (age >= 0) & (age < table["lifetime"]) for key, age in ages.items()}
    )


def period_weights(n: pypsa.Network, component: str) -> pd.Series:
    """Return by name how many times the objective counts a component's capacity cost."""
    weights = n.investment_period_weightings["objective"].to_numpy() if has_periods(n) else 1.0
    return (active(n, component) * weights).sum(axis=1)


def capacity_costs(n: pypsa.Network, component: str) -> dict[str, float]:
    """Return by name what a unit of capacity is expected to cost for one period, with upkeep."""
    if n.c[component].static.empty:
        return {}
    costs = n.c[component].periodized_cost
    if n.has_scenarios:
        costs = (costs * n.scenario_weightings["weight"].to_xarray()).sum("scenario")
    return dict(costs.to_series().to_dict())


def is_piecewise(n: pypsa.Network, component: str, name: str, attribute: str) -> bool:
    """Tell whether an attribute is given as a curve, which older versions of PyPSA cannot hold."""
    table = getattr(n.c[component], "piecewise", {}).get(attribute)
    return table is not None and name in table.columns.get_level_values(0)


def define_capacity_limits(n: pypsa.Network) -> None:
    """Write PyPSA's limits on the expansion and the growth of carriers into the model."""
    snapshots = model_index(n)
    global_constraints.define_tech_capacity_expansion_limit(n, snapshots)
    global_constraints.define_growth_limit(n, snapshots)


def set_objective(n: pypsa.Network, value: float) -> None:
    """Mark the network as solved by other means than its model."""
    n._objective, n._objective_constant = value, 0.0


def labels(n: pypsa.Network, item: Any, names: Sequence[str]) -> Array:
    """Return a variable's or constraint's labels by name, scenario and snapshot; -1 if absent."""
    found = item.labels
    if "scenario" in found.dims:
        found = found.sel(scenario=list(n.scenarios))
    order = [dim for dim in ("name", "scenario", "snapshot") if dim in found.dims]
    shape = [found.sizes.get(dim, 1) for dim in ("name", "scenario", "snapshot")]
    values = found.transpose(*order).to_numpy().reshape(shape)
    rows = found.indexes["name"].get_indexer(names)
    absent = np.full((1, *shape[1:]), -1, values.dtype)
    return np.concatenate([values, absent])[rows]


def variable_labels(n: pypsa.Network, variable: str, names: Sequence[str]) -> Array:
    """Return `labels` for a variable that the model may not have."""
    if variable not in n.model.variables:
        return np.full((len(names), 1, 1), -1)
    return labels(n, n.model.variables[variable], names)


def balance_labels(n: pypsa.Network, buses: Sequence[str]) -> Array:
    """Return the labels of the buses' balances, which PyPSA splits over several constraints."""
    parts = [
        labels(n, constraint, buses)
        for name, constraint in n.model.constraints.items()
        if name.startswith("Bus") and "nodal_balance" in name
    ]
    return np.max(parts, axis=0)


def drop_rows(n: pypsa.Network, constraints: Sequence[str], names: Sequence[str]) -> None:
    """Take the named components out of those of these constraints that the model has."""
    model = n.model
    for name in (each for each in constraints if names and each in model.constraints):
        labels = model.constraints[name].labels
        ours = labels.indexes["name"].isin(list(names))
        if ours.all():
            model.remove_constraints(name)
        elif ours.any():
            amend(model, name, labels=labels.variable.where(xr.Variable("name", ~ours), -1))


def drop_labels(model: linopy.Model, name: str, labels: Array) -> None:
    """Take the rows with these labels out of one constraint."""
    own = model.constraints[name].labels.variable
    amend(model, name, labels=own.copy(data=np.where(np.isin(own, labels), -1, own)))


def start_stores_from(n: pypsa.Network, names: Sequence[str], start: Array) -> None:
    """Let variables stand for ``e_initial``; `start` has their labels, and -1 in other steps."""
    model, name = n.model, "Store-energy_balance"
    old = model.constraints[name].mutable().data
    order = [dim for dim in ("name", "scenario", "snapshot") if dim in old.dims]
    values = np.full([old.sizes[dim] for dim in order], -1, dtype=old["vars"].dtype)
    values[old.indexes["name"].get_indexer(names)] = start.reshape(len(names), *values.shape[1:])
    labels = xr.Variable(order, values)
    terms = {"vars": labels, "coeffs": (labels >= 0).astype(float)}
    longer = {
        key: xr.Variable.concat([(own := old[key].variable), term.set_dims(own.dims)], "_term")
        for key, term in terms.items()
    }
    amend(model, name, rhs=old["rhs"].variable.where(labels < 0, 0), **longer)


def amend(model: linopy.Model, name: str, **fields: xr.Variable) -> None:
    """Replace some of a constraint's arrays, which is quicker than adding it anew."""
    data = model.constraints[name].mutable().data.drop_vars(fields).assign(fields)
    amended = linopy.Constraint(data, model, name, skip_broadcast=True)
    model.constraints.add(amended, model.freeze_constraints)


def add_flat_constraint(
    model: linopy.Model, name: str, coefficients: Array, variables: Array, sign: str, rhs: Array
) -> Array:
    """Add a flat constraint, without the alignments that take most of linopy's time.

    `coefficients` and the labels in `variables` are by row and term. Return the rows' labels.
    """
    row, count, given = f"{name}_row", len(rhs), ~np.isnan(rhs)
    model._resolve_constraint_name(name)  # Refuses a name that is taken.
    if sign != "=" and (rhs == (-np.inf if sign == "<=" else np.inf)).any():
        raise ValueError(f"Constraint {name} contains incorrect infinite values.")
    by_row = {
        "sign": np.full(count, sign),
        "rhs": np.where(given, rhs, 0),
        "labels": np.full(count, -1),
    } | ({"scaling": np.ones(count)} if _HAS_SCALING else {})
    by_term = {"coeffs": coefficients, "vars": variables}
    data = xr.Dataset(
        {key: ((row, "_term"), values) for key, values in by_term.items()}
        | {key: (row, values) for key, values in by_row.items()},
        coords={row: pd.RangeIndex(count)},
    )
    data = model._allocate_constraint_labels(data, name, xr.Variable(row, given))
    model.constraints.add(linopy.Constraint(data, model, name, skip_broadcast=True))
    return data["labels"].to_numpy()


def set_bounds(variable: linopy.Variable, lower: xr.DataArray, upper: xr.DataArray) -> None:
    """Replace a variable's bounds."""
    if hasattr(variable, "update"):
        variable.update(lower=lower, upper=upper)
    else:
        variable.lower, variable.upper = lower, upper


def label_counts(model: linopy.Model) -> tuple[int, int]:
    """Return how many labels the model has given to variables and to constraints."""
    return model._xCounter, model._cCounter


def remove(model: linopy.Model, constraints: Sequence[str], variables: Sequence[str]) -> None:
    """Remove constraints and variables, and give their labels out again if none came after them.

    Else every solution would be longer than the last by all that was rewritten.
    """
    model.remove_constraints(list(constraints))
    for name in variables:
        model.variables.remove(name)
    model._xCounter = max((each.range[1] for _, each in model.variables.items()), default=0)
    model._cCounter = max((each.range[1] for _, each in model.constraints.items()), default=0)


def last_solver(model: linopy.Model) -> tuple[str, dict[str, Any]] | None:
    """Return the name and the options of the solver that linopy ran on the model, if it did."""
    return model.solver and (model.solver_name, dict(model.solver.options))


def has_solution(model: linopy.Model) -> bool:
    """Tell whether the solver left a feasible point; linopy also says "ok" where it did not."""
    value = model.objective.value
    return value is not None and bool(np.isfinite(value))


def dual_bound(model: linopy.Model) -> float:
    """Return the bound that the last search for whole numbers proved; NaN if it is not told."""
    found = getattr(model.solver.report, "dual_bound", None)
    if found is None and model.solver_name == "scip":
        found = model.solver_model.getDualbound()
    return np.nan if found is None else found / objective_scaling(model)


def scalings(model: linopy.Model) -> tuple[Array, Array]:
    """Return, by label, the factors on the variables and on the rows that a solver gets."""
    columns, rows = (np.ones(count) for count in label_counts(model))
    if not _HAS_SCALING:
        return columns, rows
    for _, variable in model.variables.items():
        columns[slice(*variable.range)] = variable.solver_scaling.to_numpy().ravel()
    for _, constraint in model.constraints.items():
        rows[slice(*constraint.range)] = constraint.scaling.to_numpy().ravel()
    return columns, rows


def objective_scaling(model: linopy.Model) -> float:
    """Return the factor on the objective that a solver gets."""
    return model.objective.scaling if _HAS_SCALING else 1.0


def has_special_rules(model: linopy.Model) -> bool:
    """Tell whether the model has rules that its matrices do not show."""
    indicators = any(each.is_indicator for _, each in model.constraints.items())
    return bool(indicators or model.variables.sos or model.variables.semi_continuous)


def stepwise_labels(items: Any, scenarios: Sequence[Any], steps: int) -> Iterator[Array]:
    """Yield the labels of the variables or constraints with steps, by series, scenario and step."""
    for _, item in items.items():
        if (found := item.labels).sizes.get("snapshot") == steps:
            if "scenario" in found.dims:
                found = found.reindex(scenario=list(scenarios), fill_value=-1)
            last = [dim for dim in ("scenario", "snapshot") if dim in found.dims]
            values = found.transpose(..., *last).to_numpy()
            yield values.reshape(-1, found.sizes.get("scenario", 1), steps)


def cells(model: linopy.Model, scenarios: Sequence[Any], steps: int) -> Array:
    """Return, by label, each variable's scenario times `steps` plus its step; -1 without a step."""
    found = np.full(label_counts(model)[0] + 1, -1)
    for each in stepwise_labels(model.variables, scenarios, steps):
        found[each] = np.arange(np.prod(each.shape[1:])).reshape(each.shape[1:])
    return found[:-1]


def owners(model: linopy.Model, places: Mapping[str, int]) -> Array:
    """Return, by label, the place of each variable's ``name``; -1 if it has none of those."""
    found = np.full(label_counts(model)[0], -1)
    for _, variable in model.variables.items():
        if "name" in (labels := variable.labels).coords:
            names = labels.coords["name"].variable
            own = names.copy(
                data=np.vectorize(lambda x: places.get(x, -1), [int])(names.to_numpy())
            )
            values = own.to_base_variable().set_dims(dict(labels.sizes)).transpose(*labels.dims)
            found[slice(*variable.range)] = values.to_numpy().ravel()
    return found


def variable_name(model: linopy.Model, label: int) -> str:
    """Return the name of the variables that hold a label."""
    return str(model.variables.get_name_by_label(int(label)))


def row_name(model: linopy.Model, label: int) -> str:
    """Return the name and the coordinates of the row with this label."""
    name, place = model.constraints.get_label_position(int(label))
    return f"{name}[{', '.join(map(str, place.values()))}]" if place else str(name)


def row_labels(model: linopy.Model, pattern: str) -> Array:
    """Tell, by label, which rows belong to the constraints whose names match `pattern`."""
    found = np.zeros(label_counts(model)[1], bool)
    for name, constraint in model.constraints.items():
        found[slice(*constraint.range)] = re.fullmatch(pattern, name) is not None
    return found


USUAL_ROWS = (
    r"(Link|Store|StorageUnit)-((fix|ext)-.*-(lower|upper)|energy_balance)|Bus.*nodal_balance"
)
"""PyPSA's limits and balances, which every asset's components are in."""
