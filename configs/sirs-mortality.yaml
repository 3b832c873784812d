# SIRS planner with deaths; penalties of 1.028, 3.77 and 6.42 value a life at 1, 40 and 80 quarters' output
kind: planner
model:
  mortality_rate: 0.005
  mortality_penalty: 3.77
