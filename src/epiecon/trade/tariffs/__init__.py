"""Tariff changes from observed trade, after Caliendo and Parro (2015)."""
