"""The part of a plant that adds constraints which its physics cannot express."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from pypsa_storage_ext.api.concept import Concept, definer
from pypsa_storage_ext.api.fleet import Fleet

if TYPE_CHECKING:
    import pandas as pd


class OwnRules(Concept):
    """A plant's own constraints and costs in the model; by default none."""

    @classmethod
    def constrain(cls, fleet: Fleet) -> None:
        """Add constraints that the physics cannot express, such as a limit on cycles."""

    def dp_obstacle(self) -> str | None:
        """Say why a dynamic programme over the level alone would be wrong for this plant.

        One that overrides `constrain` is kept from that programme anyway. Define this beside it
        only to let plants through whose parameters switch the constraints off.
        """
        return None

    def recounted_cost(self, levels: Any, hours: Any) -> Any:
        """Return each step's true EUR for what `Fleet.add_cost` priced, or None to keep that.

        `levels` are the replayed ones, with that at the start first.
        """
        return None

    def breaches(self, schedule: pd.DataFrame) -> list[str]:
        """Name the rules of `constrain` that one scenario's replayed schedule breaks."""
        return []


def own_obstacle(plant: OwnRules) -> str | None:
    """Say which of a plant's own rules keep a dynamic programme from it, if any do."""
    constrains, answers = (definer(type(plant), each) for each in ("constrain", "dp_obstacle"))
    unanswered = None if issubclass(answers, constrains) else "it has constraints of its own"
    return plant.dp_obstacle() or unanswered
