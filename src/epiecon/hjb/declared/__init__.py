"""A declared model as a problem for the neural solver."""
