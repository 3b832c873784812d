"""`train` and `solve` for a declared model: its config, tables and figures."""
