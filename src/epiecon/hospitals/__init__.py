"""Hospital choice across cities: steady states, counterfactuals and estimation."""

from epiecon.hospitals.counterfactual import compare
from epiecon.hospitals.estimation import Method, estimate
from epiecon.hospitals.inputs import read_economy
from epiecon.hospitals.model import HospitalChoice, Subsidy
from epiecon.hospitals.network import CityNetwork
from epiecon.hospitals.province import Province, simulated_economy
from epiecon.hospitals.simulation import simulate_admissions
from epiecon.hospitals.steady import steady_state

Economy, Model = CityNetwork, HospitalChoice

__all__ = [
    "Economy",
    "Method",
    "Model",
    "Province",
    "Subsidy",
    "compare",
    "estimate",
    "read_economy",
    "simulate_admissions",
    "simulated_economy",
    "steady_state",
]
