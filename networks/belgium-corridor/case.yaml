format: 1
title: Storage or grid behind the Belgian offshore wind
description: >-
  Offshore wind lands at Zeebrugge, and two circuits carry it inland. With more wind, one circuit
  no longer suffices when the other fails. Should the corridor be reinforced, should a battery
  stand at the coast, or both?
study: system
timezone: Europe/Brussels
default_period: [2019-01-01, 2020-01-01]
discount_rate: 0.07

data:
  load: {synthetic: be-load, zone: BE, series: load}
  solar: {synthetic: be-solar, zone: BE, series: solar_forecast}
  offshore: {synthetic: nl-wind-offshore, zone: NL, series: wind_offshore}

# The buses are substations of the 380 kV grid. Every rating, reactance and cost is assumed.
# `per` divides a series: by the MW behind it in 2019, or by the part of the load that a bus has.
network:
  Carrier:
    gas: {co2_emissions: 0.2}
  Bus:
    Zeebrugge: {x: 3.18, y: 51.33, v_nom: 380}
    Horta: {x: 3.58, y: 51.11, v_nom: 380}
    Avelgem: {x: 3.46, y: 50.79, v_nom: 380}
    Mercator: {x: 4.25, y: 51.15, v_nom: 380}
  Line:
    Stevin 1:
      {bus0: Zeebrugge, bus1: Horta, x: 12, s_nom: 3000, s_nom_min: 3000, s_nom_extendable: true, capital_cost: 45000}
    Stevin 2:
      {bus0: Zeebrugge, bus1: Horta, x: 12, s_nom: 3000, s_nom_min: 3000, s_nom_extendable: true, capital_cost: 45000}
    Horta-Mercator: {bus0: Horta, bus1: Mercator, x: 8, s_nom: 5000}
    Horta-Avelgem: {bus0: Horta, bus1: Avelgem, x: 6, s_nom: 4000}
    Avelgem-Mercator: {bus0: Avelgem, bus1: Mercator, x: 12, s_nom: 4000}
  Load:
    coast: {bus: Zeebrugge, p_set: {series: load, per: 20}}
    west: {bus: Avelgem, p_set: {series: load, per: 5}}
    centre: {bus: Mercator, p_set: {series: load, per: 1.3333333}}
  Generator:
    offshore wind: {bus: Zeebrugge, carrier: wind, p_nom: 5800, p_max_pu: {series: offshore, per: 900}, marginal_cost: 2}
    solar: {bus: Mercator, carrier: solar, p_nom: 14000, p_max_pu: {series: solar, per: 3400}, marginal_cost: 0.5}
    nuclear: {bus: Mercator, carrier: nuclear, p_nom: 2000, marginal_cost: 10}
    new gas: {bus: Mercator, carrier: gas, p_nom: 3500, efficiency: 0.6, marginal_cost: 88}
    old gas: {bus: Avelgem, carrier: gas, p_nom: 3000, efficiency: 0.5, marginal_cost: 105}
    peakers: {bus: Mercator, carrier: gas, p_nom: 4500, efficiency: 0.35, marginal_cost: 152}
    shedding: {bus: Mercator, carrier: load shedding, p_nom: 20000, marginal_cost: 3000}

assets:
  battery:
    {concept: battery, bus: Zeebrugge, cyclic: true, preset: li_ion_2017, power_cost: 100000, energy_cost: 100000,
     max_hours: 4, p_nom_extendable: true, p_nom_max: 1000}

options:
  step: 60
  branch_outages: [Stevin 1, Stevin 2]
  break_even: true
  sites: {battery: all}
  constant_efficiency: false

assumptions:
  - All ratings, reactances, capacities and costs are assumed, in round figures for about 2030.
  - A reinforcement raises the rating of a circuit, and leaves its reactance as it is.
  - Belgium trades with no neighbour, and its load stays at the level of 2019.
  - The offshore wind has the shape of the Dutch farms beside it.
  - Existing plants carry no capital cost.
