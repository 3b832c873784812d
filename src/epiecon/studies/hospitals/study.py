"""`epiecon reproduce hospitals`: the paper's printed numbers beside ours.

Its admissions and its counts of tertiary beds are not public. What needs them is run on the
simulated province instead, and cannot be expected to match.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from epiecon.hospitals.counterfactual import STATISTICAL_LIFE, compare, labelled
from epiecon.hospitals.estimation import estimate
from epiecon.hospitals.model import HospitalChoice
from epiecon.hospitals.network import CityNetwork
from epiecon.hospitals.province import simulated_economy
from epiecon.hospitals.run import with_truth
from epiecon.hospitals.simulation import simulate_admissions
from epiecon.hospitals.steady import steady_state
from epiecon.runs.checks import Check
from epiecon.runs.config import RunConfig
from epiecon.runs.result import Result

_ADMISSIONS = 611_575
_HOURS_2010, _BEDS_2010 = 14.6 / 9.5, 3930 / 9209
"""The paper's national means of 2010, over those of 2018."""
_TABLE_2_ERRORS = (
    *(0.030, 0.052, 0.031),
    *(0.063, 0.022, 0.050, 0.071, 0.027, 0.076),
    *(1.543, 0.868, 0.942, 0.374, 0.612, 0.150),
)
_TABLES_A2_TO_A4 = (
    *(-0.024, 0.008, -0.008, 0.002),
    *(-5.187, -2.012, 0.042, -0.017),
    *(0.879, 0.005, -0.013, -0.009, 0.006, -0.012),
    *(0.889, 0.005, -0.009, -0.172, 0.046, -0.071),
)
_TABLE_3 = {"2010": (-3.08, -9.88, -9.01, -0.85, -0.01), "2018": (-2.01, -1.82, -2.17, 0.35, 0.0)}
_NOTES = (
    "The paper's admissions and tertiary beds are not public, so its empirical tables cannot be "
    "reproduced. Columns named 'simulated' come from a simulated province of 21 cities.",
    "Table 2 is the truth from which the admissions were drawn. Our standard errors use the full "
    "covariance of the moments, and the paper's only its diagonal.",
    "The printed Table 3 is for 263 real cities. Ours scales the province's travel times and beds "
    "by the paper's national means.",
    "The paper does not state its units, on which the constants of Tables A2 to A4 depend.",
)


class Config(RunConfig):
    pass


def solve(config: Config) -> Result:
    model, economy, seed = HospitalChoice(), simulated_economy(), config.seed
    truth = steady_state(model, economy, seed=seed)
    admissions = simulate_admissions(truth.solution, _ADMISSIONS, seed=seed)
    blank = [(0, 0, 0)] * model.severities
    start = model.replace(
        taste_scale=1, travel_intercept=1, travel_slope=0.05, recovery=blank, death=blank
    )
    fit = with_truth(estimate(start, economy, admissions, seed=seed), model)
    roads = {
        "2010": _better_roads(model, replace(economy, beds=economy.beds * _BEDS_2010), seed),
        "2018": _better_roads(model, economy, seed),
    }
    table_2 = _table_2(fit.tables["estimates"])
    checks = [recovery_check(fit.tables["estimates"]), *labelled("estimation", fit.checks)]
    for year, result in roads.items():
        checks += labelled(f"{year} base", result.checks)
    moments = fit.tables["moments"].rename(columns={"data": "simulated"})
    return Result(
        title="Li, Ma, Ong, Yan and Yi (2026): hospital choice",
        checks=checks,
        results={
            "largest_error_in_standard_errors": checks[0].value,
            "simulated_mortality_change": {
                f"base_{year}": result.results["effects"]["mortality_change"]
                for year, result in roads.items()
            },
        },
        tables={
            "calibration": _calibration(model),
            "table_2": table_2,
            "table_3": pd.concat([_table_3(*item) for item in roads.items()], ignore_index=True),
            "table_A1": _table_a1(economy, admissions),
            "tables_A2_to_A4": moments[["regression", "term"]].assign(
                printed=_TABLES_A2_TO_A4, simulated=moments["simulated"]
            ),
            **{f"variance_{year}_base": r.tables["variance"] for year, r in roads.items()},
        },
        figures={
            **{f"figures_6_to_8_{year}_base": r.figures["effects"] for year, r in roads.items()},
            "figure_A2": fit.figures["fit"],
        },
        notes=[*_NOTES, *fit.notes],
    )


