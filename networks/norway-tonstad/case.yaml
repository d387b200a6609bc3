format: 1
title: Peak shaving with the Tonstad pumped storage plant
description: >-
  What does it cost the owner of a 1,400 MW plant to flatten Norway's residual load? After
  Scekic et al. (2020). Both lakes end as they began; the paper leaves them free.
study: peak_shaving
timezone: Europe/Oslo

# One day. For the month: --set end=2020-10-01
start: 2020-09-01
end: 2020-09-02

data:
  price: {synthetic: no2-price, zone: NO_2}
  load: {synthetic: no-load, zone: "NO"}
  wind: {synthetic: no-wind, zone: "NO"}
  net_export: {synthetic: no-net-export, zone: "NO"}

assets:
  # The preset holds Tables 1 and 2: 255 m3/s down at 0.83 and 180 m3/s up at 0.85, between
  # Nesjen (275 Mm3, 677-715 m) and Sirdalsvatnet (38 Mm3, 47.5-49.5 m).
  tonstad:
    concept: pumped_hydro
    preset: scekic2020
    level_initial: 0.5

assumptions:
  - Load and prices are known in advance, and the plant does not move the prices.
  - The lakes' level curves are not published, so are assumed straight.
  - Both lakes start half full, keep at least 10 %, and have no inflow.
