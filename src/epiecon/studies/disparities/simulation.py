"""Simulated heart-attack stays of the paper's shape, with coefficients near its estimates."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from epiecon.studies.disparities.curves import herfindahl

_REGIONS, _LAST_DAY = 21, 60
# Share of patients, and coefficient. The first cell is the reference.
_AGE_SEX = {
    "female_35": (0.024, 0.0),
    "female_55": (0.026, 0.55),
    "female_65": (0.073, 1.04),
    "female_75": (0.112, 1.38),
    "female_85": (0.088, 1.74),
    "male_35": (0.181, -0.35),
    "male_55": (0.135, 0.23),
    "male_65": (0.178, 0.81),
    "male_75": (0.137, 1.27),
    "male_85": (0.046, 1.65),
}
_FLAGS = {
    "diagnoses": {
        "smoking": (0.124, -0.48),
        "alcohol": (0.012, 0.34),
        "obesity": (0.067, -0.25),
        "diabetes": (0.155, -0.06),
        "hypertension": (0.301, -0.58),
        "renal_failure": (0.049, 0.37),
        "conduction": (0.197, 0.87),
        "peripheral": (0.063, -0.03),
        "vascular": (0.044, -0.44),
        "coronary": (0.041, -0.2),
        "stroke": (0.031, 0.3),
        "heart_failure": (0.158, 0.1),
        "anaemia": (0.03, 0.1),
    },
    "treatments": {
        "bypass": (0.02, -0.5),
        "catheter": (0.188, -1.2),
        "angioplasty": (0.047, -0.6),
        "dilatation": (0.02, -0.5),
        "stent": (0.219, -1.0),
    },
}
_PATIENTS = {"demographics": dict(list(_AGE_SEX.items())[1:]), **_FLAGS}
_HOSPITALS = {
    "status": {"for_profit": 0.06, "not_for_profit": -0.11},
    "beds": {"log_beds": 0.03, "surgery_share": -0.29},
    "concentration": {"herfindahl": -0.43},
}
PATIENT_TERMS = {group: " + ".join(terms) for group, terms in _PATIENTS.items()}
HOSPITAL_TERMS = {group: " + ".join(terms) for group, terms in _HOSPITALS.items()}
HOSPITAL_TERMS["regions"] = "C(region)"


class Simulated(NamedTuple):
    patients: pd.DataFrame
    hospitals: pd.DataFrame
    truth: dict[tuple[str, str], float]
    parts: pd.DataFrame
    """The true parts of each hospital's mean log hazard."""


def simulate(stays: int, hospitals: int, random: np.random.Generator) -> Simulated:
    size = random.lognormal(0, 1.5, hospitals).clip(0.02, 40)
    admissions = 1 + random.multinomial(stays - hospitals, size / size.sum())
    home = np.repeat(np.arange(hospitals), admissions)
    cities = max(hospitals // 3, _REGIONS)
    city = np.append(np.arange(_REGIONS), random.integers(cities, size=hospitals - _REGIONS))
    status = random.random(hospitals) + 0.12 * np.log(size)
    region = city % _REGIONS
    sites = pd.DataFrame({"hospital": np.arange(hospitals), "region": region, "city": city}).assign(
        for_profit=1 * (status < 0.35),
        not_for_profit=1 * (random.random(hospitals) < 0.1) * (status >= 0.35),
        log_beds=5 + 0.6 * np.log(size) + random.normal(0, 0.5, hospitals),
        surgery_share=random.beta(4, 6, hospitals),
    )
    traits = sites.assign(herfindahl=herfindahl(pd.Series(admissions), sites["city"]))
    regional = np.append(0, random.normal(0, 0.08, _REGIONS - 1))
    explained = {g: traits[list(b)] @ pd.Series(b) for g, b in _HOSPITALS.items()}
    explained["regions"] = regional[region]
    effect = sum(explained.values()) + random.normal(0, 0.2, hospitals)

    cell = random.choice(len(_AGE_SEX), stays, p=[share for share, _ in _AGE_SEX.values()])
    flags = {name: cell == code for code, name in enumerate(_AGE_SEX) if code}
    for group, spread in (("diagnoses", 0.15), ("treatments", 0.35)):
        for name, (share, _) in _FLAGS[group].items():
            local = random.normal(0, spread, _REGIONS)[region] + random.normal(0, spread, hospitals)
            flags[name] = random.random(stays) < expit(logit(share) + local)[home]
    added = {
        g: sum(b * flags[name] for name, (_, b) in terms.items()) for g, terms in _PATIENTS.items()
    }
    risk = np.exp(sum(added.values()) + np.asarray(effect - effect.mean())[home])
    leaves = np.ceil(random.gamma(2, 4 * random.lognormal(0, 0.2, hospitals)[home])).clip(
        1, _LAST_DAY
    )
    days, died, staying = leaves.astype(int), np.zeros(stays, np.int8), np.arange(stays)
    for day in range(1, _LAST_DAY + 1):
        dies = random.random(len(staying)) < risk[staying] * (0.003 + 0.004 * np.exp(1 - day))
        days[staying[dies]], died[staying[dies]] = day, 1
        staying = staying[~dies & (leaves[staying] > day)]
    patients = pd.DataFrame({"hospital": home, "days": days, "died": died})
    patients = patients.assign(**{name: flag.astype(np.int8) for name, flag in flags.items()})

    truth = {
        ("patients", name): b for terms in _PATIENTS.values() for name, (_, b) in terms.items()
    }
    truth |= {("hospitals", name): b for terms in _HOSPITALS.values() for name, b in terms.items()}
    truth |= {("hospitals", f"region::{code}"): regional[code] for code in range(1, _REGIONS)}
    parts: dict[str, Any] = {
        f"patients: {g}": np.bincount(home, values) / admissions for g, values in added.items()
    }
    parts |= {"patients": sum(parts.values()), "hospital effects": effect}
    parts |= {f"hospital terms: {group}": values for group, values in explained.items()}
    parts["hospital terms"] = sum(explained.values())
    centres = np.column_stack(np.divmod(np.arange(_REGIONS), 5)) * [2.0, 1.4] + [-1, 43.5]
    places = centres[region] + random.uniform(-0.45, 0.45, (cities, 2))[city] * [2.0, 1.4]
    sites[["longitude", "latitude"]] = places + random.normal(0, 0.04, places.shape)
    return Simulated(patients, sites, truth, pd.DataFrame(parts))
