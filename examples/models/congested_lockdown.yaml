# A lockdown with crowded hospitals, from a fresh outbreak
kind: custom
file: congested_lockdown.py
class_name: CongestedLockdown
start:
  s: 0.97
  i: 0.01
