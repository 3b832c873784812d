"""The household models by finite differences, extrapolated to the limit of ever finer grids."""