def recovery_check(estimates: pd.DataFrame) -> Check:
    identified = estimates[~estimates["weakly_identified"]]
    return Check(
        "true parameters recovered",
        identified["error_in_standard_errors"].abs().max(skipna=False),
        3.0,
        "Largest error of an identified parameter, in standard errors.",
        "By chance alone, one of 15 parameters is this far out in up to 4% of samples.",
    )


def _better_roads(model: HospitalChoice, economy: CityNetwork, seed: int) -> Result:
    before = steady_state(model, replace(economy, hours=economy.hours * _HOURS_2010), seed=seed)
    return compare(before, steady_state(model, economy, near=before.solution, seed=seed))


def _calibration(model: HospitalChoice) -> pd.DataFrame:
    """What follows from printed inputs alone."""
    quartile_gap = -(11.50 - 3.15) / model.taste_scale
    outcomes = model.outcomes(np.array([9230.0]), np.array([15_860 / 12]))
    recovery, death = np.average(outcomes[:2], axis=1, weights=[1 - 0.387, 0.387])[:, 0]
    rows = [
        ("Monthly discount factor", 0.9983, model.discount_factor),
        ("Monthly persistence of income", 0.99, model.income_persistence),
        ("Semi-elasticity of travel", -4, -1 / model.taste_scale),
        ("Change in log travel between quartiles", -33.53, quartile_gap),
        ("Value of 9,880 lives, billion yuan", 47.01, 9880 * STATISTICAL_LIFE / 1e9),
        ("Recovery: Table A1, and Table 2 at its mean city", 0.926, recovery),
        ("Mortality: Table A1, and Table 2 at its mean city", 0.065, death),
    ]
    return pd.DataFrame(rows, columns=["quantity", "printed", "ours"])


def _table_2(estimates: pd.DataFrame) -> pd.DataFrame:
    return estimates[["parameter"]].assign(
        printed=estimates["truth"],
        printed_standard_error=_TABLE_2_ERRORS,
        simulated=estimates["estimate"],
        simulated_standard_error=estimates["standard_error"],
        weakly_identified=estimates["weakly_identified"],
    )


def _table_3(year: str, result: Result) -> pd.DataFrame:
    effects = result.results["effects"]
    saved = {"all": effects["lives_saved_per_year"], **effects["lives_saved_by_group"]}
    names = ["Change in mortality, %", *(f"Change in deaths, thousands: {g}" for g in saved)]
    ours = [100 * effects["mortality_change"], *(-lives / 1000 for lives in saved.values())]
    columns = {"quantity": names, "printed": _TABLE_3[year], "simulated": ours}
    return pd.DataFrame({"base": year} | {key: pd.Series(cells) for key, cells in columns.items()})


def _table_a1(economy: CityNetwork, admissions: pd.DataFrame) -> pd.DataFrame:
    rows = [
        ("Severe", 0.387, (admissions["severity"] == 2).mean()),
        ("Recovery", 0.926, (admissions["outcome"] == "recovered").mean()),
        ("Mortality", 0.065, (admissions["outcome"] == "died").mean()),
        (
            "Treated in another city",
            0.044,
            (admissions["origin"] != admissions["destination"]).mean(),
        ),
        ("Beds, 10,000", 0.923, economy.beds.mean() / 1e4),
        ("Population, 10,000", 466.056, economy.population.mean() / 1e4),
        ("Travel time, hours", 4.272, economy.hours.mean()),
    ]
    return pd.DataFrame(rows, columns=["mean", "printed", "simulated"])
