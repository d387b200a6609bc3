"""The published rivers as parameters, and judges that replay flows on their own equations.

The judges read the reference files themselves, and use nothing of the product.
"""

import json

import numpy as np
import pandas as pd

from tests.support import QUIET, market

MM3 = 1e6


def read(folder, series="series.csv", system="system.json"):
    table = pd.read_csv(folder / series, index_col=0, parse_dates=True)
    return json.loads((folder / system).read_text(encoding="utf-8")), table


def solved(table, parameters, **options):
    n = market(table["price"], hours=(table.index[1] - table.index[0]) / pd.Timedelta("1h"))
    n.storage.add("cascade", "river", bus="grid", **parameters)
    assert n.optimize(**QUIET, **options)[0] == "ok"
    return n


def shop(system):
    lakes = {
        name: {
            "volume": x["max_mm3"] * MM3,
            "curve": {"volume": np.multiply(x["volume_mm3"], MM3).tolist(), "level": x["level_m"]},
            "level_initial": x["start_mm3"] / x["max_mm3"],
            "inflow": x["inflow_m3s"],
            "end_value": x["end_eur_per_mm3"] / MM3,
            "spill_max": 0,
        }
        for name, x in system["reservoirs"].items()
    }
    stations = {
        name: {
            "source": x["from"],
            "target": x["to"],
            "tailwater": x["outlet_m"],
            "penstock_loss": {
                str(i): k for i, k in enumerate(x["penstock_loss_m_per_m3s_squared"])
            },
            "running_initial": True,
            "groups": {},
        }
        for name, x in system["plants"].items()
    }
    for names in alike(system):
        x = system["units"][names[0]]
        stations[x["plant"]]["groups"][names[0]] = {
            "units": len(names),
            "flow_max": x["flow_m3s"][-1],
            "p_min": x["min_mw"],
            "p_max": x["max_mw"],
            "start_cost": x["start_cost_eur"],
            "penstock": str(x["penstock"]),
            "efficiency": {
                "flow": x["flow_m3s"] * len(x["head_m"]),
                "head": np.repeat(x["head_m"], len(x["flow_m3s"])).tolist(),
                "efficiency": np.ravel(x["efficiency"]).tolist(),
            },
        }
    return {"reservoirs": lakes, "stations": stations, "head_at": "start"}


def alike(system):
    groups = {}
    for name, unit in system["units"].items():
        groups.setdefault(json.dumps(unit), []).append(name)
    return list(groups.values())


def unit_flows(schedule, label, names):
    """Share a group's flow between its first units."""
    flow, running = (schedule[f"{label}.{key}"].to_numpy() for key in ("flow", "running"))
    return {name: flow / np.maximum(running, 1) * (i < running) for i, name in enumerate(names)}


def shop_flows(system, schedule):
    found = {}
    for names in alike(system):
        found |= unit_flows(schedule, f"{system['units'][names[0]]['plant']}.{names[0]}", names)
    return found


def judge_shop(system, table, flows, slack_mw=1e-3):
    lakes, units, total = system["reservoirs"], system["units"], 0.0
    volume = {name: x["start_mm3"] for name, x in lakes.items()}
    for t, price in enumerate(table["price"]):
        level = {k: np.interp(volume[k], x["volume_mm3"], x["level_m"]) for k, x in lakes.items()}
        for name, unit in units.items():
            if (flow := flows[name][t]) == 0:
                continue
            plant, place = system["plants"][unit["plant"]], (unit["plant"], unit["penstock"])
            shared = sum(
                flows[k][t] for k, x in units.items() if (x["plant"], x["penstock"]) == place
            )
            head = level[plant["from"]] - max(plant["outlet_m"], level.get(plant["to"], 0))
            head -= plant["penstock_loss_m_per_m3s_squared"][unit["penstock"]] * shared**2
            by_head = [np.interp(flow, unit["flow_m3s"], row) for row in unit["efficiency"]]
            power = 0.00981 * head * flow * np.interp(head, unit["head_m"], by_head)
            assert unit["flow_m3s"][0] - 1e-4 <= flow <= unit["flow_m3s"][-1] + 1e-4
            assert unit["min_mw"] - slack_mw <= power <= unit["max_mw"] + slack_mw
            total += price * power - unit["start_cost_eur"] * (t > 0 and flows[name][t - 1] == 0)
            volume[plant["from"]] -= 0.0036 * flow
            if plant["to"]:
                volume[plant["to"]] += 0.0036 * flow
        for name, lake in lakes.items():
            volume[name] += 0.0036 * lake["inflow_m3s"]
            assert 0 <= volume[name] <= lake["max_mm3"]
    return total + sum(volume[name] * x["end_eur_per_mm3"] for name, x in lakes.items())


