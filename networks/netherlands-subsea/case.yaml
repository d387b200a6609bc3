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

assumptions:
  - Prices are known in advance, and the plant does not move them.
  - The head is constant; tides, waves and pipe losses are left out.
