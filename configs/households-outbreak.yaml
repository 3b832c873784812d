# The same households through an outbreak, with optional shocks, variants and income support
kind: households-outbreak
# The keys under `model`, and their defaults, are those of the config `households`.
transition:
  initial_infected: 0.005
  initial_recovered: 0.68
  # shocks: [{parameter: contact_scale, size: 0.2, half_life_days: 15}]
  # waves: [{day: 90, escape: 0.25}]
  # support: {target: infected, transfer: 1.0, days: 90, cap: 0.2}
