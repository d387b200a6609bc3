"""The part of a plant that tells its user more than the host knows."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from pypsa_storage_ext.api.concept import Concept

if TYPE_CHECKING:
    import pandas as pd


class Reporting(Concept):
    """What a plant adds to warnings, schedules and reports; by default nothing."""

    def assumptions(self) -> list[str]:
        """List what was filled in for lack of data, such as ``a head of 300 m``."""
        return []

    def caveats(self) -> list[str]:
        """Name what probably limits this plant against its user's intent, such as a default.

        Each remark is a warning when the asset is added, and stands beside a study's verdict.
        """
        return []

    def details(self, schedule: pd.DataFrame) -> dict[str, Any]:
        """Return further columns for one scenario's schedule, such as head or flows.

        `schedule` has ``hours``, ``p_delivered``, ``level_delivered``, ``mode`` (a name, or
        ``"idle"``), ``control``, ``spill`` and the replayed state at each step's start, as
        ``state_level`` and so on.
        """
        return {}

    def figures(self, schedule: pd.DataFrame) -> dict[str, float | None]:
        """Return key figures of one scenario's schedule, which includes `details`."""
        return {}

    def pictures(self, schedule: pd.DataFrame) -> dict[str, Any]:
        """Return plotly figures of one scenario's schedule for the report, by title."""
        return {}

    def defaults_among(self, *names: str) -> list[str]:
        """Return those of the parameters that have their default values."""
        fields = type(self).model_fields
        return [name for name in names if getattr(self, name) == fields[name].default]