def herss(system, table):
    lakes, gates = {}, {}
    for name, x in system["reservoirs"].items():
        levels = np.array(x["level_m"])
        low, high = np.interp([x["level_min_m"], x["level_max_m"]], levels, x["volume_mm3"])
        kept = levels >= x["level_min_m"]
        volumes = (np.array(x["volume_mm3"])[kept] - low) * MM3
        depths = np.subtract(x["overflow_level_m"], x["level_max_m"])
        lakes[name] = {
            "volume": (high - low) * MM3,
            "curve": {"volume": volumes.tolist(), "level": levels[kept].tolist()},
            "level_initial": (x["start_mm3"] - low) / (high - low),
            "inflow": table[f"inflow_{name}"],
            "end_value": x["end_eur_per_mm3"] / MM3,
            "overflow": {"depth": depths.tolist(), "flow": x["overflow_m3s"]},
            "spill_to": x["overflow_to"] or "sea",
        }
        if gate := x.get("gate"):
            gates["gate"] = {"source": name, "target": gate["to"], "flow_max": gate["max_m3s"]}
    stations = {
        name: {
            "source": x["from"],
            "target": x["to"],
            "tailwater": x["outlet_m"],
            "units": x["units"],
            "flow_max": x["unit_max_m3s"],
            "flow_min": 0.0101 * x["unit_max_m3s"],
            "efficiency": {"flow": x["unit_flow_m3s"], "efficiency": x["unit_efficiency"]},
            "generator_efficiency": x["generator_efficiency"] * 9.80665 / 9.81,
            "penstock_loss": x["loss_m_per_m3s_squared"],
            "start_cost": 2 * x["switch_cost_eur"],
        }
        for name, x in system["plants"].items()
    }
    reaches = {
        name: {
            "target": x["to"],
            "stages": x["stages"],
            "travel_time": x["travel_h"],
            "flow_initial": x["start_m3s"],
        }
        for name, x in system["channels"].items()
    }
    return {"reservoirs": lakes, "stations": stations, "gates": gates, "reaches": reaches}


def unit_names(name, plant):
    return [name] if plant["units"] == 1 else [f"{name}_{i + 1}" for i in range(plant["units"])]


def herss_flows(system, schedule):
    found = {"gate": schedule["gate.flow"].to_numpy()} if "gate.flow" in schedule else {}
    for name, plant in system["plants"].items():
        found |= unit_flows(schedule, name, unit_names(name, plant))
    return found


DOWNSTREAM = "res_a res_b hjelle vanarosen gresse gronani toppsy dalsana kroknesvatn hynnekleiv"


