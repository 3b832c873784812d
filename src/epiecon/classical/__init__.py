"""The solvers of a declared problem that need no network."""
