format: 1
title: Pumped hydro on the seabed off the Netherlands
description: >-
  How large should a reservoir at a head of 47.5 m be, and how many pumps and turbines of which
  design flow should it get? After Wiegner et al. (2024), who spread a month of prices around
  60 EUR/MWh by a factor from 1 to 15, and let the reservoir cost 4.2 to 84 EUR/m3.
study: merchant
timezone: Europe/Amsterdam

# With --data price=FILE the period is that of the file, unless you set start and end.
default_period: [2019-01-01, 2019-02-01]

discount_rate: 0.10

data:
  # The synthetic prices become mean + volatility * (price - its own mean), as in the paper.
  # --data and --entsoe take real prices as they are. If you name a file here, remove both keys.
  price: {synthetic: nl-price-2019, zone: NL, mean: 60, volatility: 4}
  # Only the variants use these.
  wind: {synthetic: nl-wind-offshore, zone: NL, series: wind_offshore}
  load: {synthetic: nl-load, zone: NL, series: load}

assets:
  subsea:
    concept: subsea
    # preset: wiegner2024  # The paper's turbine efficiency and its limit on pump power.
    head: 47.5
    volume_cost: 4.2
    volume_extendable: true
    volume_max: 250000
    pumps_extendable: true
    pumps_max: 6
    turbines_extendable: true
    turbines_max: 6
    pump_flow_extendable: true
    turbine_flow_extendable: true

# Three stores at one wind farm, whose cable is too thin for it. Each draws about 5 MW at most.
variants:
  behind a cable, subsea:
    <<: &offshore
      study: system
      start: 2019-01-01
      end: 2019-01-15
      data.price: null
      network:
        Carrier:
          gas: {co2_emissions: 0.2}
        Bus:
          shore: {x: 4.5, y: 52.4}
          sea: {x: 3.5, y: 53.0}
        Link:
          cable: {bus0: sea, bus1: shore, p_nom: 28, p_min_pu: -1}
        Load:
          town: {bus: shore, p_set: {series: load, per: 350}}
        Generator:
          wind: {bus: sea, carrier: wind, p_nom: 40, p_max_pu: {series: wind, per: 900}}
          gas: {bus: shore, carrier: gas, p_nom: 25, efficiency: 0.58, marginal_cost: 90}
          peaker: {bus: shore, carrier: gas, p_nom: 60, efficiency: 0.35, marginal_cost: 150}
      options: {constant_efficiency: false}
    assets:
      subsea:
        {concept: subsea, bus: sea, cyclic: true, head: 47.5, volume_cost: 4.2, volume: 250000,
         pumps: 6, turbines: 2}
  behind a cable, lithium-ion:
    <<: *offshore
    assets:
      cells:
        {concept: battery, bus: sea, cyclic: true, preset: li_ion_2030, p_nom: 5, e_nom: 30,
         ageing: {cycle_life: 6000, replacement_cost: 190000, calendar_life: 25}}
  behind a cable, hydrogen:
    <<: *offshore
    assets:
      cavern: {concept: hydrogen, bus: sea, cyclic: true, p_nom_store: 5, p_nom: 2, e_nom: 300}

assumptions:
  - Prices are known in advance, and the plant does not move them.
  - The head is constant; tides, waves and pipe losses are left out.
  - The variants run two weeks of an assumed wind farm, cable and town, where a battery and hydrogen cost what they do on land.
