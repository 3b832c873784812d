"""Predictions and average marginal effects, on simulated data."""

import io
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

from epiecon import InputError
from epiecon.estimators import elimination, estimate

TERMS = "x*d + x^2 + log(e) + f"


@pytest.fixture(scope="module")
def rows():
    random, n = np.random.default_rng(0), 500
    frame = pd.DataFrame({"x": random.normal(size=n), "e": random.uniform(1, 3, n)})
    frame = frame.assign(d=random.integers(2, size=n), f=random.choice([*"abc"], n))
    frame = frame.assign(g=random.integers(9, size=n), t=random.integers(4, size=n))
    counts = random.poisson(np.exp(frame.eval("1 + x / 2 + d / 3")) * random.gamma(3, 1 / 3, n))
    counts *= random.logistic(size=n) > frame["x"] - 1
    return frame.assign(c=counts, b=1 * (counts > 0), z=frame["x"] + random.normal(size=n))


@pytest.mark.parametrize(
    ("kind", "formula"),
    [
        ("ols", f"c ~ {TERMS} + offset(z) | g + t"),
        ("iv", "c ~ d | g | x ~ z"),
        ("logit", f"b ~ {TERMS} | g^d + t"),
        ("poisson", "c ~ i(f, x, ref='b') + offset(log(e)) | g + t + f"),
        ("negbin", f"c ~ {TERMS}"),
        ("zinb", "c ~ x + f + offset(log(e))"),
    ],
)
def test_a_few_rows_get_their_fitted_values(rows, kind, formula):
    result = pickle.loads(pickle.dumps(estimate(kind, rows, formula)))
    new = rows.iloc[[7, 3]].drop(columns=["c", "b"])
    predicted = result.predict(new)
    pd.testing.assert_frame_equal(predicted[new.columns], new)
    assert predicted["prediction"].to_numpy() == pytest.approx(result.fitted[[7, 3]])


def test_many_fixed_effects_are_recovered_too(rows, monkeypatch):
    result = estimate("poisson", rows, "c ~ x | g + t")
    monkeypatch.setattr(elimination, "_LEVELS_COUNTED", 0)
    assert result.predict(rows)["prediction"].to_numpy() == pytest.approx(result.fitted)


def test_a_prediction_has_the_error_of_a_mean(rows):
    predicted = estimate("poisson", rows, "c ~ f").predict(pd.DataFrame({"f": ["b"]})).iloc[0]
    counts = rows.query("f == 'b'")["c"]
    assert predicted["prediction"] == pytest.approx(counts.mean())
    assert predicted["prediction_se"] == pytest.approx(np.sqrt(counts.mean() / len(counts)))


@pytest.mark.parametrize("kind", ["hurdle", "zinb"])
def test_both_margins_are_sums_over_the_law(rows, kind):
    result, counts = estimate(kind, rows, "c ~ x"), np.arange(1, 400)
    first, second = (result.coef.iloc[i] + 0.3 * result.coef.iloc[i + 1] for i in (0, 2))
    if kind == "hurdle":
        law = stats.poisson(np.exp(second))
        chances = expit(first) * law.pmf(counts) / law.sf(0)
    else:
        theta = np.exp(result.coef["log_theta"])
        chances = expit(-second) * stats.nbinom.pmf(counts, theta, theta / (theta + np.exp(first)))
    predicted = result.predict(pd.DataFrame({"x": [0.3]})).iloc[0]
    assert predicted[["prediction", "extensive", "intensive"]].tolist() == pytest.approx(
        [chances @ counts, chances.sum(), chances @ counts / chances.sum()]
    )


@pytest.mark.parametrize(
    ("kind", "formula", "options"),
    [("cox", "e ~ x | g", {"event": "b"}), ("clogit", "b ~ x | g", {})],
)
def test_conditioning_gives_ratios_and_no_marginal_effects(rows, kind, formula, options):
    result = estimate(kind, rows, formula, **options)
    ratio = result.predict(pd.DataFrame({"x": [2]}))["ratio"][0]
    assert ratio == pytest.approx(np.exp(2 * result.coef["x"]))
    with pytest.raises(InputError, match="no level"):
        result.marginal_effects()


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"x": np.nan}, "missing x"),
        ({"e": -1}, r"log\(e\) not finite"),
        ({"f": "A"}, "a level of f that the fit did not use.*row 2: 'A'"),
        ({"g": 77}, "a group of g"),
        ({"t": 100}, "cannot tell apart"),
        ({"double": 0}, "cannot tell apart"),
        ({"size": 50}, "cannot tell apart"),
        ({"safe": 1}, "cannot tell apart"),
    ],
)
def test_what_the_fit_cannot_tell_is_not_predicted(rows, change, reason):
    """Two blocks that no row connects, collinear terms, and a dummy that separates."""
    both = pd.concat([rows, rows.assign(g=rows["g"] + 100, t=rows["t"] + 100)], ignore_index=True)
    both = both.assign(double=2 * both["x"], size=both["g"] ** 2)
    both["safe"] = 1 * ((both["c"] == 0) & (both.index > 900))
    result = estimate("poisson", both, "c ~ x + log(e) + f + double + size + safe | g + t")
    with pytest.warns(UserWarning, match=f"No prediction in 1 row with .*{reason}"):
        predicted = result.predict(pd.concat([both[:1], both[:1].assign(**change)]))
    assert predicted["prediction"].tolist() == pytest.approx(
        [result.fitted[0], np.nan], nan_ok=True
    )


