# Growth with a risky linear technology, to five digits
kind: custom
file: stochastic_ak.py
class_name: StochasticAK
tolerance:
  value: 1e-5
  controls: 1e-5
