"""The devices of H. Lopes Ferreira et al., J. Energy Storage (2017), section 6.2.

The paper rates power on the storage side, which is ``rated_at: store``. Lifetimes are assumed.
"""

from math import sqrt


def _device(
    round_trip: float, power: float, energy: float, fixed: float, variable: float, years: float
) -> dict[str, float]:
    return {
        "efficiency_store": sqrt(round_trip),
        "efficiency_dispatch": sqrt(round_trip),
        "power_cost": power,
        "energy_cost": energy,
        "maintenance_cost": fixed,
        "throughput_cost": variable,
        "lifetime": years,
    }


PRESETS = {
    "li_ion_2017": _device(0.85, 1.09e6, 5.45e5, 6900, 2.1, 15),
    "flywheel": _device(0.90, 2.27e5, 9.1e5, 5200, 2.0, 20),
    "caes_diabatic": _device(0.50, 3.64e5, 1.82e3, 3900, 3.1, 30),
    "caes_adiabatic": _device(0.70, 5.09e5, 2.55e3, 5460, 0.22, 30),
}

COSTS_FROM = dict.fromkeys(PRESETS, "a paper of 2017")

# PyPSA's technology-data. The round trip is assumed.
PRESETS["li_ion_2030"] = _device(0.9, 213_928, 189_861, 722, 0, 25) | {"power_lifetime": 10}
COSTS_FROM["li_ion_2030"] = "the forecast for 2030 in PyPSA's technology-data"
