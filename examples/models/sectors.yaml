# A stochastic linear-quadratic problem in twenty states
kind: custom
file: sectors.py
class_name: Sectors
tolerance:
  value: 1e-3
  controls: 1e-3
