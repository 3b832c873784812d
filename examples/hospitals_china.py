"""Lives saved by faster roads among 165 Chinese cities.

    EPIECON_DATA=FOLDER python examples/hospitals_china.py [OUT]

The cities are real. The road speeds are a scenario, since the road data hold only distances,
and the outcome parameters were estimated on tertiary beds, while these are all beds. So the
result illustrates the method, and is no estimate for China.

Data, each under its own licence, in FOLDER:
- china_beds_envcausal/city_health.csv: population, GDP and beds, from kangqiao-ctrl/EnvCausal.
- china_ma_tang/cities.csv: coordinates, from Lin Ma and Yang Tang (2024).
- china_osm_highways/city_pairs.csv: road km, from scgraph-data, (c) OpenStreetMap contributors.
"""

import os
import sys
from pathlib import Path

import pandas as pd

import epiecon

KM_PER_HOUR_BEFORE, KM_PER_HOUR_AFTER = 60, 90
YUAN_PER_UNIT = 1000


def write_inputs(data: Path, folder: Path) -> None:
    health = pd.read_csv(data / "china_beds_envcausal/city_health.csv", dtype={"id": str})
    places = pd.read_csv(data / "china_ma_tang/cities.csv", dtype={"id": str})
    roads = pd.read_csv(data / "china_osm_highways/city_pairs.csv", dtype={"road_km": float})
    known = health.dropna(subset="id").merge(places, on="id")
    population = known["pop_10k"] * 1e4
    cities = known[["name", "lon", "lat"]].assign(
        city=known["id"],
        population=population,
        income=known["gdp_100m_cny"] * 1e8 / population / 12,
        beds=(known["beds_per_1000"] * population / 1000).round(),
    )
    times = roads[["origin", "destination"]].assign(hours=roads["road_km"] / KM_PER_HOUR_BEFORE)
    folder.mkdir(parents=True)
    cities.to_csv(folder / "cities.csv", index=False)
    times.to_csv(folder / "travel_times.csv", index=False)


def run(data: Path, out: Path) -> epiecon.Result:
    write_inputs(data, out / "inputs")
    settings = {
        "data.cities": out / "inputs/cities.csv",
        "data.travel_times": out / "inputs/travel_times.csv",
        "data.income_unit": YUAN_PER_UNIT,
        "data.other_cities": "ignore",  # the roads also join cities with no count of beds
        "data.missing_pairs": "unreachable",  # no road leads to the island of Hainan
        "model.patient_unit": 100_000,  # inferred for the paper's outcome parameters
        "counterfactual.travel_time_factor": KM_PER_HOUR_BEFORE / KM_PER_HOUR_AFTER,
        "counterfactual.months": 24,
    }
    return epiecon.solve("hospitals", settings, out=out / "run")


if __name__ == "__main__":
    out = Path(sys.argv[1] if len(sys.argv) > 1 else "runs/hospitals-china")
    if "EPIECON_DATA" not in os.environ or out.exists():
        sys.exit(f"Set EPIECON_DATA, and name a folder that does not exist yet.\n\n{__doc__}")
    result = run(Path(os.environ["EPIECON_DATA"]), out)
    print(result, *result.notes, sep="\n")
    print(result.tables["travellers"].to_string(index=False))
    print(f"Report: {out / 'run/report.html'}")
    sys.exit(0 if result.verified else 1)
