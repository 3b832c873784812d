# Indirect inference on simulated admissions, started far from the truth
extends: hospitals

simulation:
  admissions: 611575

estimation:
  start:
    taste_scale: 1.0
    travel_intercept: 1.0
    travel_slope: 0.05
    recovery: [[0, 0, 0], [0, 0, 0]]
    death: [[0, 0, 0], [0, 0, 0]]
