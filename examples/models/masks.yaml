# The thesis's planner, with contacts that no spending can remove
kind: custom
file: masks.py
class_name: Masks
start:
  s: 0.99
  i: 0.01
