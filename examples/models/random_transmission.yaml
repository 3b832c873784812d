# Effort against a random transmission rate, from a fresh outbreak
kind: custom
file: random_transmission.py
class_name: RandomTransmission
start:
  s: 0.99
  i: 0.01
  b: 0.1
tolerance:
  value: 0.001
  controls: 0.03