def test_new_rows_are_read_as_the_fit_read_its_own(rows, cli):
    codes = rows["f"].map({"a": "007", "b": "12", "c": "1.50"})
    rows.assign(f=codes, e=(10 * rows["e"]).round().map("{:g}%".format)).to_csv("rows.csv")
    pd.DataFrame({"Name": ["=A1"], "F": ["1.50"], "e": ["20%"]}).to_csv("new.csv", sep=";")
    outcome = cli("estimate", "ols", "rows.csv", "c ~ e + C(f)", "--predict", "new.csv")
    printed, result = (
        pd.read_csv(io.StringIO(outcome.stdout)),
        estimate("ols", "rows.csv", "c ~ e + C(f)"),
    )
    assert printed["prediction"][0] == pytest.approx(result.coef @ [1, 0.2, 1, 0])
    assert (printed["Name"][0], "verified" in outcome.stderr) == ("'=A1", True)
    with pytest.raises(InputError, match="fitted with 'e' as %"):
        result.predict(pd.DataFrame({"f": ["12"], "e": [20]}))


@pytest.mark.parametrize(
    ("kind", "outcome"),
    [("ols", "c"), ("logit", "b"), ("negbin", "c"), ("hurdle", "c"), ("zinb", "c")],
)
def test_marginal_effects_are_changes_in_the_mean_prediction(rows, kind, outcome):
    formula = f"{outcome} ~ x*d + I(x^2 / e) + f + offset(log(e))"
    result = estimate(kind, rows, formula, **({"inflate": "x"} if kind == "zinb" else {}))
    moves = {
        "x": (rows.assign(x=rows["x"] + 1e-4), rows.assign(x=rows["x"] - 1e-4), 2e-4),
        "e": (rows.assign(e=rows["e"] + 1e-4), rows.assign(e=rows["e"] - 1e-4), 2e-4),
        "d": (rows.assign(d=1), rows.assign(d=0), 1),
        "f::c": (rows.assign(f="c"), rows.assign(f="a"), 1),
    }
    stacked = pd.concat([side for move in moves.values() for side in move[:2]])
    widths = np.array([[move[2]] for move in moves.values()])
    margins = ["overall", "extensive", "intensive"][: 3 if kind in ("hurdle", "zinb") else 1]

    def effects(coef):
        values = replace(result, coef=coef).predict(stacked)[["prediction", *margins[1:]]]
        means = values.to_numpy().reshape(len(moves), 2, len(rows), -1).mean(axis=2)
        return ((means[:, 0] - means[:, 1]) / widths).ravel()

    centre, steps = effects(result.coef), 1e-5 * np.eye(len(result.coef))
    jacobian = np.array([effects(result.coef + step) - centre for step in steps]) / 1e-5
    table = result.marginal_effects().set_index(["term", "margin"])
    ours = table.loc[[(term, margin) for term in moves for margin in margins]]
    errors = np.sqrt(np.diag(jacobian.T @ result.vcov @ jacobian))
    assert len(table) == 5 * len(margins)
    assert ours["estimate"].to_numpy() == pytest.approx(centre, abs=1e-6)
    assert ours["se"].to_numpy() == pytest.approx(errors, rel=1e-3)


@pytest.mark.parametrize("options", [{}, {"vcov": "robust", "weights": "e"}, {"cluster": "f"}])
@pytest.mark.parametrize(("kind", "outcome"), [("logit", "b"), ("negbin", "c")])
def test_marginal_effects_hold_the_error_of_the_fixed_effects(rows, kind, outcome, options):
    absorbed, dummies = (
        estimate(kind, rows, f"{outcome} ~ x*d {rest}", **options).marginal_effects()
        for rest in ("| g + t", "+ C(g) + C(t)")
    )
    pd.testing.assert_frame_equal(absorbed, dummies[:2], rtol=1e-5)


def test_steps_references_and_unidentified_effects(rows):
    formula = "c ~ x + I(x > 1) + C(f, ref='b') + C(floor(e)) + size + i(t, z) | g + t"
    result = estimate("ols", rows.assign(size=rows["g"] ** 2), formula)
    with pytest.warns(UserWarning, match="does not identify the effect of size"):
        table = result.marginal_effects().set_index("term")
    assert table.index.tolist() == ["x", "x > 1", "f::a", "f::c", "floor(e)::2", "z"]
    assert table["estimate"].tolist()[:5] == pytest.approx(result.coef.tolist()[:5])
    assert table["se"].tolist()[:5] == pytest.approx(result.se.tolist()[:5])


def test_rows_that_one_margin_lost_are_left_out_of_the_average(rows):
    always = (rows["c"] > 0) & (rows.index < 40)
    result = estimate("hurdle", rows.assign(f=rows["f"].mask(always, "z")), "c ~ x + f")
    with pytest.warns(UserWarning, match=f"leave out {always.sum()} rows"):
        table = result.marginal_effects().query("margin == 'extensive'")
    expected = estimate("logit", rows[~always], "b ~ x + f").marginal_effects()
    assert table["estimate"].tolist() == pytest.approx(expected["estimate"].tolist())
