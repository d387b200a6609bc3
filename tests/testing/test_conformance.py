"""Each wrong plugin differs from a right one in one place, and the kit must name that fault."""

import itertools
from typing import ClassVar

import numpy as np
import pytest
from pydantic import Field, PrivateAttr, field_validator, model_validator

import pypsa_storage_ext as pse
from pypsa_storage_ext import Concept, Mode, Plant, Step, Trace, Transfer, parameter, size
from pypsa_storage_ext.api import registry
from pypsa_storage_ext.testing import Conformance, registered

pytestmark = pytest.mark.slow


class Tank(Plant):
    concept = "tank"
    volume: float = size(4, "MWh", "Store", scales="level")
    power: float = size(1, "MW", "Machines", scales="power")
    efficiency: float = parameter(0.9, "", "Each way")

    def capacity(self):
        return self.volume

    def modes(self, state, hours):
        return [Mode("fill", -self.power, 0.0), Mode("empty", 0.0, self.power)]

    def drawn(self, mode, control):
        return control * self.efficiency ** (1 if mode == "fill" else -1)

    def step(self, state, mode, control, hours):
        return Step({"level": state["level"] - self.drawn(mode, control) * hours}, control)

    def investment(self):
        return 1000 + 100 * self.volume + 200 * self.power


class Simulated(Tank):
    def simulate(self, state, orders):
        level, levels, powers = state["level"], [], []
        for hours, asked in zip(orders.hours, orders.power, strict=True):
            change = -self.simulated("fill" if asked < 0 else "empty", asked) * hours
            reached = self.stopped(level + change)
            powers.append(asked * (reached - level) / change if change else 0.0)
            levels.append(level := reached)
        return Trace(np.array(powers), np.zeros(len(powers)), {"level": np.array(levels)})

    def simulated(self, mode, control):
        return self.drawn(mode, control)

    def stopped(self, level):
        return min(max(level, 0), self.volume)


class Rationed(Simulated):
    """May feed in half its capacity in all."""

    @classmethod
    def constrain(cls, fleet):
        plant = next(iter(fleet.plants.values()))
        fleet.model.add_constraints(plant.excess(fleet) <= 0, name="ration")

    @staticmethod
    def excess(fleet):
        return (fleet.discharge * fleet.hours).sum("snapshot") - 0.5 * fleet.capacity

    def dp_obstacle(self):
        return "it is rationed"


class Pair(Concept):
    concept = "pair"
    big: Tank = Tank(volume=8)
    small: Tank = Tank(volume=2)

    def transfers(self):
        return [Transfer("big", "small", 0.8)]


class TestRightPlant(Conformance):
    concept = Rationed


class LossesTheWrongWay(Tank):
    def drawn(self, mode, control):
        return control * self.efficiency ** (-1 if mode == "fill" else 1)


class GainsOneWay(Tank):
    def drawn(self, mode, control):
        return control * (0.5 if mode == "fill" else 0.95)


class FillsAtRest(Tank):
    def rest(self, state, hours):
        return {"level": state["level"] + 0.01 * hours}


class NeverEmpties(Tank):
    def drawn(self, mode, control):
        return np.minimum(control, 0)


class GainingPair(Pair):
    def transfers(self):
        return [Transfer("big", "small", 1.1)]


class PairWithWrongDevice(Pair):
    small: LossesTheWrongWay = LossesTheWrongWay()


class HourlyStep(Tank):
    def step(self, state, mode, control, hours):
        return super().step(state, mode, control, 1.0)


class HourlyCost(Tank):
    def step(self, state, mode, control, hours):
        return super().step(state, mode, control, hours)._replace(cost=abs(control))


class HourlyLoss(Tank):
    def rest(self, state, hours):
        return {"level": 0.99 * state["level"]}


class HourlyRation(Rationed):
    @staticmethod
    def excess(fleet):
        return fleet.discharge.sum("snapshot") - 0.5 * fleet.capacity


class HiddenLimit(Tank):
    @classmethod
    def constrain(cls, fleet):
        fleet.model.add_constraints(fleet.discharge <= 0.3, name="hidden")

    def dp_obstacle(self):
        return None


