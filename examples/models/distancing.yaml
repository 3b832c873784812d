# Social distancing, from a fresh outbreak
kind: custom
file: distancing.py
class_name: Distancing
start:
  s: 0.9999
  i: 5.27e-5
