# SIR planner with deaths
extends: sir
model:
  mortality_rate: 0.005
  mortality_penalty: 3.77
