# An optimal lockdown with a cap, from a fresh outbreak
kind: custom
file: lockdown.py
class_name: Lockdown
start:
  s: 0.99
  i: 0.01
