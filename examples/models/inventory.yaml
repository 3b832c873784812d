# A finite-horizon linear-quadratic problem, to five digits
kind: custom
file: inventory.py
class_name: Inventory
tolerance:
  value: 1e-5
  controls: 1e-5
