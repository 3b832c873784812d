"""The checks that any solution of a declared problem must pass."""
