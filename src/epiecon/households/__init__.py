"""Households who differ in wealth and health. docs/households.md describes the models."""

from epiecon.households.grid.outbreak import Outbreak, solve_outbreak
from epiecon.households.grid.panel import PanelSettings, simulate_panel
from epiecon.households.grid.settings import GridSettings
from epiecon.households.grid.stationary import Stationary, solve_stationary
from epiecon.households.model import AiyagariEconomy, HealthEconomy, HouseholdEconomy, Switch
from epiecon.households.scenario import Scenario

Economy = HouseholdEconomy  # its name in the first release

__all__ = [
    "AiyagariEconomy",
    "Economy",
    "GridSettings",
    "HealthEconomy",
    "HouseholdEconomy",
    "Outbreak",
    "PanelSettings",
    "Scenario",
    "Stationary",
    "Switch",
    "simulate_panel",
    "solve_outbreak",
    "solve_stationary",
]
