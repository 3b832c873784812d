"""A simulated quarterly panel of the paper's shape, with one specialty for each model."""

import numpy as np
import pandas as pd
from scipy.special import expit

REGIONS, TREATED, QUARTERS, FIRST_YEAR = 157, 20, 20, 2008
PROPENSITY = "specialist_hours + unemployment + log(town_population)"
SETTINGS = {
    "controls": "age_group",
    "interactions": "age_group + female + chief_town",
    "capacity": "capacity",
    "travel_time": "travel_time",
    "margin_years": (2009, 2012),
}
TRUTH = {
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
