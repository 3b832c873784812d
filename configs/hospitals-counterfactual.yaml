# Lives saved by faster roads and more beds, and the path to the new steady state
extends: hospitals

counterfactual:
  travel_time_factor: 0.65
  bed_factor: 1.1
  months: 24
