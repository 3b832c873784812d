# Growth in ten countries: twenty states, and ten controls that are found numerically.
# Two digits in the controls take minutes; the default of three takes far longer.
kind: custom
file: countries.py
class_name: Countries
tolerance:
  controls: 1e-2
