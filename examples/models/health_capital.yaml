# Growth and health capital, from the arrival of a disease
kind: custom
file: health_capital.py
class_name: HealthCapital
start:
  k: 4
  h: 0.5
  i: 0.01
