"""The hydraulics of a reservoir at a constant head."""

from __future__ import annotations

import math
from typing import Any

GRAVITY = 9.81
SECONDS_PER_HOUR = 3600


def hydraulic_power(flow: Any, head: float, density: float) -> Any:
    """Return the MW in `flow` m3/s of a fluid of `density` kg/m3, across `head` metres."""
    return density * GRAVITY * head * flow / 1e6


def specific_speed(flow: Any, head: float, rpm: float) -> Any:
    """Return the dimensionless specific speed of a machine designed for `flow` m3/s.

    Examples
    --------
    >>> round(specific_speed(2.41, 47.5, 1000), 2)
    1.62
    """
    return rpm * math.pi / 30 * flow**0.5 / (GRAVITY * head) ** 0.75


def design_flow(speed: Any, head: float, rpm: float) -> Any:
    """Return the m3/s at which a machine has the specific speed `speed`."""
    return (speed / specific_speed(1.0, head, rpm)) ** 2
