format: 1
title: Storage in a North Sea power system
description: >-
  Belgium, the Netherlands and southern Norway around an offshore wind hub, about 2030, with one
  candidate of every concept. Which are built, and what do they save? The variants change the
  CO2 limit, the wind build-out and the cables.
study: system
timezone: Europe/Brussels
default_period: [2019-01-01, 2020-01-01]
discount_rate: 0.07

data:
  be_load: {synthetic: be-load, zone: BE, series: load}
  be_solar: {synthetic: be-solar, zone: BE, series: solar_forecast}
  be_wind: {synthetic: be-wind, zone: BE, series: wind_onshore}
  nl_load: {synthetic: nl-load, zone: NL, series: load}
  nl_solar: {synthetic: nl-solar, zone: NL, series: solar_forecast}
  nl_wind: {synthetic: nl-wind, zone: NL, series: wind_forecast}
  nl_wind_offshore: {synthetic: nl-wind-offshore, zone: NL, series: wind_offshore}
  no2_load: {synthetic: no2-load, zone: NO2, series: load}
  no2_wind: {synthetic: no2-wind, zone: NO2, series: wind_onshore}

# PyPSA's own components and attributes. Every capacity and cost here is assumed.
# `per` is about the MW that stood behind each series in 2019; change it for another year.
network:
  Carrier:
    gas: {co2_emissions: 0.2}
    coal: {co2_emissions: 0.34}
  Bus:
    BE: {x: 4.6, y: 50.6}
    NL: {x: 5.4, y: 52.2}
    NO2: {x: 7.0, y: 58.8}
    hub: {x: 3.2, y: 54.5}
  Link:
    BE-NL: {bus0: BE, bus1: NL, carrier: cable, p_nom: 3400, p_min_pu: -1}
    NL-NO2: {bus0: NL, bus1: NO2, carrier: cable, p_nom: 700, p_min_pu: -1}
    hub-BE: {bus0: hub, bus1: BE, carrier: cable, p_nom: 3500, p_min_pu: -1}
    hub-NL: {bus0: hub, bus1: NL, carrier: cable, p_nom: 8000, p_min_pu: -1}
    hub-NO2: {bus0: hub, bus1: NO2, carrier: cable, p_nom: 1400, p_min_pu: -1}
  Load:
    BE: {bus: BE, p_set: {series: be_load}}
    NL: {bus: NL, p_set: {series: nl_load}}
    NO2: {bus: NO2, p_set: {series: no2_load}}
  Generator:
    BE wind: {bus: BE, carrier: wind, p_nom: 5000, p_max_pu: {series: be_wind, per: 1900}, marginal_cost: 1.5}
    NL wind: {bus: NL, carrier: wind, p_nom: 8000, p_max_pu: {series: nl_wind, per: 3700}, marginal_cost: 1.4}
    NO2 wind: {bus: NO2, carrier: wind, p_nom: 1500, p_max_pu: {series: no2_wind, per: 750}, marginal_cost: 1.3}
    hub wind: {bus: hub, carrier: wind, p_nom: 15000, p_max_pu: {series: nl_wind_offshore, per: 900}, marginal_cost: 2}
    BE solar: {bus: BE, carrier: solar, p_nom: 14000, p_max_pu: {series: be_solar, per: 3400}, marginal_cost: 0.5}
    NL solar: {bus: NL, carrier: solar, p_nom: 28000, p_max_pu: {series: nl_solar, per: 4500}, marginal_cost: 0.4}
    BE nuclear: {bus: BE, carrier: nuclear, p_nom: 2000, p_min_pu: 0.6, marginal_cost: 10}
    BE new gas: {bus: BE, carrier: gas, p_nom: 3000, efficiency: 0.6, marginal_cost: 88}
    BE old gas: {bus: BE, carrier: gas, p_nom: 3000, efficiency: 0.5, marginal_cost: 105}
    BE peaker: {bus: BE, carrier: gas, p_nom: 4000, efficiency: 0.35, marginal_cost: 152}
    NL new gas: {bus: NL, carrier: gas, p_nom: 5000, efficiency: 0.59, marginal_cost: 90}
    NL old gas: {bus: NL, carrier: gas, p_nom: 5000, efficiency: 0.49, marginal_cost: 108}
    NL peaker: {bus: NL, carrier: gas, p_nom: 5000, efficiency: 0.34, marginal_cost: 156}
    NL coal: {bus: NL, carrier: coal, p_nom: 2000, efficiency: 0.45, marginal_cost: 85}
    BE shedding: {bus: BE, carrier: load shedding, p_nom: 20000, marginal_cost: 3000}
    NL shedding: {bus: NL, carrier: load shedding, p_nom: 20000, marginal_cost: 3000}
    NO2 shedding: {bus: NO2, carrier: load shedding, p_nom: 20000, marginal_cost: 3000}
  StorageUnit:
    NO2 hydro:
      {bus: NO2, carrier: hydro, p_nom: 10000, p_min_pu: 0, max_hours: 3000, inflow: 4200,
       cyclic_state_of_charge: true, marginal_cost: 3}

assets:
  quarry: {concept: gravity, bus: BE, cyclic: true, plants_extendable: true, plants_max: 200}
  mine:
    {concept: pumped_hydro, preset: maizeret, bus: BE, cyclic: true, power_cost: 600000, volume_cost: 10,
     lower: {seepage: 0},
     p_nom_extendable: true, p_nom_max: 10, volume_extendable: true, volume_max: 391000}
  seabed: {concept: subsea, bus: hub, cyclic: true, plants_extendable: true, plants_max: 100}
  cells:
    {concept: battery, bus: NL, cyclic: true, preset: li_ion_2017, power_cost: 120000,
     energy_cost: 130000, p_nom_extendable: true, e_nom_extendable: true}
  cavern:
    concept: dual
    bus: NL
    bulk:
      {preset: caes_adiabatic, cyclic: true, energy_cost: 25000,
       p_nom_extendable: true, p_nom_max: 600, e_nom_extendable: true, e_nom_max: 10000}
    fast: {preset: flywheel, cyclic: true, p_nom_extendable: true, e_nom_extendable: true}

options:
  weeks: 4  # So many weeks of typical days choose the sizes; null lets the whole year choose.
  step: 60
  co2_limit: 25000000

variants:
  tight CO2 limit:
    {options.co2_limit: 22000000, options.asset_values: false, options.constant_efficiency: false}
  more wind:
    {options.scale.wind: 1.5, options.asset_values: false, options.constant_efficiency: false}
  more cable:
    {options.scale.cable: 2, options.asset_values: false, options.constant_efficiency: false}

assumptions:
  - All capacities, fuel costs, cable ratings and the CO2 limit are assumed, in round figures for about 2030.
  - The costs of the battery, the air cavern and the mine's machine are assumed; the other costs are each concept's defaults.
  - The three zones trade with no other neighbour, and cables have no losses.
  - The gravity and subsea plants are those of their papers, with room for 200 and 100 of them.
  - The mine is sealed against groundwater.
  - Norwegian hydro is one reservoir with an even inflow.
  - The hub has the wind of the Dutch offshore farms, and load stays at its level of 2019.
  - Existing plants carry no capital cost, so the system cost is that of fuel and of new storage.
