"""The plants of two papers, and Belgium's. Values that their sources do not publish are assumed."""

from typing import Any

MAIZERET: dict[str, dict[str, float]] = {
    # A head of 62 to 88 m gives the paper's 80 MWh with about 30,000 m2 (assumed).
    "upper": {"volume": 391_000, "bottom": 75, "top": 88},
    "lower": {
        "volume": 391_000,
        "bottom": 0,
        "top": 13,
        "taper": 0.7,
        "groundwater_level": 7,
        "seepage": 0.005,
    },
}

_IDEAL = {
    "load_min": 0,
    "load_max": 1,
    "head_exponent": 0,
    "off_load_loss": 0,
    "off_head_loss": 0,
    "start_cost": 0,
}

PRESETS: dict[str, dict[str, Any]] = {
    "toubeau2019": {"level_initial": 15 / 80},
    # The JRC's hydro-power database; its volume for Plate-Taille does not fit its energy.
    "coo": {"p_nom": 1164, "units": 6, "head": 275, "max_hours": 5000 / 1164},
    "plate_taille": {
        "p_nom": 144,
        "p_nom_store": 143,
        "units": 4,
        "head": 70,
        "max_hours": 710 / 144,
    },
    # Tonstad. The level curves are not published, so are assumed straight.
    "scekic2020": {
        "p_nom": 1400,
        "upper": {"volume": 275e6, "bottom": 677, "top": 715, "minimum": 0.1},
        "lower": {"volume": 38e6, "bottom": 47.5, "top": 49.5, "minimum": 0.1},
        "lower_initial": 0.5,
        "pump": _IDEAL | {"efficiency": 0.85, "flow_max": 180},
        "turbine": _IDEAL | {"efficiency": 0.83, "flow_max": 255},
        "penstock_loss": 0,
        "ramp_up": None,
        "ramp_down": None,
        "running_cost": 0,
    },
}
