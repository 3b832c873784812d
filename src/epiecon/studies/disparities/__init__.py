"""Regional disparities in hospital mortality, after Gobillon and Milcent (2012)."""
