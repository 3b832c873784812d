# Vaccination, from the start of an outbreak
kind: custom
file: vaccination.py
class_name: Vaccination
start:
  S: 1000
  E: 100
  I: 50
  N: 1165
