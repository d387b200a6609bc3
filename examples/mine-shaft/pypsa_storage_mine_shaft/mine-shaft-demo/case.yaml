format: 1
title: Weights in a dry mine shaft
description: How many weights and hoists should an 800 m shaft get, and does it pay?
study: merchant
timezone: Europe/Brussels
default_period: [2021-01-01, 2022-01-01]

data:
  price: {synthetic: be-price-2021, zone: BE}

assets:
  shaft:
    concept: mine_shaft
    weights_extendable: true
    weights_max: 100
    hoists_extendable: true
    hoists_max: 2

assumptions:
  - The losses and costs are assumed, for the sake of the tutorial.
