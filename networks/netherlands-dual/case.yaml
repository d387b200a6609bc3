format: 1
title: A bulk and a fast store on two Dutch markets
description: >-
  What does a fast device on the imbalance market add to a bulk store on the day-ahead market,
  when both follow simple price thresholds? After Ferreira et al. (2017). Two variants are the
  paper's cost-benefit studies.
study: thresholds
timezone: Europe/Amsterdam

# With --data price=FILE --data imbalance=FILE the period is that of the files, which must
# then be the same, unless you set start and end. One of them alone needs mix_synthetic: true.
default_period: [2016-01-01, 2017-01-01]

data:
  price: {synthetic: nl-price, zone: NL}
  imbalance:
    synthetic: nl-imbalance
    download: https://www.tennet.eu (transparency data, settlement prices)

# To sweep a size or an efficiency:
#   pypsa-storage sweep netherlands-dual --set options.optimum=false --set variants=null
#     --vary assets.pair.bulk.p_nom=50,100 --vary assets.pair.bulk.round_trip=0.5,0.7,0.9
assets:
  pair:
    concept: dual
    market: {bulk: day_ahead, fast: imbalance}
    bulk: {p_nom: 50, e_nom: 500, round_trip: 0.8, rated_at: store}
    fast: {p_nom: 20, e_nom: 5, round_trip: 0.9025, rated_at: store}

variants:
  diabatic air and Li-ion:
    assets.pair.bulk: {preset: caes_diabatic, p_nom: 50, e_nom: 500, rated_at: store}
    assets.pair.fast: {preset: li_ion_2017, p_nom: 40, e_nom: 10, rated_at: store}
    options: {optimum: false, causal: false}
  adiabatic air and flywheel:
    assets.pair.bulk: {preset: caes_adiabatic, p_nom: 50, e_nom: 500, rated_at: store}
    assets.pair.fast: {preset: flywheel, p_nom: 60, e_nom: 15, rated_at: store}
    options: {optimum: false, causal: false}
  # Huntorf alone on the day-ahead market, with perfect foresight and gas at 15 EUR/MWh: first at
  # the constant efficiencies of its full load, then with its cavern, part load and least load.
  Huntorf at constant efficiency:
    study: merchant
    options: {}
    data.gas_price: 15
    assets:
      cavern:
        concept: caes
        preset: huntorf
        fuel_bus: gas_price
        # The same air within one bar, and machines that run at any load.
        volume: 8370000
        # The plant stands, so is no investment.
        power_cost: 0
        store_power_cost: 0
        volume_cost: 0
        pressure_min: 56
        pressure_max: 57
        compressor_load_min: 0
        turbine_load_min: 0
        off_load_loss: 0
  Huntorf with its real cavern:
    study: merchant
    options: {}
    data.gas_price: 15
    assets:
      cavern: {concept: caes, preset: huntorf, fuel_bus: gas_price}

assumptions:
  - The devices do not move the prices or the regulation state.
  - The fast device buys only in state -1, and sells only in states 1 and 2.
  - Power limits are on the storage side, as in the paper.
  - The devices' lifetimes and the discount rate are assumed.
