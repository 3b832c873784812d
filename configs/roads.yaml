# Roads and trade: value projects and rank segments (a simulated country, or data.folder)
kind: roads
data:
  folder: null
model:
  road_costs:           # log cost of 100 km, by type of road
    regular: 0.074
    expressway: 0.055
  route_elasticity: 81.21
  port_elasticity: 2.45
  mode_elasticity: 2.5
  alternative_cost: 0.21
  alternative_to_border: direct   # or nearest-port
  cost_level: 0.925
  heaviness_elasticity: 0.3
  substitution_elasticity: 6
  scale_elasticity: 0
  migration: none
  housing_share: 0      # congestion, if workers migrate
finance:
  discount_rate: 0.1
  depreciation: 0.1
