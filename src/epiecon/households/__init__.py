"""Households who differ in wealth and health. docs/households.md describes the models."""

from epiecon.households.grid import GridSettings
from epiecon.households.model import AiyagariEconomy, Economy, HealthEconomy, Switch
from epiecon.households.outbreak import Outbreak, solve_outbreak
from epiecon.households.panel import PanelSettings, simulate_panel
from epiecon.households.scenario import Scenario
from epiecon.households.stationary import Stationary, solve_stationary

__all__ = [
    "AiyagariEconomy",
    "Economy",
    "GridSettings",
    "HealthEconomy",
    "Outbreak",
    "PanelSettings",
    "Scenario",
    "Stationary",
    "Switch",
    "simulate_panel",
    "solve_outbreak",
    "solve_stationary",
]
