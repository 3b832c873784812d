import pandas as pd
import pytest

import epiecon
from epiecon.studies.households import printed, regression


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


@pytest.mark.slow
def test_the_study_reproduces_the_tables_and_draws_every_figure(tmp_path):
    result = epiecon.reproduce(
        "households", {"data.positivity": wave_file(tmp_path)}, out=tmp_path / "run"
    )
    assert result.verified
    assert len(list(tmp_path.glob("run/*.png"))) == len(result.figures) == 19
    for name in ("table_i", "table_v", "table_b2", "table_b5", "table_b8"):
        table = result.tables[name]
        levels = table[~table["statistic"].str.contains("gap|wealth_|gini|median")]
        assert levels["thesis_grid"].tolist() == pytest.approx(
            levels["printed"].tolist(), rel=0.01, abs=1e-3
        )
    assert result.results["regression"]["correlation_with_infection"] > 0.7
