"""The value of expressways, after Fan, Lu and Luo (2020)."""
