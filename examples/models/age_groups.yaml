# Lockdowns by age, from an outbreak that has infected 1% of each group
kind: custom
file: age_groups.py
class_name: AgeGroups
start:
  sy: 0.5194
  sm: 0.2548
  so: 0.2058
  iy: 0.0053
  im: 0.0026
  io: 0.0021
tolerance:
  value: 0.0003
  controls: 0.01
