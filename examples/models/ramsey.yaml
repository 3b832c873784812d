# Optimal growth, to five digits
kind: custom
file: ramsey.py
class_name: Ramsey
model:
  risk_aversion: 4
start:
  k: 1
tolerance:
  value: 1e-5
  controls: 1e-5
