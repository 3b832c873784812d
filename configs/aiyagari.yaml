# Savers with uninsured labour risk, on any number of labour levels
kind: aiyagari
model:  # QuantEcon's continuous-time example
  discount_rate: 0.05
  risk_aversion: 1.0
  capital_share: 0.33
  depreciation: 0.05
  productivity: 0.1
  borrowing_limit: 0.0
  labour_levels: [1.0, 2.0]
  switching_rates:
    - [0.0, 0.11]
    - [0.11, 0.0]
