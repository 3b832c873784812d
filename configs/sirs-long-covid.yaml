# SIRS planner in which the recovered are 5% less productive
kind: planner
model:
  long_covid_loss: 0.05