def judge_herss(system, table, flows):
    seconds, total = (table.index[1] - table.index[0]).total_seconds(), 0.0
    arrivals = {name: np.zeros(len(table)) for name in (*DOWNSTREAM.split(), None)}
    for name in DOWNSTREAM.split():
        if channel := system["channels"].get(name):
            arrivals[channel["to"]] += through(channel, arrivals[name], seconds)
        if not (lake := system["reservoirs"].get(name)):
            continue
        own = [(k, x) for k, x in system["plants"].items() if x["from"] == name]
        plant = own[0][1] if own else lake["gate"]
        units = np.array([flows[key] for key in (unit_names(*own[0]) if own else ["gate"])])
        assert 0 <= units.min() <= units.max() <= plant.get("unit_max_m3s", 6) + 1e-9
        out = units.sum(axis=0)
        net = arrivals[name] + table[f"inflow_{name}"].to_numpy() - out
        levels, spills, left = in_lake(lake, net, seconds)
        arrivals[plant["to"]] += out
        arrivals[lake["overflow_to"]] += spills
        total += left * lake["end_eur_per_mm3"]
        if own:
            head = (levels[1:] + levels[:-1]) / 2 - plant["outlet_m"]
            head -= plant["loss_m_per_m3s_squared"] * out**2
            useful = units * np.interp(units, plant["unit_flow_m3s"], plant["unit_efficiency"])
            power = 0.00980665 * plant["generator_efficiency"] * head * useful.sum(axis=0)
            switches = np.diff(1 * (units > 0.01 * plant["unit_max_m3s"]), prepend=0)
            total += table["price"].to_numpy() @ power * seconds / 3600
            total -= plant["switch_cost_eur"] * np.abs(switches).sum()
    return total


def through(channel, flow, seconds):
    k, flow = 3600 * channel["travel_h"] / channel["stages"], flow.copy()
    f = np.exp(-seconds / k)
    for _ in range(channel["stages"]):
        content = k * channel["start_m3s"]
        for t in range(len(flow)):
            before, content = content, f * content + k * (1 - f) * flow[t]
            flow[t] += (before - content) / seconds
    return flow


def in_lake(lake, net, seconds):
    curve, volume = (lake["volume_mm3"], lake["level_m"]), lake["start_mm3"]
    low, high = np.interp([lake["level_min_m"], lake["level_max_m"]], *curve[::-1])
    volumes, spills = [volume], np.zeros(len(net))
    for t, flow in enumerate(net):
        volume += flow * seconds / MM3
        assert volume >= low - 2e-6
        if volume > high:
            over = np.interp(
                np.interp(volume, *curve), lake["overflow_level_m"], lake["overflow_m3s"]
            )
            spills[t] = min(over, (volume - high) * MM3 / seconds)
        volume -= spills[t] * seconds / MM3
        volumes.append(volume)
    return np.interp(np.minimum(volumes, high), *curve), spills, min(volume, high) - low


def nve(modules, table, *, pumps=True, rules=False):
    found = {"reservoirs": {}, "stations": {}, "gates": {}, "pumps": {}, "level_initial": 0.7}
    for name, x in modules.items():
        limits = x.get("rules", {}) if rules else {}

        def by_week(key, scale=1, limits=limits):
            if (rule := limits.get(key)) is None:
                return None
            values = [value / scale for value in rule["value"]]
            return {"week": rule["from_week"], "value": values} if len(values) > 1 else values[0]

        found["reservoirs"][name] = {
            "volume": x["max_mm3"] * MM3,
            "inflow": table["inflow_factor"],
            "inflow_scale": x["mean_inflow_m3s"],
            "spill_to": x["spill"]["to"] or "sea",
            "level_min": by_week("min_volume_mm3", x["max_mm3"]),
        }
        for key in (each for each in ("release", "bypass") if each in x):
            way = {"source": name, "target": x[key]["to"], "flow_max": x[key]["max_m3s"]}
            way |= {f"release_{end}": by_week(f"{end}_{key}_m3s") for end in ("min", "max")}
            if energy := x[key].get("kwh_per_m3"):
                found["stations"][name] = way | {"energy_equivalent": energy}
            else:
                found["gates"][f"{name} {key}"] = way
        if pumps and (pump := x.get("pump")):
            flow, energy = (85, 0.654) if name == "13232" else (pump["max_m3s"], pump["kwh_per_m3"])
            found["pumps"][f"{name} pump"] = {
                "source": pump["from"],
                "target": pump["to"],
                "flow_max": flow,
                "energy_equivalent": energy,
            }
    return found
