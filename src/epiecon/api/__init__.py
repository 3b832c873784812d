"""The calls behind the commands."""
