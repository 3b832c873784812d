"""Neural value functions for the household models."""
