"""Negative binomial, pooled hurdle and fractional logit, on simulated data."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import expit

from epiecon import ConvergenceError, InputError
from epiecon.estimators import dispersion, estimate, glm


@pytest.fixture(scope="module")
def rows():
    random, n = np.random.default_rng(0), 400
    frame = pd.DataFrame({"x": random.normal(size=n), "g": random.integers(8, size=n)})
    frame = frame.assign(t=random.integers(3, size=n), w=random.integers(1, 4, n))
    mean = np.exp(0.5 * frame["x"] + frame["g"] / 8) * random.gamma(1.5, 1 / 1.5, n)
    return frame.assign(c=random.poisson(mean), k=random.binomial(5, expit(frame["x"])))


def maximum(loglik, size):
    found = optimize.minimize(lambda p: -loglik(p).sum(), np.zeros(size), jac="3-point", tol=1e-8)
    return found.x, -found.fun


def test_negbin_maximises_scipys_likelihood(rows):
    def loglik(p):
        mean, theta = np.exp(p[0] + p[1] * rows["x"]) * rows["t"].add(1), np.exp(p[2])
        return rows["w"] * stats.nbinom.logpmf(rows["c"], theta, theta / (theta + mean))

    best, value = maximum(loglik, 3)
    result = estimate("negbin", rows, "c ~ x + offset(log(t + 1))", weights="w")
    assert result.verified
    assert [*result.coef, np.log(result.statistics["theta"])] == pytest.approx(best, abs=1e-5)
    assert result.statistics["loglik"] == pytest.approx(value)
    low, middle, high = (loglik(best + np.array([0, 0, h])).sum() for h in (-1e-3, 0, 1e-3))
    error = np.exp(best[2]) * 1e-3 / np.sqrt(2 * middle - low - high)
    assert result.statistics["theta_se"] == pytest.approx(error, rel=1e-4)


@pytest.mark.parametrize("vcov", ["model", "robust"])
def test_negbin_absorbs_what_dummies_would_fit(rows, vcov):
    absorbed, dummies = (
        estimate("negbin", rows, f"c ~ x {rest}", vcov=vcov)
        for rest in ("| g + t", "+ C(g) + C(t)")
    )
    assert absorbed.verified
    assert absorbed.statistics == pytest.approx(dummies.statistics)
    assert absorbed.coef["x"] == pytest.approx(dummies.coef["x"])
    assert absorbed.se["x"] == pytest.approx(dummies.se["x"])


def test_negbin_without_overdispersion_says_so(rows):
    with pytest.raises(ConvergenceError, match=r"not overdispersed.*Use poisson"):
        estimate("negbin", rows, "k ~ x")


def test_a_wrong_theta_fails(rows, monkeypatch):
    right = dispersion._best_theta
    monkeypatch.setattr(dispersion, "_best_theta", lambda *arguments: 1.0001 * right(*arguments))
    result = estimate("negbin", rows, "c ~ x")
    assert [check.name for check in result.checks if not check.passed] == ["dispersion"]


def test_pooled_truncated_poisson_maximises_scipys_likelihood(rows):
    positive = rows[rows["c"] > 0]

    def loglik(p):
        law = stats.poisson(np.exp(p[0] + p[1] * positive["x"]))
        return law.logpmf(positive["c"]) - law.logsf(0)

    best, value = maximum(loglik, 2)
    result = estimate("truncated-poisson", rows, "c ~ x")
    assert (result.verified, result.errors) == (True, "robust")
    assert result.dropped == {"zero count": len(rows) - len(positive)}
    assert result.coef.tolist() == pytest.approx(best, abs=1e-6)
    assert result.statistics["loglik"] == pytest.approx(value)


def test_pooled_hurdle_is_both_margins_with_their_covariance(rows):
    both = estimate("hurdle", rows, "c ~ x", cluster="g")
    extensive = estimate("logit", rows, "c > 0 ~ x", cluster="g")
    intensive = estimate("truncated-poisson", rows, "c ~ x", cluster="g")
    unscaled = extensive.se / np.sqrt(8 / 7 * 399 / 398)
    assert both.coef.tolist() == pytest.approx([*extensive.coef, *intensive.coef])
    assert both.se.tolist() == pytest.approx([*unscaled, *intensive.se])
    assert both.vcov.loc["extensive_x", "intensive_x"] != 0
    assert both.percent_effects()["term"].tolist() == ["extensive_x", "intensive_x"]


@pytest.mark.parametrize("kind", ["negbin", "hurdle", "truncated-poisson"])
def test_a_wrong_pooled_solution_fails(rows, monkeypatch, kind):
    def shifted(settle):
        def wrong(likelihood, start):
            found = settle(likelihood, start)
            index = found.index + 1e-5 * found.columns.sum(axis=1)
            return glm.Optimum(found.solution + 1e-5, index, found.columns)

        return wrong

    for module in (glm, dispersion):
        monkeypatch.setattr(module, "settle", shifted(module.settle))
    checks = estimate(kind, rows, "c ~ x").checks
    assert {check.passed for check in checks if "score" in check.name} == {False}


def test_a_share_is_the_mean_of_its_trials(rows):
    trials = pd.concat([rows.assign(y=rows["k"] > trial) for trial in range(5)])
    trials = trials.rename_axis("person").reset_index()
    binomial = estimate("logit", rows, "k / 5 ~ x | g", weights="0 * k + 5", vcov="model")
    expected = estimate("logit", trials, "y ~ x | g")
    assert binomial.verified
    pd.testing.assert_frame_equal(binomial.tidy(), expected.tidy())
    share = estimate("logit", rows, "k / 5 ~ x | g")
    clustered = estimate("logit", trials, "y ~ x | g", cluster="person")
    assert share.errors == "robust"
    assert share.se["x"] ** 2 * 391 / 400 == pytest.approx(
        clustered.se["x"] ** 2 * 399 / 400 * 1991 / 1999
    )
    with pytest.raises(InputError, match="or a share between"):
        estimate("logit", rows, "k ~ x")
