"""The multi-sector equilibrium, for any trade costs: in levels or in changes."""
