# Hospital choice across cities, on your data or on a simulated province
kind: hospitals

# data:
#   cities: cities.csv               # city, population, income, beds; lon and lat for maps
#   travel_times: travel_times.csv   # origin, destination, hours
#   income_unit: 1000                # if income is in a currency

model:
  taste_scale: 0.249
  travel_intercept: 0.062
  travel_slope: 0.144
  travel_fee: 0.0005
  income_states: 7
