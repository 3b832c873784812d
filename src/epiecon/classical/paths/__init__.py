"""Direct optimal control of a deterministic model, from several starts."""