class SharedRation(Rationed):
    @staticmethod
    def excess(fleet):
        return (fleet.discharge * fleet.hours).sum(["snapshot", "name"]) - 2


class FirstPlantsRation(Rationed):
    @staticmethod
    def excess(fleet):
        first = next(iter(fleet.plants.values()))
        return (fleet.discharge * fleet.hours).sum("snapshot") - 0.5 * first.volume


class RationOverScenarios(Rationed):
    @staticmethod
    def excess(fleet):
        return (fleet.discharge * fleet.hours).sum() - 2


class StuckWhenSized(Rationed):
    @staticmethod
    def excess(fleet):
        (plant,) = fleet.plants.values()
        return (fleet.discharge * fleet.hours).sum("snapshot") - 2 * (not plant.volume_extendable)


class LosslessSimulator(Simulated):
    def simulated(self, mode, control):
        return control


class WastefulSimulator(Simulated):
    def simulated(self, mode, control):
        return control * (0.1 if mode == "fill" else 5)


class OverflowingSimulator(Simulated):
    def stopped(self, level):
        return level


class RootPower(Tank):
    def modes(self, state, hours):
        return [Mode("fill", -(self.power**0.5), 0.0), Mode("empty", 0.0, self.power**0.5)]


class PowerFromVolume(Tank):
    def modes(self, state, hours):
        most = self.power * self.volume / 4
        return [Mode("fill", -most, 0.0), Mode("empty", 0.0, most)]


class EconomyOfScale(Tank):
    def investment(self):
        return 100 * self.volume**0.7


class ProductOfSizes(Tank):
    def yearly_cost(self):
        return self.volume * self.power


class Unsaved(Tank):
    parameters: ClassVar = {"efficiency": 0.8}
    efficiency: float = Field(0.9, exclude=True)


class ConvertedTwice(Tank):
    parameters: ClassVar = {"efficiency": 0.95}

    @field_validator("efficiency")
    @classmethod
    def _one_way(cls, round_trip):
        return round_trip**0.5


class Remembering(Tank):
    made: ClassVar = itertools.count()
    _wear: float = PrivateAttr(0)

    @model_validator(mode="after")
    def _age(self):
        self._wear = 1e-3 * next(self.made)
        return self

    def capacity(self):
        return self.volume * (1 - self._wear)


class OneModeBothWays(Tank):
    def modes(self, state, hours):
        return [Mode("run", -self.power, 2 * self.power)]


class Mutating(Tank):
    def step(self, state, mode, control, hours):
        state["level"] = state["level"] - self.drawn(mode, control) * hours
        return Step(state, control)


class NotElementwise(Tank):
    def drawn(self, mode, control):
        return super().drawn(mode, np.mean(control))


class WeatherIgnored(Tank):
    warmth: float = pse.series(1, "", "")

    def drawn(self, mode, control):
        return super().drawn(mode, control) * (1 if mode == "fill" else 1 + self.warmth)


class UnlimitedBreach(Tank):
    def breaches(self, schedule):
        return ["it runs"] * bool(schedule["p_delivered"].any())


class TooLittleFuel(GainsOneWay):
    fuel_bus: str | None = pse.port("")

    def port_flows(self, state, mode, control, hours):
        return {"fuel": -0.01 * np.maximum(control, 0)}


class Warming(Tank):
    warmth: float = pse.state(0, "", "", low=0, high=1)

    def warmed(self, state, control, hours):
        return state["warmth"] + abs(control) * hours

    def step(self, state, mode, control, hours):
        after, power, _ = super().step(state, mode, control, hours)
        return Step(after | {"warmth": self.warmed(state, control, hours)}, power)


class WarmingWithoutRange(Warming):
    warmth: float = pse.state(0, "", "")


class WarmingFromTheStart(Warming):
    def warmed(self, state, control, hours):
        return self.warmth + abs(control) * hours


class WarmingByTheStep(Warming):
    def warmed(self, state, control, hours):
        return state["warmth"] + 0.1 * abs(control)


class RuleByLevel(Tank):
    def modes(self, state, hours):
        fill, empty = super().modes(state, hours)
        return [fill, empty._replace(after=("idle",) * bool(np.any(state["level"] > 1)))]


