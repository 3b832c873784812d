# The twenty states again, with the network left to learn the whole value function
extends: sectors.yaml
baseline: rough
network:
  depth: 1
  start_width: 30
training:
  points_per_weight: 2
