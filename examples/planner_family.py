"""One network for a range of diseases: how spending responds to them, and which fits a series."""

import numpy as np

import epiecon
from epiecon.planner import fit_parameters

family = epiecon.load("sirs-family")

waning, recovery = np.meshgrid([0.5, 0.75, 1.0, 1.25, 1.5], [7.0, 9.0, 11.0])
outbreak = {"k": 280, "s": 0.99, "i": 0.01, "waning_rate": waning, "recovery_rate": recovery}
print("Optimal health spending on the first day of an outbreak")
print(family.predict(outbreak).pivot_table("h", "recovery_rate", "waning_rate").round(3))

# A simulated weekly survey with 2% noise, from the classical solver.
truth = {"waning_rate": 0.8, "recovery_rate": 10.0}
survey = epiecon.solve("sirs", {"model": truth}).tables["path"][:365:7][["day", "i"]]
survey["i"] *= np.random.default_rng(0).lognormal(0, 0.02, len(survey))

fit = fit_parameters(family, survey)
print(f"\n{fit}")
for name, estimate in fit.results["estimate"].items():
    error = fit.results["standard_error"][name]
    print(f"{name}: {estimate:.4f} ± {error:.4f}, simulated with {truth[name]}")
