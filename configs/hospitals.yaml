# Hospital choice across cities, on your data or on a simulated province
kind: hospitals

# The paper states no units. This province has those inferred from its tables: a wage at which
# the travel fee bars the poorest, and patients in 100,000s a month (model.patient_unit).
province:
  seed: 0
  wage: 0.05

# Your own cities replace the province, and its units with it.
# data:
#   cities: cities.csv               # city, population, income, beds; lon and lat for maps
#   travel_times: travel_times.csv   # origin, destination, hours
#   income_unit: 1000                # if income is in a currency

model:
  # patient_unit: 100000             # give it with your own cities, for the paper's outcomes
  taste_scale: 0.249
  travel_intercept: 0.062
  travel_slope: 0.144
  travel_fee: 0.0005
  income_states: 7
