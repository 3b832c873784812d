# The thesis's planner, with health spending that cuts contacts exponentially
kind: custom
file: masks.py
class_name: Masks
start:
  s: 0.99
  i: 0.01
