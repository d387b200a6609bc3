"""The tests of a concept's physics, which solve nothing."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import Any, ClassVar

from pypsa_storage_ext.api import registry
from pypsa_storage_ext.api.concept import Concept
from pypsa_storage_ext.api.plant import Plant
from pypsa_storage_ext.testing import physics
from pypsa_storage_ext.testing.physics import require
from pypsa_storage_ext.testing.registration import registered
from pypsa_storage_ext.testing.trial import connected


class PhysicsConformance:
    """Derive a class whose name starts with ``Test``, and pytest tests a concept's physics.

    Attributes
    ----------
    concept
        The class to test. It need not be installed.
    parameters
        Those of a small plant with fixed sizes, where the defaults do not give one. Switch on
        what is optional, such as the limits that `Plant.constrain` adds, so that they bind.
    natural_inflow
        Whether the store may fill while it stands still.
    """

    concept: ClassVar[type[Concept]]
    parameters: ClassVar[Mapping[str, Any]] = {}
    natural_inflow: ClassVar[bool] = False

    _stack: ClassVar[ExitStack]
    _asset: ClassVar[Concept]

    @classmethod
    def setup_class(cls) -> None:
        """Register the concept, and make the asset to test."""
        with ExitStack() as stack:
            stack.enter_context(registered(cls.concept))
            cls._asset = connected(
                registry.make_asset(cls.concept.concept, "plant", cls.parameters)
            )
            chosen = [
                size.name
                for plant in cls._asset.devices().values()
                for size in plant.sizes()
                if size.extendable
            ]
            require(not chosen, f"give the kit fixed sizes; these are extendable: {chosen}")
            cls._stack = stack.pop_all()

    @classmethod
    def teardown_class(cls) -> None:
        """Forget the concept."""
        cls._stack.close()

    def test_curves(self) -> None:
        """The physics takes arrays, and each mode's power moves one way."""
        self._on_each_device(physics.check_curves)

    def test_no_energy_from_nothing(self) -> None:
        """No cycle, rest or transfer yields more than went in."""
        self._on_each_device(lambda plant: physics.check_energy(plant, self.natural_inflow))
        for each in self._asset.transfers():
            require(
                0 < each.efficiency <= 1,
                f"energy from nothing: the transfer from {each.source} to {each.target} "
                f"has an efficiency of {each.efficiency:.1%}",
            )

    def test_step_length(self) -> None:
        """Two half steps do what one whole step does."""
        self._on_each_device(physics.check_time)

    def test_states(self) -> None:
        """Each further state has a range, is read from the state, and follows the step's length."""
        self._on_each_device(physics.check_states)

    def test_commitment(self) -> None:
        """The rules of commitment are the same in every state, and leave room for a run."""
        self._on_each_device(physics.check_rules)

    def test_sizes_scale_as_declared(self) -> None:
        """Doubling a size doubles what it says it scales, and nothing else."""
        self._on_each_device(physics.check_sizes)

    def test_costs_are_affine(self) -> None:
        """The costs are a fixed part and a price for each size."""
        self._on_each_device(physics.check_costs)

    def test_simulator_follows_the_physics(self) -> None:
        """A plant's own `Plant.simulate` agrees with its `Plant.step`."""
        self._on_each_device(physics.check_simulator)

    def _on_each_device(self, check: Callable[[Plant], None]) -> None:
        for key, plant in self._asset.devices().items():
            try:
                check(plant)
            except AssertionError as error:
                error.add_note(f"in {self.concept.concept} {key}".strip())
                raise
