import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from epiecon import ConvergenceError, InputError
from epiecon.estimators import cox, estimate


def stays(n=200, seed=0, step=0.2):
    random = np.random.default_rng(seed)
    x, site = random.normal(1, 1, n), random.integers(3, size=n)
    dies, leaves = random.exponential(np.exp(-0.7 * x)), random.exponential(2, n)
    time = step * np.ceil(np.minimum(dies, leaves) / step)
    return pd.DataFrame({"t": time, "d": 1 * (dies < leaves), "x": x, "site": site})


def loglik_by_definition(rows, slope, ties):
    total, (time, died, x, site) = 0.0, rows.to_numpy().T
    risk = np.exp(slope * x)
    for place, moment in set(zip(site[died == 1], time[died == 1], strict=True)):
        at_risk = (site == place) & (time >= moment)
        dying = at_risk & (time == moment) & (died == 1)
        gone = (ties == "efron") * np.arange(dying.sum()) / dying.sum() * risk[dying].sum()
        total += np.log(risk[dying] / (risk[at_risk].sum() - gone)).sum()
    return total


@given(st.integers(0, 99), st.sampled_from([1e-6, 0.1, 1.0]), st.sampled_from(["efron", "breslow"]))
def test_the_partial_likelihood_is_at_its_maximum(seed, step, ties):
    rows = stays(40, seed, step)
    result = estimate("cox", rows, "t ~ x | site", event="d", ties=ties)
    low, middle, high = (
        loglik_by_definition(rows, result.coef["x"] + h, ties) for h in (-1e-3, 0, 1e-3)
    )
    assert result.verified
    assert result.statistics["loglik"] == pytest.approx(middle)
    assert high - low == pytest.approx(0, abs=1e-7)
    assert result.se["x"] ** -2 == pytest.approx((2 * middle - low - high) / 1e-6, rel=1e-4)


def test_baseline_covariance_equals_that_of_the_equivalent_poisson_model():
    """With a dummy for each stratum's time, Poisson gives Breslow's jumps as exp(coefficient)."""
    rows = stays(step=0.5)
    baseline = estimate("cox", rows, "t ~ x | site", event="d", ties="breslow").baseline
    cells = baseline.table.reset_index(names="cell")
    split = rows.merge(cells, left_on="site", right_on="stratum").query("time <= t")
    poisson = estimate("poisson", split, "d * (time == t) ~ 0 + C(cell) + x")
    jumps = np.exp(poisson.coef.to_numpy()[:-1])
    site = cells["stratum"].to_numpy()
    jacobian = np.tril(site[:, None] == site) * jumps
    expected = jacobian @ poisson.vcov.to_numpy()[:-1, :-1] @ jacobian.T
    assert cells["cumhaz"].to_numpy() == pytest.approx(jacobian.sum(axis=1))
    assert cells["se"].to_numpy() ** 2 == pytest.approx(np.diag(expected), rel=1e-5)
    for other in (0, 2):
        block = expected[np.ix_(site == 0, site == other)]
        assert baseline.covariance(0, other).to_numpy() == pytest.approx(block, rel=1e-5)


def test_regressors_far_from_zero_keep_their_coefficient():
    plain = estimate("cox", stays(), "t ~ x", event="d")
    far = estimate("cox", stays(), "t ~ I(x + 2020)", event="d")
    assert far.verified
    assert far.coef.iloc[0] == pytest.approx(plain.coef["x"])
    assert far.baseline is None
    assert "centre" in far.notes[0]
    assert plain.baseline.covariance().shape[0] == len(plain.baseline.table)


def test_separation_is_dropped_or_named():
    rows = stays()
    rows["safe"] = (rows["d"] == 0) & (rows.index < 60)
    result = estimate("cox", rows, "t ~ x + safe + site | site", event="d")
    assert result.dropped == {"separation": rows["safe"].sum()}
    assert result.collinear == ["safe", "site"]
    with pytest.raises(ConvergenceError, match="along 'I"):
        estimate("cox", rows, "t ~ x + I(t <= 0.2)", event="d")


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("t ~ x", {}, "needs --event"),
        ("t ~ x", {"event": "site"}, r"row \d+: 'site' is 2, but it must be 0 or 1"),
        ("t - 1 ~ x", {"event": "d"}, "cannot be negative"),
        ("t ~ x", {"event": "d", "ties": "exact"}, "efron, breslow"),
    ],
)
def test_bad_input_is_named(formula, options, message):
    with pytest.raises(InputError, match=message):
        estimate("cox", stays(), formula, **options)


def test_wrong_risk_sets_fail(monkeypatch):
    right = cox.RiskSets.build
    monkeypatch.setattr(cox.RiskSets, "build", lambda *arguments: right(*arguments[:3], False))
    assert not estimate("cox", stays(), "t ~ x | site", event="d").verified
