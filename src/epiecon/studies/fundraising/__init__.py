"""Charities' response to outbreaks and to government appeals, after Pang (2024), chapter 1."""
