"""A simulated quarterly panel of the paper's shape, with one specialty for each model."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit

REGIONS, TREATED, QUARTERS, FIRST_YEAR = 157, 20, 20, 2008
PROPENSITY = "specialist_hours + unemployment + log(town_population)"
SETTINGS = {
    "controls": "C(age_group)",
    "interactions": "C(age_group) + female + chief_town",
    "capacity": "capacity",
    "travel_time": "travel_time",
    "margin_years": (2009, 2012),
    "describe_by": ("female", "age_group"),
    "monthly_controls": "unemployment",
    "compared_years": (2010, 2012),
    "compared_months": (5, 6, 7, 8),
}
TRUTH = {
    ("regional", "treated"): 0.237,
    ("regional, pre-filtered", "treated"): 0.237,
    ("baseline", "treated"): 0.217,
    ("interaction", "treated"): 0.25,
    ("interaction", "treated:age_group::18-59"): -0.07,
    ("interaction", "treated:age_group::0-17"): -0.17,
    ("interaction", "treated:female"): 0.038,
    ("interaction", "treated:chief_town"): 0.1,
    ("capacity", "treated"): 0.19,
    ("capacity", "capacity"): 0.35,
    ("travel_time", "travel_time"): -0.03,
    ("hurdle", "extensive_treated"): 0.36,
    ("hurdle", "intensive_treated"): 0.31,
    ("zinb", "treated"): 0.1,
    ("zinb", "inflate_treated"): -0.2,
}
_MONTHS = 56
_AGE_GROUPS = ("60+", "18-59", "0-17")


def truncated_poisson(rates: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """One for the first arrival, whose time is drawn given that it comes, and those after it."""
    remaining = rates + np.log1p(random.random(rates.shape) * np.expm1(-rates))
    return 1 + random.poisson(remaining.clip(0))


def simulate_regions(random: np.random.Generator) -> pd.DataFrame:
    hours, unemployment = random.gamma(1.2, 3, REGIONS), random.gamma(5, 0.013, REGIONS)
    town = np.round(random.lognormal(9.3, 0.7, REGIONS))
    need = -0.7 * hours + 15 * unemployment - 0.8 * np.log(town) + random.logistic(size=REGIONS)
    treated = need >= np.sort(need)[-TREATED]
    columns = {"specialist_hours": hours, "unemployment": unemployment, "town_population": town}
    return pd.DataFrame({"region": np.arange(REGIONS), "treated": 1 * treated, **columns})


def simulate_monthly(regions: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """Cases by region, month, age group and whether the patient lives in the chief town."""
    months = pd.date_range(f"{FIRST_YEAR}-01", periods=_MONTHS, freq="MS")
    levels = {"region": regions["region"], "month": months, "age_group": sorted(_AGE_GROUPS)}
    cells = pd.MultiIndex.from_product([*levels.values(), (0, 1)], names=[*levels, "chief_town"])
    region, month, age, in_town = cells.codes
    count, ever = len(regions), regions["treated"].to_numpy()
    treated = ever[region] * (month >= random.integers(32, 53, count)[region])
    # Both wander, so that errors are correlated within a region.
    jobless, noise = lfilter([1], [1, -0.8], random.normal(size=(2, count, _MONTHS)))
    jobless = regions["unemployment"].to_numpy()[:, None] * np.exp(0.05 * jobless)
    usual = (random.normal(0, 0.15, count) - 0.24 * ever)[:, None] + 0.04 * noise - jobless
    index = usual[region, month] + 0.1 * np.cos(np.pi * month / 6) + 0.0005 * month
    index += TRUTH["regional", "treated"] * treated
    ages = random.dirichlet([55, 170, 60], count) * random.lognormal(10, 0.4, (count, 1))
    population = np.round(ages[region, age] * np.where(in_town, 0.3, 0.7))
    cases = random.poisson(population * np.array([2.6, 4.4, 6.8])[age] / 12 * np.exp(index))
    local = treated * expit(random.normal(-0.8, 0.6, count)[region] + 1.1 * in_town)
    return cells.to_frame(index=False).assign(
        treated=treated,
        cases=cases,
        local_cases=random.binomial(cases, local),
        population=population,
        unemployment=jobless[region, month],
    )


def simulate_visits(
    regions: pd.DataFrame, people: int, random: np.random.Generator
) -> pd.DataFrame:
    """The outcome visits_MODEL is the one of which that model is true."""
    home = random.integers(len(regions), size=(people, 1))
    quarter = np.arange(QUARTERS)
    opens = np.where(regions["treated"], random.integers(10, 17, len(regions)), QUARTERS)
    treated = 1.0 * (quarter >= opens[home])
    age = random.uniform(0, 82, (people, 1)) + quarter // 4
    age_group = 2 - np.digitize(age, [18, 60])
    female, in_town = 1.0 * (random.random((2, people, 1)) < [[[0.52]], [[0.3]]])
    minutes = random.uniform(10, 30, (people, 1))
    columns = {
        "person": np.arange(people)[:, None],
        "region": regions["region"].to_numpy()[home],
        "period": quarter,
        "year": FIRST_YEAR + quarter // 4,
        "treated": treated,
        "female": female,
        "chief_town": in_town,
        "capacity": treated * random.uniform(0.2, 1.4, len(regions))[home],
        "travel_time": minutes * (1 - treated * np.where(in_town, 0.85, 0.4)),
    }
    values = columns | {
        f"treated:{name}": treated * columns[name] for name in ("female", "chief_town")
    }
    values |= {
        f"treated:age_group::{g}": treated * (age_group == i) for i, g in enumerate(_AGE_GROUPS)
    }

    def effect(model: str, prefix: str = "") -> np.ndarray:
        terms = {t.removeprefix(prefix): b for (m, t), b in TRUTH.items() if m == model}
        return np.sum([b * values[term] for term, b in terms.items() if term in values], axis=0)

    # People in treated regions start with fewer visits, which a pooled model would misread.
    frailty = random.normal(0, 0.8, (people, 1)) - 0.2 * treated[:, -1:]
    common = 0.01 * quarter - 0.3 * age_group
    for model in ("baseline", "interaction", "capacity", "travel_time"):
        mean = np.exp(frailty + common + 0.08 * np.cos(np.pi * quarter / 2) + effect(model))
        columns[f"visits_{model}"] = random.poisson(mean * random.gamma(2, 0.5, mean.shape))
    yearly = np.s_[:, ::4]
    comes = random.logistic(size=treated.shape) < frailty + common + effect("hurdle", "extensive_")
    rates = np.exp(0.5 * frailty + 0.5 + common + effect("hurdle", "intensive_"))[yearly]
    inflation = TRUTH["zinb", "inflate_treated"] * treated + 0.2 * age_group - 0.3
    means = np.exp(1.5 + common + effect("zinb"))[yearly]
    at_risk = random.random(means.shape) > expit(inflation[yearly])
    totals = {
        "hurdle": comes[yearly] * truncated_poisson(rates, random),
        "zinb": at_risk * random.poisson(means * random.gamma(2, 0.5, means.shape)),
    }
    for model, total in totals.items():
        columns[f"visits_{model}"] = random.multinomial(total, [0.25] * 4).reshape(people, QUARTERS)
    frame = pd.DataFrame({k: np.broadcast_to(v, treated.shape).ravel() for k, v in columns.items()})
    return frame.assign(age_group=pd.Categorical.from_codes(age_group.ravel(), _AGE_GROUPS))
