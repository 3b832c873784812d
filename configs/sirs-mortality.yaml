# SIRS planner with deaths
kind: planner
model:
  mortality_rate: 0.005
  # The thesis also uses 1.028 and 6.42. The summary gives the value of life that each implies.
  mortality_penalty: 3.77
