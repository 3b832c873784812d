"""OLS, IV, logit and Poisson beyond the reference cases."""

import numpy as np
import pandas as pd
import pyfixest
import pytest
from scipy.special import expit

from epiecon import InputError
from epiecon.estimators import absorbing, estimate, glm, linear, reweighting


@pytest.fixture(scope="module")
def rows():
    random, n = np.random.default_rng(1), 600
    frame = pd.DataFrame(random.normal(size=(n, 4)), columns=["x", "z", "v", "u"])
    frame = frame.assign(g=random.integers(25, size=n), t=random.integers(22, size=n))
    frame = frame.assign(w=random.integers(1, 4, n), p=frame.eval("z + u"), q=frame.eval("v - u"))
    return frame.assign(
        y=frame.eval("x + 2 * p - q + g / 9 + 3 * u") + random.normal(size=n),
        c=random.poisson(np.exp(0.4 * frame["x"])),
        b=1 * (random.random(n) < expit(frame["x"])),
    )


@pytest.mark.filterwarnings("ignore:The inplace keyword")
@pytest.mark.parametrize(
    ("kind", "formula", "ours", "theirs"),
    [
        ("ols", "y ~ x + z | g + t", {}, "iid"),
        ("ols", "y ~ x + z", {"vcov": "robust", "weights": "w"}, "hetero"),
        ("ols", "y ~ x + z | g + t", {"cluster": "g, t", "weights": "w"}, {"CRV1": "g+t"}),
        ("iv", "y ~ x | g | p ~ z + v", {"cluster": "t", "weights": "w"}, {"CRV1": "t"}),
        ("poisson", "c ~ x | g + t", {"cluster": ["g", "t"], "weights": "w"}, {"CRV1": "g+t"}),
    ],
)
def test_weights_and_errors_equal_pyfixest_on_its_own(rows, kind, formula, ours, theirs):
    result = estimate(kind, rows, formula, **ours)
    fit = pyfixest.fepois if kind == "poisson" else pyfixest.feols
    expected = fit(formula, rows, vcov=theirs, weights=ours.get("weights"))
    assert result.coef.to_dict() == pytest.approx(expected.coef().to_dict(), abs=1e-6)
    assert result.se.to_dict() == pytest.approx(expected.se().to_dict(), rel=1e-4)
    p_values = result.tidy().set_index("term")["p_value"].to_dict()
    assert p_values == pytest.approx(expected.pvalue().to_dict(), abs=1e-4)


def test_two_endogenous_regressors_and_their_first_stages(rows):
    result = estimate("iv", rows, "y ~ x | p + q ~ z + v")
    x, z = (np.c_[np.ones(len(rows)), rows[names]] for names in (["x", "p", "q"], ["x", "z", "v"]))
    assert result.coef.to_numpy() == pytest.approx(np.linalg.solve(z.T @ x, z.T @ rows["y"]))
    stage = estimate("ols", rows, "p ~ x + z + v").wald(["z", "v"])
    assert result.statistics["first_stage_f"]["p"] == pytest.approx(stage.statistic / 2)
    with pytest.raises(InputError, match="not identified"):
        estimate("iv", rows, "y ~ x | p + q ~ z")


@pytest.mark.parametrize(("kind", "outcome"), [("logit", "b"), ("poisson", "c")])
def test_weights_are_repeated_rows_and_offsets_shift_a_slope(rows, kind, outcome):
    weighted = estimate(kind, rows, f"{outcome} ~ x + offset(x / 2) | g + t", weights="w")
    repeated = estimate(kind, rows.loc[rows.index.repeat(rows["w"])], f"{outcome} ~ x | g + t")
    assert weighted.verified
    assert weighted.coef["x"] + 0.5 == pytest.approx(repeated.coef["x"], abs=1e-8)
    assert weighted.se["x"] == pytest.approx(repeated.se["x"], rel=1e-6)


@pytest.mark.parametrize(("kind", "outcome"), [("ols", "y"), ("poisson", "c")])
def test_units_do_not_matter(rows, kind, outcome):
    plain = estimate(kind, rows, f"{outcome} ~ x + z | g + t", cluster="g")
    formula = f"1e12 * {outcome} ~ I(x / 1e9) + I(1e6 + z) | g + t"
    scaled = estimate(kind, rows, formula, cluster="g")
    assert scaled.verified
    assert scaled.tidy()["statistic"].tolist() == pytest.approx(plain.tidy()["statistic"], rel=1e-6)


def test_dropped_rows_and_terms_are_reported(rows):
    messy = rows.copy()
    messy.loc[:2, "x"], messy.loc[3, "g"], messy.loc[4:5, "w"] = np.nan, 99, 0
    messy.loc[6:9, ["g", "b"]], messy.loc[10, "t"] = [98, 1], -1
    formula = "b ~ x + I(2 * x) + I(g^2) + log(t + 1) | g"
    result = estimate("logit", messy, formula, weights="w")
    assert result.dropped == {
        "missing x": 3,
        "log(t + 1) not finite": 1,
        "zero weight": 2,
        "singleton": 1,
        "outcome constant in its group": 4,
    }
    assert result.collinear == ["I(2 * x)", "I(g^2)"]
    assert result.rows.tolist() == list(range(11, len(rows)))


