"""The effect of nearer outpatient care on visits, after Elek, Váradi and Varga (2015)."""
