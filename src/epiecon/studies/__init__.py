"""One folder for each paper: its printed numbers, simulated data, tables and figures."""