@pytest.mark.parametrize(("kind", "outcome"), [("logit", "b"), ("poisson", "c")])
@pytest.mark.parametrize("terms", ["z + d", "z + I(z + d)", "z + I(t + d)"])
def test_separated_rows_are_dropped(rows, kind, outcome, terms):
    separated = (rows[outcome] == 0) & (rows.index < 40)
    result = estimate(kind, rows.assign(d=separated), f"{outcome} ~ {terms} | g + t")
    expected = estimate(kind, rows[~separated], f"{outcome} ~ z | g + t")
    assert result.dropped == {"separation": separated.sum()}
    assert result.coef.to_dict() == pytest.approx(expected.coef.to_dict())


@pytest.mark.parametrize("steps_prove_it", [False, True])
def test_fixed_effects_that_separate_only_together(rows, monkeypatch, steps_prove_it):
    """Two blocks of groups, linked only by rows that are all 0."""
    if not steps_prove_it:
        monkeypatch.setattr(reweighting, "_HARMLESS", -1)
    link = rows[:8].assign(c=0, t=rows["t"] + 100)
    blocks = pd.concat([rows, rows.assign(g=rows["g"] + 100, t=rows["t"] + 100), link])
    result = estimate("poisson", blocks, "c ~ x | g + t")
    assert result.dropped == {"separation": 8}


@pytest.mark.parametrize("terms", ["x + z", "x + I(x + g)", "x + I(x > 2.5)"])
def test_a_sampled_basis_changes_nothing(rows, monkeypatch, terms):
    whole = estimate("poisson", rows, f"c ~ {terms} | g + t")
    monkeypatch.setattr(absorbing, "_MANY_ROWS", 0)
    sampled = estimate("poisson", rows, f"c ~ {terms} | g + t")
    assert sampled.verified
    pd.testing.assert_frame_equal(sampled.tidy(), whole.tidy(), rtol=1e-5)


def test_barely_connected_groups_equal_dummies():
    random, chain = np.random.default_rng(2), np.repeat(np.arange(160), 3)
    frame = pd.DataFrame({"g": chain // 2, "t": (chain + 1) // 2, "x": random.normal(size=480)})
    frame["y"] = frame["x"] + frame["g"] ** 2 / 100 + random.normal(size=480)
    absorbed, dummies = (estimate("ols", frame, f"y ~ x {r}") for r in ("| g + t", "+ C(g) + C(t)"))
    assert absorbed.verified
    assert absorbed.coef["x"] == pytest.approx(dummies.coef["x"], abs=1e-8)
    assert absorbed.se["x"] == pytest.approx(dummies.se["x"], abs=1e-8)


@pytest.mark.parametrize(
    ("kind", "formula", "options", "message"),
    [
        ("poisson", "y ~ x", {}, r"row \d+: 'y' is -.*cannot be negative"),
        ("logit", "c ~ x", {}, "must be 0 or 1"),
        ("logit", "x > 0 ~ x", {}, "predict the outcome perfectly"),
        ("logit", "x + z > 0 ~ x + z", {}, "separation"),
        ("ols", "y ~ x", {"weights": "z"}, "weight cannot be negative"),
        ("ols", "y ~ g | g", {}, "No regressor varies"),
        ("ols", "0 * y ~ x", {}, "never varies"),
        ("ols", "y ~ x", {"cluster": "g,t,w"}, "one or two ways"),
        ("ols", "y ~ x", {"event": "b"}, "is for cox"),
        ("probit", "y ~ x", {}, "Unknown estimator"),
    ],
)
def test_bad_input_is_named(rows, kind, formula, options, message):
    with pytest.raises(InputError, match=message):
        estimate(kind, rows, formula, **options)


def failed(result):
    return [check.name for check in result.checks if not check.passed]


def test_a_wrong_linear_solution_fails(rows, monkeypatch):
    right = linear._least_squares
    monkeypatch.setattr(linear, "_least_squares", lambda *arguments: right(*arguments) + 1e-5)
    assert failed(estimate("ols", rows, "y ~ x | g + t")) == ["score"]


@pytest.mark.parametrize(
    ("slope", "level", "name"), [(1e-5, 0, "score"), (0, 1e-4, "fixed effects")]
)
def test_a_wrong_optimum_fails(rows, monkeypatch, slope, level, name):
    right = glm.settle

    def wrong(*arguments):
        found = right(*arguments)
        return glm.Optimum(found.solution + slope, found.index + level, found.columns)

    monkeypatch.setattr(glm, "settle", wrong)
    assert failed(estimate("poisson", rows, "c ~ x | g + t")) == [name]
