import numpy as np
import pytest

from epiecon import InputError
from epiecon.trade import Model, appraise, calibrate, validate
from epiecon.trade.estimation.simulation import simulate_observations
from epiecon.trade.reporting import baseline_tables

pytest.importorskip("pyfixest")


@pytest.fixture(scope="module")
def observed(simulation):
    return simulate_observations(simulation)


def test_the_regressions_equal_least_squares_by_hand(calibration, observed, tables, failed):
    found = validate(calibration, **observed)
    slopes = found.regressions.query("term == 'log_model'").set_index("paper_table")["estimate"]
    assert len(slopes) == 6
    assert not failed(found.checks)
    traffic = baseline_tables(calibration)["regions"]["traffic_percent"]
    by_hand = np.polyfit(np.log(traffic), np.log(observed["observed_traffic"]["value"]), 1)[0]
    assert slopes["7 (1)"] == pytest.approx(by_hand)

    model = appraise(calibration, tables["projects"]).exports().set_index(["node", "sector"])
    data = observed["observed_exports"].pivot(index=["node", "sector"], columns="year")["value"]
    pairs = model["with_percent"] / model["without_percent"], data[2010] / data[1999]
    x, y = (np.log(ratio.dropna()).unstack().pipe(lambda g: g - g.mean()) for ratio in pairs)
    assert slopes["8 (2)"] == pytest.approx((x * y).sum().sum() / (x * x).sum().sum(), rel=1e-5)


def test_what_the_data_cannot_give_is_said(calibration, observed):
    traffic = observed["observed_traffic"].drop(columns="province")
    traffic.loc[:1, "value"] = 0
    found = validate(calibration, traffic, observed["observed_exports"].query("year == 2010"))
    assert set(found.regressions["paper_table"]) == {"7 (1)", "7 (2)", "8 (1)"}
    for words in ("2 rows were left out", "needs a column 'province'", "need roads that were"):
        assert words in " ".join(found.notes)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"year": 2010}, "more than one row for the same node / sector / year"),
        ({"value": -1}, "negative value for: C001 / S01"),
        ({"value": 0}, "No regression of the validation could be run"),
        ({"node": lambda rows: rows["node"] + "x"}, "unknown names: C001x"),
        ({"year": lambda rows: rows["year"] - 20}, "open in 1979: .*disconnected"),
    ],
)
def test_bad_records_are_refused(calibration, observed, change, message):
    with pytest.raises(InputError, match=message):
        validate(calibration, observed_exports=observed["observed_exports"].assign(**change))


def test_exports_need_foreign_trade(country, observed):
    with pytest.raises(InputError, match="no foreign trade"):
        validate(calibrate(country, Model(international_trade=False)), **observed)
