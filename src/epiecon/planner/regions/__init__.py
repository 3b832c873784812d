"""The planner with several regions, which share capital and consumption and infect each other."""

__all__: list[str] = []
