import json
import runpy
from pathlib import Path

import pandas as pd
import pytest

import epiecon
from epiecon.hospitals import Model, read_economy, steady_state

FILES = "--set", "data.cities=c.csv", "--set", "data.travel_times=t.csv"


def test_the_shipped_counterfactual_writes_a_marked_run(cli):
    outcome = cli("solve", "hospitals-counterfactual", "--set", "solver.searches=4", "--out", "run")
    summary = json.loads(Path("run/summary.json").read_text())
    assert (outcome.status, summary["status"]) == (0, "verified")
    assert "simulated" in outcome.stdout
    assert 0.05 < summary["results"]["mortality"] < 0.08
    assert summary["results"]["share_travelling"] < 0.1
    assert "inferred" in outcome.stderr
    assert "value of life is negative" in outcome.stderr
    assert summary["results"]["effects"]["lives_saved_per_year"] > 0
    pictures = {path.stem for path in Path("run").glob("*.png")}
    assert pictures == {"cities", "incomes", "map", "effects", "effects_map", "path"}


def test_a_users_own_cities(cli, cities, times):
    cities.to_csv("c.csv", index=False)
    times.to_csv("t.csv", index=False)
    assert cli("solve", "hospitals", *FILES, "--out", "run").status == 0
    written = pd.read_csv("run/cities.csv", dtype={"city": str})
    expected = steady_state(Model(), read_economy(cities, times)).tables["cities"]
    assert list(written)[:5] == [
        "city",
        "patients",
        "mortality",
        "share_travelling",
        "medical_access",
    ]
    pd.testing.assert_frame_equal(written, expected, check_dtype=False, rtol=1e-12)
    times[:2].to_csv("t.csv", index=False)
    refused = cli("solve", "hospitals", *FILES)
    assert refused.status == 2
    assert "no travel time" in refused.stderr


def test_counterfactual_tables_equal_the_same_change_by_factors(cities, times, tmp_path):
    cities.to_csv(tmp_path / "c.csv", index=False)
    cities[::-1].assign(beds=2 * cities["beds"]).to_csv(tmp_path / "b.csv", index=False)
    years = {"year_2010": times["hours"], "year_2018": times["hours"] / 2}
    times.drop(columns="hours").assign(**years).to_csv(tmp_path / "t.csv", index=False)
    data = {"cities": tmp_path / "c.csv", "travel_times": tmp_path / "t.csv", "year": 2010}
    by_table, by_factor = (
        epiecon.solve("hospitals", {"data": data, "counterfactual": change}).results["effects"]
        for change in (
            {"year": 2018, "beds": tmp_path / "b.csv"},
            {"travel_time_factor": 0.5, "bed_factor": 2},
        )
    )
    assert by_table == by_factor
    assert by_table["lives_saved_per_year"] > 0


@pytest.mark.parametrize(
    "assignment, message",
    [
        ("data.cities=c.csv", "both cities and travel_times"),
        ("estimation.starts=3", "needs data.admissions"),
        ("counterfactual.year=2018", "needs data.travel_times"),
        ("province.cities=1", "province.cities"),
        ("model.income_states=0", "model.income_states"),
    ],
)
def test_incomplete_configs_exit_with_2(cli, assignment, message):
    outcome = cli("solve", "hospitals", "--set", assignment)
    assert outcome.status == 2
    assert message in outcome.stderr


@pytest.mark.slow
def test_simulated_admissions_are_estimated_again_from_their_file(cli):
    assert cli("solve", "hospitals-estimation", "--out", "a").status == 0
    again = "data.admissions=a/simulated_admissions.csv"
    assert cli("solve", "hospitals", "--set", again, "--out", "b").status == 0
    first, second = (pd.read_csv(f"{run}/estimates.csv") for run in "ab")
    assert ((first["estimate"] - second["estimate"]).abs() < 0.01 * first["standard_error"]).all()
    assert Path("b/fit.png").exists()


@pytest.mark.slow
def test_the_example_on_real_cities(data_folder, tmp_path):
    example = runpy.run_path(Path(__file__).parents[2] / "examples/hospitals_china.py")
    result = example["run"](data_folder, tmp_path)
    assert result.verified
    assert len(result.tables["cities"]) == 165
