"""Conditional logit, truncated Poisson, hurdle and zero-inflated models."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import gammaln, logsumexp, softmax

from epiecon import ConvergenceError, InputError
from epiecon.estimators import conditional, estimate, zinb
from epiecon.estimators.conditional import Panel


def panel(units, periods, level, spread=0.5, seed=0):
    random, n = np.random.default_rng(seed), units * periods
    x, z, unit = random.normal(size=n), random.normal(size=n), np.repeat(np.arange(units), periods)
    index = spread * x - 0.2 * z + random.normal(0, 0.5, units)[unit]
    counts, binary = random.poisson(np.exp(level + index)), 1 * (random.logistic(size=n) < index)
    return pd.DataFrame({"x": x, "z": z, "unit": unit, "c": counts, "b": binary})


def one_unit(is_binary, outcome, columns, slopes):
    starts, outcome = np.array([0, len(outcome)]), np.array(outcome, float)
    return Panel(is_binary, starts, outcome, columns, 0 * outcome, np.ones(1)).evaluate(slopes)


@given(st.booleans(), st.lists(st.integers(0, 3), min_size=1, max_size=3), st.floats(0, 8))
def test_one_unit_equals_enumeration(is_binary, others, spread):
    outcome = [0, 1, *(value % 2 if is_binary else value for value in others[: 2 + is_binary])]
    columns = np.random.default_rng(len(outcome)).normal(size=(len(outcome), 2))
    slopes = spread * np.array([1.0, -0.5])
    ways = np.array([*product(range(2 if is_binary else sum(outcome) + 1), repeat=len(outcome))])
    ways = ways[ways.sum(axis=1) == sum(outcome)]
    logs = ways @ columns @ slopes - (0 if is_binary else gammaln(ways + 2).sum(axis=1))
    chances, sums = softmax(logs), ways @ columns
    point = one_unit(is_binary, outcome, columns, slopes)
    assert point.loglik == pytest.approx(outcome @ columns @ slopes - logsumexp(logs), abs=1e-10)
    assert point.score == pytest.approx(outcome @ columns - chances @ sums, abs=1e-10)
    assert point.information == pytest.approx(np.cov(sums.T, aweights=chances, ddof=0), abs=1e-10)


@pytest.mark.parametrize("is_binary", [True, False])
def test_sixty_periods_equal_the_recursion_in_logs(is_binary):
    """A few periods have counts in the thousands, and in the others truncation binds."""
    index = np.append(np.linspace(-4, 1, 58), [6.9, 7.0])
    outcome = np.arange(60) % 2 if is_binary else np.round(np.exp(index))
    total = int(outcome.sum())
    terms = np.arange(2 if is_binary else total + 1)
    logs = np.append(0.0, np.full(total, -np.inf))
    for value in index:
        own = terms * value - (0 if is_binary else gammaln(terms + 2))
        own = own if value > 2 else own[:100]
        grown = np.full(total + 1, -np.inf)
        for term, log in enumerate(own):
            grown[term:] = np.logaddexp(grown[term:], logs[: total + 1 - term] + log)
        logs = grown
    point = one_unit(is_binary, outcome, index[:, None].copy(), np.ones(1))
    assert point.loglik == pytest.approx(outcome @ index - logs[-1], abs=1e-8)


def test_with_counts_in_the_thousands_truncation_does_not_matter():
    rows = panel(6, 60, level=8)
    truncated = estimate("truncated-poisson", rows, "c ~ x + z | unit", vcov="model")
    plain = estimate("poisson", rows, "c ~ x + z | unit")
    assert truncated.verified
    assert truncated.coef.to_numpy() == pytest.approx(plain.coef, abs=1e-10)
    assert truncated.se.to_numpy() == pytest.approx(plain.se, rel=1e-6)


@pytest.mark.parametrize(
    ("kind", "outcome", "units", "periods", "spread"),
    [
        ("clogit", "b", 40, 60, 0.5),
        ("clogit", "b", 2, 1500, 4),
        ("truncated-poisson", "c", 8, 60, 3),
    ],
)
def test_long_panels_recover_the_truth(kind, outcome, units, periods, spread):
    rows = panel(units, periods, 1, spread)
    result = estimate(kind, rows, f"{outcome} ~ x + z | unit", vcov="model")
    assert result.verified
    assert (abs(result.coef - [spread, -0.2]) < 3.5 * result.se).all()


def test_hurdle_is_both_margins_with_their_covariance():
    rows = panel(300, 3, 0.3).sample(frac=1, random_state=0).assign(town=lambda f: f["unit"] % 30)
    both = estimate("hurdle", rows, "c ~ x + z | unit", cluster="town")
    extensive = estimate("clogit", rows, "c > 0 ~ x + z | unit", cluster="town")
    intensive = estimate("truncated-poisson", rows, "c ~ x + z | unit", cluster="town")
    assert both.coef.tolist() == pytest.approx([*extensive.coef, *intensive.coef])
    assert both.se.tolist() == pytest.approx([*extensive.se, *intensive.se])
    assert both.vcov.loc["extensive_x", "intensive_x"] != 0
    assert (both.statistics["n_extensive"], both.statistics["n_intensive"]) == (
        extensive.n,
        intensive.n,
    )
    assert both.n + sum(both.dropped.values()) == len(rows)


def test_an_outlier_that_agrees_with_the_model_changes_nothing():
    rows = panel(100, 4, 0)
    row = rows[(rows["b"] == 1) & (rows.groupby("unit")["b"].transform("sum") == 2)].index[0]
    rows.loc[row, "x"] = 1e4
    result, without = (estimate("clogit", kept, "b ~ x | unit") for kept in (rows, rows.drop(row)))
    assert result.verified
    assert result.coef["x"] == pytest.approx(without.coef["x"])


def test_separation_is_dropped_or_named():
    rows = panel(200, 4, 0.5)
    rows["d"] = (rows["b"] == 1) & (rows.index < 40)
    result = estimate("clogit", rows, "b ~ x + d | unit")
    assert result.collinear == ["d"]
    assert result.coef["x"] == pytest.approx(
        estimate("clogit", rows[~rows["d"]], "b ~ x | unit").coef["x"]
    )
    with pytest.raises(ConvergenceError, match="still rising along 'I"):
        estimate("clogit", rows, "b ~ x + I(unit + d) | unit")


@pytest.mark.parametrize(
    ("kind", "formula", "options", "message"),
    [
        ("clogit", "c ~ x | unit", {}, "must be 0 or 1"),
        ("clogit", "b ~ x", {}, "exactly one fixed effect"),
        ("clogit", "b ~ x | unit", {"cluster": "c"}, "within one cluster"),
        ("truncated-poisson", "c - 1 ~ x | unit", {}, "cannot be negative"),
        ("hurdle", "c / 2 ~ x | unit", {}, "whole number"),
        ("hurdle", "c + 1 ~ x | unit", {}, "extensive margin: No rows"),
        ("zinb", "c + 1 ~ x", {}, "never 0"),
        ("zinb", "c ~ x | unit", {}, "pooled"),
    ],
)
def test_bad_input_is_named(kind, formula, options, message):
    with pytest.raises(InputError, match=message):
        estimate(kind, panel(30, 4, 0), formula, **options)


def inflated(n=3000):
    random = np.random.default_rng(3)
    x, exposure = random.normal(size=n), random.uniform(1, 3, n)
    counts = random.poisson(exposure * np.exp(1 + 0.5 * x) * random.gamma(2, 0.5, n))
    return pd.DataFrame({"x": x, "e": exposure, "c": counts * (random.logistic(size=n) > x - 1)})


def test_zinb_recovers_the_truth_with_an_offset():
    result = estimate("zinb", inflated(), "c ~ x + offset(log(e))")
    assert (abs(result.coef - [1, 0.5, -1, 1, np.log(2)]) < 3.5 * result.se).all()
    robust = estimate("zinb", inflated(), "c ~ x + offset(log(e))", vcov="robust")
    assert robust.se.to_numpy() == pytest.approx(result.se, rel=0.1)


def test_zinb_without_overdispersion_says_so():
    with pytest.raises(ConvergenceError, match="along 'log_theta'"):
        estimate("zinb", inflated(300), "4 * (c > 0) + (c > 5) ~ x", inflate="1")


@pytest.mark.parametrize(
    ("module", "kind", "formula"),
    [(conditional, "truncated-poisson", "c ~ x | unit"), (zinb, "zinb", "c ~ x")],
)
def test_a_wrong_solution_fails(monkeypatch, module, kind, formula):
    right = module.maximise

    def wrong(evaluate, *arguments):
        solution = right(evaluate, *arguments)[0] + 1e-5
        return solution, evaluate(solution)

    monkeypatch.setattr(module, "maximise", wrong)
    result = estimate(kind, inflated(600).assign(unit=np.arange(600) // 4), formula)
    assert [check.name for check in result.checks if not check.passed] == ["score"]


def test_a_wrong_likelihood_fails(monkeypatch):
    right = conditional.condition

    def wrong(*arguments):
        loglik, scores, information, effects = right(*arguments)
        return loglik, scores, 1.001 * information, effects

    monkeypatch.setattr(conditional, "condition", wrong)
    result = estimate("clogit", panel(50, 4, 0), "b ~ x | unit")
    assert [check.name for check in result.checks if not check.passed] == ["conditional likelihood"]
