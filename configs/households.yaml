# Households who save, and buy prevention and treatment: the stationary equilibrium
kind: households
model:  # Pang (2024), chapter 3. Rates are quarterly.
  discount_rate: 0.0138
  risk_aversion: 2.0
  capital_share: 0.36
  depreciation: 0.05
  productivity: 1.0
  borrowing_limit: 0.0
  infection_disutility: 0.3
  infected_productivity: 0.2
  recovered_productivity: 1.0
  waning_rate: 0.6
  # Contacts: contact_scale (prevention + contact_shift) ^ contact_elasticity
  contact_scale: 0.18
  contact_elasticity: -1.0
  contact_shift: 0.005
  # Recovery: max_recovery_rate - treatment_scale (treatment + treatment_shift) ^ treatment_elasticity
  max_recovery_rate: 12.85
  treatment_scale: 0.034
  treatment_elasticity: -1.0
  treatment_shift: 0.005
