# Suppression under a hospital cap, from a fresh outbreak
kind: custom
file: hospital_cap.py
class_name: HospitalCap
start:
  s: 0.9
  i: 0.001