class RunsTooLong(Tank):
    def modes(self, state, hours):
        return [Mode("fill", -1, -0.5), Mode("empty", 0.5, 1)]

    def switching(self):
        return pse.Switching(min_up=10)


FAULTS = [
    (WarmingWithoutRange, "states", "warmth needs a range"),
    (WarmingFromTheStart, "states", "warmth would be ignored"),
    (WarmingByTheStep, "states", "another warmth"),
    (RuleByLevel, "commitment", "changes with the state"),
    (RunsTooLong, "commitment", "can never charge"),
    (WeatherIgnored, "series", "warmth would be ignored"),
    (UnlimitedBreach, "own_rules", "breaks the plant's own rules"),
    (TooLittleFuel, "no_energy_from_nothing", "'empty' the efficiency is 104"),
    (LossesTheWrongWay, "no_energy_from_nothing", "round trip returns 123.5%"),
    (GainsOneWay, "no_energy_from_nothing", "'empty' the efficiency is 105.3%"),
    (FillsAtRest, "no_energy_from_nothing", "at rest the store gains 0.01 MW"),
    (NeverEmpties, "no_energy_from_nothing", "without emptying"),
    (GainingPair, "no_energy_from_nothing", "transfer from big to small"),
    (PairWithWrongDevice, "no_energy_from_nothing", "in pair small"),
    (HourlyStep, "step_length", "another level"),
    (HourlyCost, "step_length", "another cost"),
    (HourlyLoss, "step_length", "rest ignores"),
    (HourlyRation, "snapshot_weightings", "weightings are ignored"),
    (HiddenLimit, "engines_agree", "constraints disagree with the physics"),
    (SharedRation, "several_assets", "several assets|not cycle"),
    (FirstPlantsRation, "several_assets", "several assets"),
    (RationOverScenarios, "scenarios", "scenarios disturb"),
    (StuckWhenSized, "sizing", "sizing fails"),
    (LosslessSimulator, "simulator_follows_the_physics", "simulate disagrees with step"),
    (WastefulSimulator, "promise_is_delivered", "disagrees with the physics|not cycle"),
    (OverflowingSimulator, "simulator_follows_the_physics", "past its limits"),
    (RootPower, "sizes_scale_as_declared", "power does not scale as declared"),
    (PowerFromVolume, "sizes_scale_as_declared", "volume does not scale as declared"),
    (EconomyOfScale, "costs_are_affine", "investment is not affine"),
    (ProductOfSizes, "costs_are_affine", "yearly_cost is not affine"),
    (Unsaved, "save_and_reload", "efficiency was 0.8, and is now 0.9"),
    (ConvertedTwice, "save_and_reload", "state is lost on reload: efficiency"),
    (Remembering, "save_and_reload", r"state is lost on reload: capacity\(\)"),
    (OneModeBothWays, "curves", "both charges and discharges"),
    (Mutating, "curves", "changes the state"),
    (NotElementwise, "curves", "other values for an array"),
]


@pytest.mark.parametrize(("concept", "test", "message"), FAULTS)
def test_the_kit_names_each_fault(concept, test, message):
    given = {"concept": concept, "parameters": getattr(concept, "parameters", {})}
    kit = type("Kit", (Conformance,), given)
    kit.setup_class()
    try:
        with pytest.raises(AssertionError, match=message):
            getattr(kit(), f"test_{test}")()
    finally:
        kit.teardown_class()


def test_every_test_of_the_kit_is_shown_to_fail():
    tests = {name.removeprefix("test_") for name in dir(Conformance) if name.startswith("test_")}
    assert tests == {test for _, test, _ in FAULTS}


def test_a_concept_is_known_only_within_the_block():
    with pytest.raises(KeyError), registered(Tank), registered(Tank):
        assert registry.concepts()["tank"] is Tank
        raise KeyError
    assert "tank" not in registry.concepts()


def test_a_name_that_is_taken_or_missing_is_refused():
    with pytest.raises(pse.InputError, match="taken by Tank"), registered(Tank, Simulated):
        pass
    with pytest.raises(pse.InputError, match="needs a name"), registered(Plant):
        pass
