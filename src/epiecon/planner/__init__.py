"""The epidemic planner: steady states, saddle paths, neural solutions and experiments."""
