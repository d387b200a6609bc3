"""The plants of two papers, and Belgium's. Values that their sources do not publish are assumed."""

from typing import Any

_HILL_CHART = {
    "efficiency": 0.9,
    "head_exponent": 1.5,
    "best_load": 0.9,
    "off_head_loss": 0.5,
    "off_load_loss": 0.4,
    "start_cost": 5,
}

MAIZERET: dict[str, Any] = {
    "p_nom": 8,
    # The safe ranges and the ramps are those of a later model of the site.
    "pump": _HILL_CHART | {"load_min": 0.781, "load_max": 1.031},
    "turbine": _HILL_CHART | {"load_min": 0.456, "load_max": 0.970},
    "penstock_loss": 1,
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
    "ramp_up": 0.125,
    "ramp_down": 0.0625,
    "running_cost": 4,
    "power_cost": 1e6,
    "volume_cost": 10,
    "maintenance_cost": 10_000,
    "lifetime": 60,
}

_IDEAL = {"load_min": 0, "off_load_loss": 0}

PRESETS: dict[str, dict[str, Any]] = {
    "maizeret": MAIZERET,
    "toubeau2019": MAIZERET | {"level_initial": 15 / 80},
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
    },
}
