# Growth in ten countries: twenty states, and ten controls that are found numerically
kind: custom
file: countries.py
class_name: Countries
training:
  margin: 0.7
