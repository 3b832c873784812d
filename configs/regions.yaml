# Planner with ten regions that share capital and infect each other: 21 states
kind: regions
model:
  # regions: 10   # a mixing matrix brings its own number
  mixing: 0.1     # or a matrix, inline or as a table file
tolerance: {value: 1e-4, c: 1e-3, h: 0.02}
