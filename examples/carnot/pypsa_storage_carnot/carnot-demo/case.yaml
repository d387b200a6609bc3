format: 1
title: A Carnot battery that also sells heat
study: merchant
timezone: Europe/Brussels
default_period: [2021-01-01, 2021-01-15]

data:
  price: {synthetic: be-price-2021, zone: BE}
  heat_price: 30
  outdoors: {synthetic: {mean: 3, std: 3, seed: 1}}

assets:
  tank: {concept: carnot, heat_bus: heat_price, ambient: outdoors}
