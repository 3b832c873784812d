"""Chapter 2 of Pang (2024): the planner."""
