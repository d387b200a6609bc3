"""A plugin's plants, with start costs, constraints and transfers, earn what is found by hand."""

import numpy as np
import pytest

import pypsa_storage_ext as pse
from pypsa_storage_ext import Concept, Mode, Plant, Step, Switching, Trace, Transfer, parameter
from pypsa_storage_ext.testing import registered
from tests.support import QUIET, market, write_series


class Tank(Plant):
    """A tank of 4 MWh, counted in m3, behind a machine of 1 MW with a least load."""

    concept = "tank"
    level_unit = "m3"

    start_cost: float = parameter(2, "EUR", "Each start")
    most_cycles: float | None = parameter(None, "", "Over the horizon")

    def capacity(self):
        return 400.0

    def energy_per_level(self):
        return 0.01

    def modes(self, state, hours):
        return [Mode("fill", 0.25, 1.0), Mode("drain", 0.25, 1.0)]

    def step(self, state, mode, control, hours):
        power, kept = (-control, 0.8) if mode == "fill" else (control, 1)
        return Step({"level": state["level"] - 100 * power * hours * kept}, power)

    def switching(self):
        return Switching(start_charge=self.start_cost, start_discharge=self.start_cost)

    @classmethod
    def constrain(cls, fleet):
        for name, plant in fleet.plants.items():
            if plant.most_cycles is not None:
                taken = ((fleet.discharge + fleet.sent) * fleet.hours).sum("snapshot")
                room = (taken - plant.most_cycles * fleet.capacity).sel(name=name, drop=True)
                fleet.model.add_constraints(room <= 0, name=f"tank_{name}")

    def details(self, schedule):
        return {"tank_m3": schedule["state_level"]}

    def figures(self, schedule):
        return {"hours_filling": float(schedule["hours"][schedule["mode"] == "fill"].sum())}


class MeteredTank(Tank):
    """The tank with a further state, and a simulator of its own."""

    concept = "metered_tank"

    def state_at(self, level):
        return {"level": level, "meter": 0 * level}

    def step(self, state, mode, control, hours):
        after, power, cost = super().step(state, mode, control, hours)
        return Step(after | {"meter": state["meter"] + np.abs(power) * hours}, power, cost)

    def simulate(self, state, orders):
        energy = orders.power * orders.hours
        level = state["level"] - 100 * np.cumsum(np.where(energy < 0, 0.8 * energy, energy))
        meter = state["meter"] + np.cumsum(np.abs(energy))
        return Trace(orders.power, 0 * energy, {"level": level, "meter": meter})


class TwoTanks(Concept):
    """One tank that can run over into another."""

    concept = "two_tanks"

    upper: Tank = parameter(Tank(start_cost=0), "", "The upper tank")
    lower: Tank = parameter(Tank(start_cost=0), "", "The lower tank")

    def transfers(self):
        return [Transfer("upper", "lower", 0.95, limit=0.5)]


@pytest.mark.parametrize(
    ("kind", "limit", "profit"),
    [
        # Two hours of filling store 1.6 MWh, and there is one start each way.
        (Tank, None, 1 * 100 + 0.6 * 90 - 20 - 4),
        (MeteredTank, None, 1 * 100 + 0.6 * 90 - 20 - 4),
        # A fifth of 4 MWh may be fed in, which one hour of filling stores.
        (Tank, 0.2, 0.8 * 100 - 10 - 4),
    ],
)
def test_a_plant_earns_what_is_found_by_hand(kind, limit, profit):
    with registered(kind):
        n = market([10, 10, 100, 90])
        n.storage.add(kind.concept, "t", bus="grid", level_initial=0, most_cycles=limit)
        assert n.optimize(**QUIET) == ("ok", "optimal")
        replay = n.storage.replay()
    assert replay.summary.loc["t", "replayed_profit"] == pytest.approx(profit, rel=1e-3)
    assert replay.schedule["tank_m3"].max() > 79


def test_coupled_devices_pass_energy_on():
    # Only through the transfer can the empty tank's machine sell too.
    ends = {"level_final": 0, "start_cost": 0}
    tanks = {"upper": ends | {"level_initial": 1}, "lower": ends | {"level_initial": 0}}
    with registered(TwoTanks):
        n = market([50, 100])
        n.storage.add("two_tanks", "c", bus="grid", **tanks)
        assert n.optimize(**QUIET) == ("ok", "optimal")
    assert n.objective == pytest.approx(-150 - 0.95 * 100, rel=1e-3)


def test_a_case_reports_a_plants_own_figures(tmp_path):
    data = {"price": write_series(tmp_path / "p.csv", [10, 10, 100, 90])}
    with registered(Tank):
        result = pse.run({"data": data, "assets": {"t": {"concept": "tank", "level_initial": 0}}})
    assert result.summary["performance"]["t"] == {"hours_filling": 2}
