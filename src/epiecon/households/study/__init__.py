"""`epiecon reproduce households`: chapter 3 of Pang (2024)."""

from epiecon.households.study.run import Config, solve

__all__ = ["Config", "solve"]
