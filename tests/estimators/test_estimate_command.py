"""The result type, and the command line."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epiecon
from epiecon import Check, InputError, estimators


@pytest.fixture(scope="module")
def rows():
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.normal(size=(80, 2)).round(3), columns=["x", "z"])
    return frame.assign(
        y=random.poisson(np.exp(frame["x"])), g=np.arange(80) % 8, d=np.arange(80) % 2
    )


def test_wald_is_the_f_test_of_two_fits(rows):
    free, tied = (epiecon.estimate("ols", rows, f"y ~ {terms}") for terms in ("x + z", "I(x + z)"))
    unexplained = [1 - fit.statistics["r_squared"] for fit in (free, tied)]
    f = (unexplained[1] / unexplained[0] - 1) * 77
    assert free.wald("x = z") == pytest.approx((f, 1, stats.f.sf(f, 1, 77)))
    assert free.wald({"x": 2, "z": -2}) == pytest.approx(free.wald("x=z"))
    assert free.wald(f"x = {free.confint(0.9).loc['x', 'upper']}").p_value == pytest.approx(0.1)
    assert free.wald(["x", "z"], free.coef[["x", "z"]].tolist()).statistic == 0
    with pytest.raises(InputError, match="repeat"):
        free.wald(["x", "x"])


def test_percent_effects(rows):
    fit = epiecon.estimate("poisson", rows, "y ~ d")
    means = rows.groupby("d")["y"].mean()
    effect = fit.percent_effects(change=-1).iloc[0]
    assert effect["percent"] == pytest.approx(100 * (means[0] / means[1] - 1))
    assert effect["lower"] == pytest.approx(100 * np.expm1(-fit.confint().loc["d", "upper"]))


def test_users_text_stays_text(rows, tmp_path):
    name = r"=1+\input{a_b}$%"
    fit = epiecon.estimate("ols", rows.rename(columns={"x": name}), f"y ~ `{name}`")
    assert r"=1+\textbackslash{}input\{a\_b\}\$\%" in fit.to_latex()
    fit.to_csv(tmp_path / "table.csv")
    assert pd.read_csv(tmp_path / "table.csv")["term"][1] == f"'{name}"


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "dta", "parquet"])
def test_every_file_format_gives_the_same(cli, rows, suffix):
    writers = {
        "csv": lambda path: rows.to_csv(path, sep=";", decimal=",", index=False),
        "xlsx": rows.to_excel,
        "dta": rows.to_stata,
        "parquet": rows.to_parquet,
    }
    writers[suffix](f"rows.{suffix}")
    options = ["--cluster", "g", "--json", "--format", "decimal=comma"]
    outcome = cli("estimate", "poisson", f"rows.{suffix}", "y ~ x + z | g", *options)
    printed = json.loads(outcome.stdout)
    expected = epiecon.estimate("poisson", rows, "y ~ x + z | g", cluster="g")
    assert (outcome.status, printed["n"]) == (0, 80)
    assert printed["coef"] == pytest.approx(expected.coef.to_dict())
    assert printed["se"] == pytest.approx(expected.se.to_dict())


def test_exports_never_overwrite(cli, rows, tmp_path):
    rows.to_csv("rows.csv")
    files = ["--csv", "a.csv", "--latex", "a.tex", "--plot", "a.png", "--baseline", "b.csv"]
    command = ["estimate", "cox", "rows.csv", "y ~ x + z", "--event", "d", "--wald", "x = z"]
    outcome = cli(*command, *files, "--percent")
    assert outcome.status == 0
    assert "Wald statistic" in outcome.stdout
    assert pd.read_csv("a.csv")["term"].tolist() == ["x", "z"]
    assert pd.read_csv("b.csv")["events"].sum() == 40
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    again = cli(*command, "--csv", "rows.csv")
    assert (again.status, again.stdout) == (2, "")
    assert len(pd.read_csv("rows.csv")) == 80


def test_a_failed_check_exits_with_1(cli, rows, monkeypatch):
    wrong = replace(epiecon.estimate("ols", rows, "y ~ x"), checks=[Check("score", 1, 0)])
    monkeypatch.setattr(estimators, "estimate", lambda *arguments, **options: wrong)
    outcome = cli("estimate", "ols", "rows.csv", "y ~ x", "--json")
    assert (outcome.status, json.loads(outcome.stdout)["status"]) == (1, "unverified")
