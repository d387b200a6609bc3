"""Whether the unit that a series states fits what a study uses it for."""

from __future__ import annotations

from pypsa_storage_ext.data.other_units import FLOW, PRICE_PER_KG, PRICE_PER_TONNE
from pypsa_storage_ext.data.units import CAPACITY_PRICE, ENERGY_PRICE, POWER
from pypsa_storage_ext.errors import InputError
from pypsa_storage_ext.physics.design import Design
from pypsa_storage_ext.studies.inputs import Inputs

SHARE, PRICE = "a share", "EUR"

_SECONDS_AN_HOUR = 3600
_ALSO_FITS = {
    PRICE: {PRICE_PER_TONNE, PRICE_PER_KG},
    CAPACITY_PRICE: {ENERGY_PRICE},  # Operators write a MW for an hour as a MWh.
}


def check_unit(inputs: Inputs, name: str, unit: str, use: str) -> None:
    """Refuse the series `name` if it states another unit than the one that its `use` needs.

    One that the case scales, as MW to the share of a bid, is taken as converted. No scale turns
    an amount into a price.
    """
    stated = inputs.need(name).unit
    if stated is None or stated == unit or stated in _ALSO_FITS.get(unit, ()):
        return
    convertible = stated.startswith(PRICE) == unit.startswith(PRICE)
    if convertible and (stated == PRICE or inputs.case.data[name].scale != 1):
        return
    way_out = f"convert it with data.{name}.scale" if convertible else "give another series"
    raise InputError(
        f"{use} needs {unit or 'a plain number'}, but data.{name} holds {stated}; {way_out}, or "
        f"correct data.{name}.unit"
    )


def inflow_scale(inputs: Inputs, asset: str) -> float:
    """Return the factor from the series that is an asset's ``inflow`` to the concept's own unit.

    MW are those that reach the store, as in PyPSA. A series that states no unit is in the
    concept's.
    """
    name, scales = inputs.placement[asset]["inflow"], set()
    stated = inputs.need(name).unit
    for plant in inputs.assets[asset].devices().values():
        if plant.inflow_factor is None:
            raise InputError(f"asset {asset!r}: this concept takes no series as inflow")
        levels_an_hour = {None: plant.inflow_factor, POWER: 1 / Design(plant).curves.energy}
        if plant.level_unit == "m3":
            levels_an_hour[FLOW] = _SECONDS_AN_HOUR
        if stated not in levels_an_hour:
            raise InputError(
                f"asset {asset!r}: inflow needs {' or '.join(filter(None, levels_an_hour))}, but "
                f"data.{name} holds {stated}"
            )
        scales.add(levels_an_hour[stated] / plant.inflow_factor)
    if len(scales) > 1:
        raise InputError(f"asset {asset!r}: its devices cannot share an inflow in {stated}")
    return scales.pop()
