import numpy as np
import pandas as pd
import pytest

import epiecon
from epiecon.households.positivity import PositivityData
from epiecon.studies.households import countries, england, mobility, printed, regression
from epiecon.tables import TableOptions


def wave_file(folder, scale=1, **columns):
    """A simulated wave, which starts to climb after 2022-01-04."""
    shares = [0.01, 0.01, 0.01, 0.01, 0.03, 0.06, 0.04, 0.01]
    table = pd.DataFrame({"date": pd.date_range("2022-01-01", periods=8), "proportion_pos": shares})
    table["proportion_pos"] *= scale
    table.assign(**columns).to_csv(folder / "wave.csv", index=False)
    return folder / "wave.csv"


def test_the_regression_check_rejects_coefficients_that_miss_the_model():
    table = pd.DataFrame({"model": [0.01, 0.05], "estimate": [0.011, 0.049]})
    assert regression.regression_check(table).passed
    assert not regression.regression_check(table.assign(estimate=[0.01, 0.04])).passed


def test_table_b8_holds_untreated_recovery_fixed():
    steeper = printed.COMPARISONS[-1].economy(-1.3)
    assert steeper.switches(0)[1].rate(0.0) == pytest.approx(6.05)


def case_file(folder, **columns):
    """Simulated cases, which double every week."""
    dates = pd.date_range("2021-12-20", periods=40)
    table = pd.DataFrame({"date": dates, "cases": 100 * 2 ** (np.arange(40) / 7)})
    table.assign(**columns).to_csv(folder / "cases.csv", index=False)
    return folder / "cases.csv"


def test_cases_are_measured_against_day_0(tmp_path):
    cases = england.read_cases(case_file(tmp_path), PositivityData(start_date="2022-01-01"), None)
    assert cases.table.set_index("day").loc[[0, 14], "observed"].tolist() == pytest.approx([1, 4])


@pytest.mark.parametrize(
    ("columns", "message"),
    [({"cases": -1}, "negative"), ({"date": "2022-01-01"}, "repeats"), ({"cases": 0}, "day 0")],
)
def test_doubtful_cases_are_refused(tmp_path, columns, message):
    with pytest.raises(epiecon.InputError, match=message):
        england.read_cases(
            case_file(tmp_path, **columns), PositivityData(start_date="2022-01-01"), None
        )


def test_a_users_countries_give_the_weighted_regression(tmp_path):
    rows = countries.simulated_countries(np.random.default_rng(5), 30)
    rows.to_csv(tmp_path / "countries.csv", index=False)
    result = epiecon.reproduce(
        "households", {"parts": "evidence", "data.countries": tmp_path / "countries.csv"}
    )
    base, late = (rows[rows["year"] == year] for year in (2019, 2022))
    root = np.sqrt(late["adults"].to_numpy())
    design = np.column_stack([np.ones(30), base["gini"], late["support"]]) * root[:, None]
    expected = np.linalg.lstsq(design, late["gini"] * root, rcond=None)[0]
    assert result.tables["table_b1"]["estimate"].tolist()[-3:] == pytest.approx(expected)
    status = result.tables["exhibits"].set_index("exhibit")["status"]
    assert status[["Table B1", "Figure 3"]].tolist() == ["differing", "needs private data"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: rows.assign(gini=rows["gini"] / 100), "in per cent"),
        (lambda rows: rows[rows["year"] != 2016], "both 2012 and 2016"),
        (lambda rows: pd.concat([rows, rows]), "one row for each year"),
    ],
)
def test_doubtful_countries_are_refused(tmp_path, change, message):
    change(countries.simulated_countries(np.random.default_rng(0))).to_csv(tmp_path / "c.csv")
    with pytest.raises(epiecon.InputError, match=message):
        countries.across_countries(tmp_path / "c.csv", TableOptions(), 0)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_known_slopes_are_recovered(seed):
    assert epiecon.reproduce("households", {"parts": "evidence", "seed": seed}).verified


def test_slopes_that_miss_the_truth_are_rejected(monkeypatch):
    areas, nations = mobility.simulated_areas, countries.simulated_countries
    monkeypatch.setattr(
        mobility, "simulated_areas", lambda r: areas(r).eval("mobility = 2 * mobility")
    )
    monkeypatch.setattr(
        countries, "simulated_countries", lambda r: nations(r).eval("support = 2 * support")
    )
    for part in (mobility.across_areas, countries.across_countries):
        assert [c.name for c in part(None, TableOptions(), 0).checks if not c.passed] == ["truth"]


def test_mobility_needs_its_base_month(tmp_path):
    rows = mobility.simulated_areas(np.random.default_rng(0), 10)
    rows[rows["date"] > "2020-03"].to_csv(tmp_path / "areas.csv", index=False)
    with pytest.raises(epiecon.InputError, match="0 areas of different incomes in 2020-02"):
        mobility.across_areas(tmp_path / "areas.csv", TableOptions(), 0)


@pytest.mark.slow
def test_the_study_reproduces_the_tables_and_draws_every_figure(tmp_path):
    data = {"data.positivity": wave_file(tmp_path), "data.cases": case_file(tmp_path)}
    result = epiecon.reproduce("households", data, out=tmp_path / "run")
    assert result.verified
    assert len(list(tmp_path.glob("run/*.png"))) == len(result.figures) == 24
    listed = result.tables["exhibits"]
    assert listed.loc[listed["status"] == "not reproduced", "exhibit"].tolist() == ["Figure 4"]
    ratios = result.tables["saving_unit"]["ratio"]
    assert len(ratios) == 36 and ratios.tolist() == pytest.approx([1000 / 12] * 36, rel=0.03)
    for name in ("table_i", "table_v", "table_b2", "table_b5", "table_b8"):
        table = result.tables[name]
        levels = table[~table["statistic"].str.contains("gap|wealth_|gini|median")]
        assert levels["thesis_grid"].tolist() == pytest.approx(
            levels["printed"].tolist(), rel=0.01, abs=1e-3
        )
    assert result.results["regression"]["correlation_with_infection"] > 0.7
