from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from epiecon import ConvergenceError, InputError
from epiecon.estimators import cox, estimate


def stays(n=200, seed=0, step=0.2):
    random = np.random.default_rng(seed)
    x, site = random.normal(1, 1, n), random.integers(3, size=n)
    dies, leaves = random.exponential(np.exp(-0.7 * x)), random.exponential(2, n)
    time = step * np.ceil(np.minimum(dies, leaves) / step)
    return pd.DataFrame({"t": time, "d": 1 * (dies < leaves), "x": x, "site": site})


def spells(seed, step):
    """With late entry, which leaves gaps in which no one is at risk."""
    rows, random = stays(60, seed, step), np.random.default_rng(seed + 100)
    entry = step * np.round(random.choice([-1, 0, 20], 60) / step + random.random(60) / step)
    return rows.assign(t=(rows["t"] + entry).round(6), s=entry.round(6), w=random.uniform(1, 3, 60))


def loglik_by_definition(rows, slope, ties):
    """As R's survival defines it: tied events share their mean weight."""
    total, (time, died, x, site, entry, weight) = 0.0, rows.to_numpy().T
    risk = weight * np.exp(slope * x)
    for place, moment in set(zip(site[died == 1], time[died == 1], strict=True)):
        at_risk = (site == place) & (time >= moment) & (entry < moment)
        dying = at_risk & (time == moment) & (died == 1)
        gone = (ties == "efron") * np.arange(dying.sum()) / dying.sum() * risk[dying].sum()
        total += weight[dying] @ (slope * x[dying])
        total -= weight[dying].mean() * np.log(risk[at_risk].sum() - gone).sum()
    return total


@given(st.integers(0, 99), st.sampled_from([1e-6, 0.1, 1.0]), st.sampled_from(["efron", "breslow"]))
@pytest.mark.parametrize("is_plain", [True, False])
def test_the_partial_likelihood_is_at_its_maximum(is_plain, seed, step, ties):
    rows, options = spells(seed, step), {"event": "d", "entry": "s", "weights": "w"}
    if is_plain:
        rows, options = stays(40, seed, step).assign(s=0, w=1), {"event": "d"}
    result = estimate("cox", rows, "t ~ x | site", ties=ties, vcov="model", **options)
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
        ("t ~ x", {}, "needs event="),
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
    monkeypatch.setattr(cox.RiskSets, "build", lambda spells, efron: right(spells, False))
    assert not estimate("cox", stays(), "t ~ x | site", event="d").verified


def test_robust_errors_are_the_effects_of_each_weight():
    """The infinitesimal jackknife, which is the default for weights that are not whole."""
    rows, options = spells(0, 0.5)[:30], {"event": "d", "entry": "s", "weights": "w"}
    result = estimate("cox", rows, "t ~ x", **options)
    changes = [
        estimate("cox", rows.assign(w=rows["w"] * (1 + 1e-4 * heavier)), "t ~ x", **options).coef
        - result.coef
        for heavier in np.eye(len(rows))
    ]
    assert result.errors == "robust"
    assert result.se["x"] == pytest.approx(np.linalg.norm(changes) / 1e-4, rel=1e-3)


def test_splitting_or_repeating_rows_changes_nothing():
    rows = stays().assign(s=0.0, person=np.arange(200), w=1 + np.arange(200) % 3)
    long = rows["t"] > 0.5
    pieces = pd.concat([rows[~long], rows[long].assign(t=0.5, d=0), rows[long].assign(s=0.5)])
    options = {"event": "d", "cluster": "person", "ties": "breslow"}
    whole = estimate("cox", rows.loc[rows.index.repeat(rows["w"])], "t ~ x | site", **options)
    split = estimate("cox", pieces, "t ~ x | site", entry="s", weights="w", **options)
    pd.testing.assert_frame_equal(split.tidy(), whole.tidy())
    tables = [
        fit.baseline.table.set_index(["stratum", "time"]).sort_index() for fit in (split, whole)
    ]
    pd.testing.assert_frame_equal(*tables, check_dtype=False)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("unit", [1, 1e-9, 1e6])
def test_rounding_splits_no_tie(ties, unit):
    rows = stays(step=0.1).round(1).assign(start=np.linspace(50, 75, 200).round(1))
    rows["end"] = (rows["start"] + rows["t"]).round(1)
    typed = estimate("cox", rows, "t ~ x", event="d", ties=ties)
    computed = estimate("cox", rows, f"I({unit} * (end - start)) ~ x", event="d", ties=ties)
    pd.testing.assert_frame_equal(computed.tidy(), typed.tidy())
    assert len(computed.baseline.table) == len(typed.baseline.table)
    assert "only by rounding" in computed.notes[0]


def test_an_entry_is_tied_with_an_event_despite_rounding():
    rows = pd.DataFrame({"s": [0, 0, 0.3, 0.3], "t": [0.1 + 0.2, 1, 1, 0.1 + 0.2], "d": 1})
    result = estimate("cox", rows, "t ~ 1", event="d", entry="s")
    assert result.baseline.table["at_risk"].tolist() == [2, 2]
    assert result.dropped == {"no time at risk": 1}
    with pytest.raises(InputError, match=r"row 1: 't' is 0\.3, but it cannot be later than 's'"):
        estimate("cox", rows, "s ~ 1", event="d", entry="t")


def test_no_regressor_gives_the_survival_curve(cli):
    rows = stays()
    rows.to_csv("rows.csv")
    files = ["--baseline", "b.csv", "--csv", "a.csv", "--latex", "a.tex", "--plot", "a.png"]
    outcome = cli("estimate", "cox", "rows.csv", "t ~ 1", "--event", "d", "--percent", *files)
    table = pd.read_csv("b.csv")
    curve = stats.ecdf(stats.CensoredData.right_censored(rows["t"], rows["d"] == 0)).sf
    assert (outcome.status, "kaplan_meier" in outcome.stdout) == (0, True)
    assert table["kaplan_meier"].to_numpy() == pytest.approx(curve.evaluate(table["time"] + 1e-9))
    assert estimate("cox", rows, "t ~ 1 | site", event="d", cluster="site").verified


def test_risk_sets_that_lose_their_digits_fail():
    """Later rows have so high a risk that taking it off again leaves rounding error."""
    rows = stays().assign(s=np.linspace(0, 3, 200)).assign(t=lambda f: f["t"] + f["s"])
    with np.errstate(all="ignore"):
        fits = [
            estimate("cox", rows, f"t ~ offset({k} * s)", event="d", entry="s") for k in (1, 12)
        ]
    assert [fit.verified for fit in fits] == [True, False]


@pytest.mark.parametrize("terms", ["1", "x"])
def test_risk_sets_that_ignore_entry_fail(monkeypatch, terms):
    right = cox.RiskSets.build
    monkeypatch.setattr(
        cox.RiskSets, "build", lambda s, efron: right(replace(s, entry=None), efron)
    )
    result = estimate("cox", spells(0, 0.1), f"t ~ {terms}", event="d", entry="s")
    assert {check.passed for check in result.checks} == {False}


@pytest.mark.parametrize(
    "event", ["status == 2", "how == 'dead'", "status > 1 | x > 99", "died-in (30)", "Died_In (30)"]
)
def test_the_event_is_a_column_or_an_expression(event):
    rows = stays()
    rows = rows.assign(status=rows["d"] + 1, how=np.where(rows["d"], "dead", "alive"))
    result = estimate("cox", rows.assign(**{"died-in (30)": rows["d"]}), "t ~ x", event=event)
    assert result.coef["x"] == estimate("cox", rows, "t ~ x", event="d").coef["x"]
