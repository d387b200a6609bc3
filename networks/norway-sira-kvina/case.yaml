format: 1
title: The Sira-Kvina river, with Tonstad
description: >-
  What does a year of water earn in the Sira and Kvina rivers, whose fifteen lakes feed Tonstad and
  ten other stations? The plant data are those of NVE, the Norwegian Water Resources and Energy
  Directorate, as published with its model JulES.
study: merchant
timezone: Europe/Oslo

# One water year. For hourly steps: --set options.step=60
default_period: [2021-10-01, 2022-10-01]
options: {step: 360}

data:
  price: {synthetic: no2-price, zone: NO_2}
  runoff:
    synthetic: sira-runoff
    download: https://sildre.nve.no (the gauge 26.26 Jogla; scale it to a mean of 1)

assets:
  Sira-Kvina:
    concept: cascade
    level_initial: 0.8
    # Each lake has the name of the station that it feeds, and its mean inflow as inflow_scale.
    reservoirs:
      Åna-Sira:
        volume: 174250000
        inflow: runoff
        inflow_scale: 54.06
        curve:
          volume: [0, 95650000, 174250000]
          level: [44.0, 47.5, 49.5]
      Tonstad:
        volume: 67000000
        inflow: runoff
        inflow_scale: 30.84
        curve:
          volume: [0, 5350000, 16710000, 30200000, 43300000, 67000000]
          level: [471.0, 475.0, 482.0, 487.0, 492.0, 497.6]
      Solhom:
        volume: 275000000
        inflow: runoff
        inflow_scale: 19.81
        curve:
          volume: [0, 17500000, 30080000, 136230000, 275000000]
          level: [677.0, 691.0, 694.0, 705.0, 715.0]
      Kvinen:
        volume: 104000000
        inflow: runoff
        inflow_scale: 7.66
        curve:
          volume: [0, 26290000, 87580000, 104000000]
          level: [820.0, 826.0, 835.0, 837.0]
        level_min: {week: [18, 38], value: [0.842, 0]}
        level_penalty: 0.0714  # NVE's 0.5 EUR/m3, taken for a week.
      Roskrepp:
        volume: 684000000
        inflow: runoff
        inflow_scale: 18.41
        curve:
          volume: [0, 16300000, 105010000, 298660000, 684000000]
          level: [890.0, 894.0, 902.0, 913.0, 929.0]
      Tjørhom:
        volume: 312060000
        inflow: runoff
        inflow_scale: 26.89
        curve:
          volume: [0, 37800000, 98570000, 229200000, 312060000]
          level: [625.0, 634.0, 642.0, 654.0, 660.0]
      Duge:
        volume: 1400000000
        inflow: runoff
        inflow_scale: 15.51
        curve:
          volume: [0, 127410000, 371760000, 687980000, 1400000000]
          level: [780.0, 825.0, 850.0, 870.0, 899.0]
      Hunnevatn:
        volume: 1100000
        inflow: runoff
        inflow_scale: 3.31
        curve:
          volume: [0, 1100000]
          level: [649.7, 651.0]
      Finså:
        volume: 15000000
        inflow: runoff
        inflow_scale: 1.62
        curve:
          volume: [0, 1400000, 15000000]
          level: [337.5, 339.0, 352.5]
      Lindvatn:
        volume: 7000000
        inflow: runoff
        inflow_scale: 0.81
      Osen:
        volume: 42000000
        inflow: runoff
        inflow_scale: 0.73
        curve:
          volume: [0, 3900000, 16200000, 42000000]
          level: [390.0, 396.0, 406.0, 418.93]
      Kuli:
        volume: 40000000
        inflow: runoff
        inflow_scale: 2.29
        curve:
          volume: [0, 4300000, 12000000, 27300000, 40000000]
          level: [580.5, 590.0, 597.0, 606.0, 610.5]
      Furevatn:
        volume: 18000000
        inflow: runoff
        inflow_scale: 1.9
      Haukland:
        volume: 400000
        inflow: runoff
        inflow_scale: 0.05
        curve:
          volume: [0, 400000]
          level: [324.0, 325.0]
      Upper Haukland:
        volume: 8100000
        inflow: runoff
        inflow_scale: 0.99
    # Each efficiency gives NVE's kWh/m3 at its nominal head.
    stations:
      Åna-Sira: {source: Åna-Sira, flow_max: 375.38, tailwater: 0.0, efficiency: 0.867}
      Tonstad: {source: Tonstad, target: Åna-Sira, flow_max: 254.0, tailwater: 48.8, efficiency: 0.859}
      Solhom: {source: Solhom, target: Tonstad, flow_max: 108.93, tailwater: 490.0, efficiency: 0.88}
      Kvinen: {source: Kvinen, target: Solhom, flow_max: 77.97, tailwater: 702.0, efficiency: 0.811}
      Roskrepp: {source: Roskrepp, target: Kvinen, flow_max: 69.44, tailwater: 831.0, efficiency: 0.867}
      Tjørhom: {source: Tjørhom, target: Tonstad, flow_max: 90.09, tailwater: 496.0, efficiency: 0.852}
      Duge: {source: Duge, target: Tjørhom, flow_max: 100.1, tailwater: 655.0, efficiency: 0.861}
      Finså: {source: Finså, target: Åna-Sira, flow_max: 9.52, tailwater: 46.0, efficiency: 0.817}
      Osen: {source: Osen, target: Finså, flow_max: 9.03, tailwater: 352.0, efficiency: 0.788}
      Kuli: {source: Kuli, target: Osen, flow_max: 4.8, tailwater: 437.0, efficiency: 0.779}
      Haukland: {source: Haukland, target: Åna-Sira, flow_max: 2.2, tailwater: 74.5, efficiency: 0.909}
    gates:
      Lindvatn tunnel: {source: Lindvatn, target: Finså, flow_max: 10.0}
      Furevatn tunnel: {source: Furevatn, target: Osen, flow_max: 10.0}
      Upper Haukland tunnel: {source: Upper Haukland, target: Haukland, flow_max: 5.0}
      Kvinen bypass:
        source: Kvinen
        target: Solhom
        flow_max: 0.5
        release_min: {week: [25, 38, 42], value: [0.5, 0.2, 0]}
        release_penalty: 1
    pumps:
      Duge pump: {source: Tjørhom, target: Duge, flow_max: 85, efficiency: 0.9}
      Hunnevatn pump: {source: Hunnevatn, target: Tjørhom, flow_max: 13.64, energy_equivalent: 0.047}

assumptions:
  - Prices and inflow are known for the whole year, and the river does not move the prices.
  - All lakes share the runoff of one gauge, start 80 % full, and end at least so.
  - Efficiencies are constant, water takes no time between the lakes, and spill follows the stations.
  - Duge's pump has an assumed efficiency of 0.9, and may run at any level of its intake.
