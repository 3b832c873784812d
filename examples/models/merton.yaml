# Saving and portfolio choice, to five digits
kind: custom
file: merton.py
class_name: Merton
tolerance:
  value: 1e-5
  controls: 1e-5
