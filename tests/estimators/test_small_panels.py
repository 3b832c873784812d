"""Small panels, where separation and redundant effects are common, against dense dummies."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import orth
from scipy.optimize import linprog
from scipy.special import expit

from epiecon import InputError
from epiecon.estimators import absorbing, elimination, estimate


def panel(kind, seed, effects=("g", "t")):
    """Simulated, with rows missing at random and slopes that often come near separation."""
    random = np.random.default_rng(seed)
    units, periods = random.integers(6, 22), random.integers(3, 8)
    rows = pd.DataFrame(np.indices((units, periods)).reshape(2, -1).T, columns=["g", "t"])
    rows = rows[random.random(len(rows)) < random.uniform(0.6, 1)].reset_index(drop=True)
    n = len(rows)
    rows = rows.assign(x=random.normal(size=n).round(2), b=1 * (random.random(n) < 0.3))
    rows["h"] = random.integers(4, size=n)
    index = random.choice([0.5, 1, 2]) * (rows["x"] - rows["b"]) - (kind == "poisson")
    index += sum(random.normal(size=30)[rows[name]] for name in effects)
    draws = random.logistic(size=n) < index if kind == "logit" else random.poisson(np.exp(index))
    return rows.assign(y=1 * draws)


def dummies(rows, effects):
    return np.hstack([pd.get_dummies(rows[name]).to_numpy(float) for name in effects])


def unseparated(kind, rows, effects):
    """Rounds of a dense linear program with bounded coefficients, and of dropping singletons."""
    while len(rows):
        unwanted = np.any([~rows.duplicated(name, keep=False) for name in effects], axis=0)
        if not unwanted.any():
            x, y = np.c_[rows[["x", "b"]], dummies(rows, effects)], rows["y"].to_numpy()
            side = 2 * y - 1 if kind == "logit" else -1 * (y == 0)
            gains, inner = side[:, None] * x, x[side == 0]
            found = linprog(-gains.sum(0), -gains, 0 * y, inner, np.zeros(len(inner)), (-1, 1))
            unwanted = gains @ found.x > 1e-6
        if not unwanted.any():
            break
        rows = rows[~unwanted]
    return rows


def dense_newton(kind, rows, effects):
    """The rows, slopes and errors; None if the slopes or their errors are not identified."""
    rows = unseparated(kind, rows, effects)
    if rows.empty:
        return None
    levels, y = orth(dummies(rows, effects)), rows["y"].to_numpy()
    names = []
    for name in ("x", "b"):
        trial = np.c_[rows[[*names, name]], levels]
        names += [name] * int(np.linalg.matrix_rank(trial) == trial.shape[1])
    x = np.c_[rows[names], levels]
    if not names or len(x) <= x.shape[1]:
        return None

    def loglik(coef):
        with np.errstate(over="ignore"):
            cumulant = np.logaddexp(0, x @ coef) if kind == "logit" else np.exp(x @ coef)
        return y @ x @ coef - cumulant.sum()

    coef = np.zeros(x.shape[1])
    for _ in range(80):
        mean = expit(x @ coef) if kind == "logit" else np.exp(x @ coef)
        variance = mean * expit(-x @ coef) if kind == "logit" else mean
        inverse = np.linalg.pinv(x.T @ (variance[:, None] * x), 1e-14, hermitian=True)
        step = inverse @ x.T @ (y - mean)
        while loglik(coef + step) < loglik(coef) - 1e-9:
            step /= 2
        coef += step
        if np.abs(step).max() < 1e-10:
            break
    errors = np.sqrt(np.diag(inverse))
    return rows.index.tolist(), dict(zip(names, coef, strict=False)), errors[: len(names)]


def compare(kind, seed, effects=("g", "t")):
    rows, formula = panel(kind, seed, effects), f"y ~ x + b | {' + '.join(effects)}"
    expected = dense_newton(kind, rows, effects)
    if expected is None:
        with pytest.raises(InputError):
            estimate(kind, rows, formula)
        return False
    result = estimate(kind, rows, formula)
    assert result.rows.tolist() == expected[0]
    assert result.coef.to_dict() == pytest.approx(expected[1], rel=1e-6, abs=1e-6)
    assert result.se.to_numpy() == pytest.approx(expected[2], rel=1e-5)
    assert result.verified
    return True


@pytest.mark.parametrize("kind", ["logit", "poisson"])
@pytest.mark.parametrize("count", [10, pytest.param(150, marks=pytest.mark.slow)])
def test_every_fit_is_right_and_verified(kind, count):
    assert sum(compare(kind, seed) for seed in range(count)) > count / 2


@pytest.mark.parametrize("seed", [449, 679])
def test_groups_whose_rows_are_all_but_certain(seed):
    assert compare("logit", seed)


@pytest.mark.parametrize("kind", ["logit", "poisson"])
def test_three_fixed_effects(kind):
    assert sum(compare(kind, seed, ("g", "t", "h")) for seed in range(4)) > 0


@pytest.mark.parametrize("kind", ["logit", "poisson"])
def test_the_solver_for_many_levels_agrees(kind, monkeypatch):
    monkeypatch.setattr(absorbing, "is_small", lambda groups: False)
    assert sum(compare(kind, seed) for seed in range(4)) > 0


@given(st.integers(0, 10**6), st.lists(st.integers(1, 12), min_size=1, max_size=4), st.booleans())
def test_parameters_are_the_rank_of_the_dummies(seed, sizes, is_cheap):
    random = np.random.default_rng(seed)
    rows = pd.DataFrame({place: random.integers(size, size=14) for place, size in enumerate(sizes)})
    groups = [pd.factorize(rows[place])[0] for place in rows]
    rank = np.linalg.matrix_rank(dummies(rows, rows))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(elimination, "is_small", lambda *arguments: is_cheap)
        count = elimination.count_parameters(groups)
    assert count.parameters - count.doubtful <= rank <= count.parameters
    assert count.doubtful == 0 or (len(sizes) > 2 and not is_cheap)


@pytest.fixture(scope="module")
def households():
    random = np.random.default_rng(0)
    rows = pd.DataFrame({"id": np.arange(120) // 3, "t": np.arange(120) % 3})
    rows = rows.assign(hh=rows["id"] // 2, born=rows["id"] % 7, x=random.normal(size=120))
    return rows.assign(age=rows["t"] - rows["born"], y=rows["x"] + random.normal(size=120))


@pytest.mark.parametrize("effects", ["id + hh + t", "id + hh^t", "id + t + age"])
def test_redundant_effects_give_the_errors_of_dummies(households, effects):
    result = estimate("ols", households, f"y ~ x | {effects}")
    rows = households.assign(**{"hh^t": households.eval("3 * hh + t")})
    x = np.c_[rows["x"], orth(dummies(rows, effects.split(" + ")))]
    coef, (squares,), *_ = np.linalg.lstsq(x, rows["y"])
    variance = squares / (len(x) - x.shape[1]) * np.linalg.inv(x.T @ x)[0, 0]
    assert (result.coef["x"], result.se["x"]) == pytest.approx((coef[0], variance**0.5))
    assert "fixest counts" in result.notes[0]


def test_a_redundant_effect_leaves_clustered_errors_alone(households):
    plain, padded = (
        estimate("ols", households, f"y ~ x | id + t{more}", cluster="id") for more in ("", " + hh")
    )
    assert padded.se["x"] == pytest.approx(plain.se["x"])
    assert plain.notes == []


def test_a_count_that_may_be_too_high_says_so(households, monkeypatch):
    monkeypatch.setattr(elimination, "_LEVELS_COUNTED", 0)
    assert "too many to count" in estimate("ols", households, "y ~ x | id + t + age").notes[-1]


@pytest.mark.parametrize("kind", ["ols", "poisson"])
@pytest.mark.parametrize(
    ("count", "terms", "cluster"),
    [(2, "x", None), (120, "C(x) | id", None), (120, "C(x) | id", "id")],
)
def test_a_saturated_model_is_refused(households, kind, count, terms, cluster):
    with pytest.raises(InputError, match=f"{count} rows are too few for {count} parameters"):
        estimate(kind, households[:count], f"exp(y) ~ {terms}", cluster=cluster)


@pytest.mark.slow
@pytest.mark.parametrize("levels", [6, 400])
def test_the_hash_seed_changes_no_digit(tmp_path, levels):
    random, n = np.random.default_rng(0), 12 * levels
    rows = pd.DataFrame(random.integers(levels, size=(n, 2)), columns=["g", "t"])
    rows = rows.assign(x=random.normal(size=n), y=random.integers(2, size=n))
    rows.to_csv(tmp_path / "rows.csv")
    command = [sys.executable, "-c", "from epiecon.cli.main import main; main()", "estimate"]
    command += ["logit", tmp_path / "rows.csv", "y ~ x | g + t", "--json", "--marginal"]
    outputs = {
        subprocess.check_output(command, env=os.environ | {"PYTHONHASHSEED": seed})
        for seed in "012"
    }
    assert len(outputs) == 1
