"""Optimal paths that come to rest, by Pontryagin's conditions.

Arrays have a row for each variable and a column for each point. Torch is loaded only for a model
that gives no closed forms.
"""
