import json

import pandas as pd
import pytest

import epiecon
from epiecon.households import AiyagariEconomy, HealthEconomy
from epiecon.households.positivity import PositivityData, read_positivity
from epiecon.runs.config_files import read_config

QUICK = ["--set", "grid.nodes=250", "--set", "tolerance.grid=0.05"]


def wave_file(folder, scale=1, **columns):
    """A simulated wave, which starts to climb after 2022-01-04."""
    shares = [0.01, 0.01, 0.01, 0.01, 0.03, 0.06, 0.04, 0.01]
    table = pd.DataFrame({"date": pd.date_range("2022-01-01", periods=8), "proportion_pos": shares})
    table["proportion_pos"] *= scale
    table.assign(**columns).to_csv(folder / "wave.csv", index=False)
    return folder / "wave.csv"


def test_shipped_configs_spell_out_the_defaults():
    assert HealthEconomy(**read_config("households").values["model"]) == HealthEconomy()
    assert AiyagariEconomy(**read_config("aiyagari").values["model"]) == AiyagariEconomy()


def test_a_stationary_run_writes_its_tables_and_figures(cli, tmp_path):
    outcome = cli("solve", "households", *QUICK, "--set", "panel.households=20", "--out", "run")
    assert outcome.status == 0
    tables = "policy distribution lorenz income_by_wealth quartiles durations elasticities"
    assert {p.stem for p in tmp_path.glob("run/*.csv")} == {*tables.split(), "simulated_panel"}
    assert {p.stem for p in tmp_path.glob("run/*.png")} == {
        "policy",
        "distribution",
        "elasticities",
    }
    assert not any(pd.read_csv(p).isna().any(axis=None) for p in tmp_path.glob("run/*.csv"))
    results = json.loads((tmp_path / "run/summary.json").read_text())["results"]
    assert abs(results["wealth_gini"] - 0.4176) < results["errors"]["wealth_gini"]


def test_an_aiyagari_economy_may_borrow():
    result = epiecon.solve("aiyagari", {"model.borrowing_limit": -0.3, "panel.households": 50})
    assert result.verified
    assert 0.0466 < result.results["r"] < 0.05
    assert -0.3 <= result.tables["simulated_panel"]["a"].min() < 0


@pytest.mark.slow
def test_an_outbreak_is_drawn_over_data_and_its_config_runs_again(cli, tmp_path):
    data = ["--set", f"data.positivity={wave_file(tmp_path)}"]
    assert cli("solve", "households-outbreak", *QUICK, *data, "--out", "run").status == 0
    assert {p.stem for p in tmp_path.glob("run/*.png")} == {"path", "positivity"}
    table = pd.read_csv(tmp_path / "run/positivity.csv").set_index("day")
    assert table.loc[0, ["observed", "model"]].tolist() == pytest.approx([0.01, 0.005])
    first = json.loads((tmp_path / "run/summary.json").read_text())["results"]
    assert epiecon.solve(tmp_path / "run/config.yaml").results == first


@pytest.mark.parametrize(
    ("config", "keys", "message"),
    [
        ("households", {"model.borrowing_limit": -30}, "borrowing_limit must lie between -24.5"),
        ("households", {"model.contact_elasticity": 1}, "model.contact_elasticity"),
        ("households", {"grid.max_wealth": 10}, "well above the economy's capital"),
        ("households", {"model.allow_treatment": False, "model.treatment_scale": 1}, "nobody"),
        ("households", {"panel.households": 10**12}, "panel.households"),
        ("aiyagari", {"model.labour_levels": [1, 2, 3]}, "3 rows of 3"),
        ("aiyagari", {"model.switching_rates": [[0.9, 0.1], [0.1, 0.9]]}, "not probabilities"),
        ("aiyagari", {"model.switching_rates": [[0, 1], [0, 0]]}, "every level to every other"),
        ("households-outbreak", {"transition.initial_infected": 0.5}, "cannot exceed 1"),
        ("households-outbreak", {"transition.start": "stationary"}, "nothing moves"),
        ("households-outbreak", {"transition.horizon_quarters": 1}, "beyond day 180"),
        ("households-outbreak", {"transition.support.cap": 1}, "support.transfer' is required"),
    ],
)
def test_bad_input_is_named(config, keys, message):
    with pytest.raises(epiecon.InputError, match=message):
        epiecon.solve(config, keys)


def test_positivity_starts_where_the_wave_does(tmp_path):
    table = read_positivity(
        PositivityData(positivity=wave_file(tmp_path, 100), unit="percent")
    ).table
    assert table["day"].tolist() == list(range(-3, 5))
    assert table["observed"].max() == pytest.approx(0.06)


@pytest.mark.parametrize(
    ("file", "keys", "message"),
    [
        ({"scale": 100}, {}, "line 6: .* set data.unit to percent"),
        ({"geography": ["Wales", "Kent"] * 4}, {}, "set data.geography. Choose from: Kent, Wales"),
        ({"geography": "Wales"}, {"geography": "Whales"}, "Did you mean 'Wales'"),
        ({}, {"variant": "BA.1"}, "has no column 'variant'"),
        ({"date": "2022-01-01"}, {}, "line 3 repeats a date"),
        ({"proportion_pos": 0.01}, {}, "no rising wave"),
        ({}, {"start_date": "2021-01-01"}, "within the dates"),
    ],
)
def test_doubtful_positivity_is_refused(tmp_path, file, keys, message):
    with pytest.raises(epiecon.InputError, match=message):
        read_positivity(PositivityData(positivity=wave_file(tmp_path, **file), **keys))


def test_englands_first_omicron_wave(data_folder):
    file = data_folder / "uk_ons_inc2prev/positivity_daily.csv"
    table = read_positivity(PositivityData(positivity=file)).table.set_index("day")
    assert table.loc[0, "date"].strftime("%Y-%m") == "2021-12"
    assert table.loc[0:60, "observed"].max() == pytest.approx(0.07, abs=0.003)
