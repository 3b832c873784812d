# Treatment of an SIS infection, from a fresh outbreak
kind: custom
file: treatment.py
class_name: Treatment
start:
  i: 0.01
