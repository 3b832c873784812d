"""Simulated files as people save them, each through its command and against its right answer."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

CASES = Path(__file__).parent / "cases"


class Case:
    def __init__(self, name, cli):
        self.folder, self.cli = CASES / name, cli
        stated = json.loads((self.folder / "case.json").read_text(encoding="utf-8"))
        self.expected, self.env = stated["expected"], stated.get("env", {})
        self.command = [
            self.folder / w if (self.folder / w).is_file() else w for w in stated["command"]
        ]

    def run(self, *options, kind=None, formula=None):
        verb, own_kind, data, own_formula, *rest = self.command
        return self.cli(verb, kind or own_kind, data, formula or own_formula, *rest, *options)

    def fit(self, *options, **changes):
        outcome = self.run("--json", *options, **changes)
        assert outcome.status == 0, outcome.stderr
        return json.loads(outcome.stdout)

    def in_new_process(self, *options):
        """The interpreter reads the case's variables only as it starts."""
        python = [sys.executable, "-c", "from epiecon.cli.main import main; main()"]
        return subprocess.check_output(
            [*python, *self.command, *options], env=os.environ | self.env
        )


@pytest.fixture
def case(cli):
    return lambda name: Case(name, cli)


def printed(value):
    """Most references have six significant digits."""
    return pytest.approx(value, rel=5e-6)


def term(fit, name):
    return [fit["coef"][name], fit["se"][name]]


def has_note(fit, text):
    return any(text in note for note in fit["notes"])


@pytest.mark.parametrize(
    ("name", "regressor"),
    [
        ("cox-ties-broken-by-rounding", "x"),
        ("na-among-state-codes", "x"),
        ("nested-effects-inflate-se", "x"),
        ("r-write-table-refused", "treat"),
        ("stata-year-format-becomes-dummies", "year"),
    ],
)
def test_coefficient_and_error(case, name, regressor):
    own = case(name)
    assert term(own.fit(), regressor) == printed([own.expected[regressor], own.expected["se"]])


@pytest.mark.parametrize(
    ("name", "column"),
    [("currency-column-becomes-dummies", "income"), ("date-column-becomes-dummies", "admit")],
)
def test_money_and_dates_get_one_slope_and_a_note(case, name, column):
    own = case(name)
    fit = own.fit()
    assert list(fit["coef"]) == ["Intercept", "treated", column]
    for regressor in ("treated", column):
        assert fit["coef"][regressor] == printed(own.expected[regressor])
    assert has_note(fit, f"'{column}'")


def test_a_duration_between_dates(case):
    own = case("date-column-becomes-dummies")
    fit = own.fit("--event", "died", kind="cox", formula="I(discharge - admit) ~ treated")
    assert term(fit, "treated") == printed([own.expected["cox"][k] for k in ("treated", "se")])


def test_rounding_splits_no_tie(case):
    own = case("cox-ties-broken-by-rounding")
    own.fit("--baseline", "baseline.csv")
    assert len(pd.read_csv("baseline.csv")) == own.expected["event_times"]
    assert term(own.fit("--ties", "efron"), "x") == printed(own.expected["efron"])


def test_a_bare_na_is_no_state(case):
    own = case("na-among-state-codes")
    assert own.fit()["n"] == own.expected["n"]


def test_redundant_effects_do_not_exhaust_the_rows(case):
    fit = case("nested-effects-inflate-se").fit(formula="y ~ x | id + hh^t")
    assert term(fit, "x") == pytest.approx([0.858, 0.131], abs=5e-4)


def test_a_logit_is_verified_and_the_same_under_another_hash_seed(case):
    own = case("logit-fe-verdict-flips")
    fit = json.loads(own.in_new_process("--json"))
    assert (fit["status"], fit["n"]) == ("verified", own.expected["n"])
    assert fit["coef"]["x"] == pytest.approx(own.expected["x"], rel=1e-8)
    assert fit == own.fit()


def test_a_logit_near_separation(case):
    own = case("logit-fe-wrong-coef")
    fit, expected = own.fit(), own.expected
    assert fit["n"] == expected["n"]
    assert fit["coef"] == pytest.approx({name: expected[name] for name in "xb"}, rel=1e-7)
    assert list(fit["se"].values()) == printed(expected["se"])
    assert fit["loglik"] == pytest.approx(expected["loglik"], rel=1e-8)


def test_statas_years_and_months_are_numbers(case):
    own = case("stata-year-format-becomes-dummies")
    after = own.fit(formula="cost ~ I(treat*(year >= 2018)) | id + year")
    assert term(after, *after["coef"]) == printed([0.836667, 0.436458])
    assert own.fit(formula="cost ~ treat + month")["coef"]["month"] == printed(0.0536344)
    events = own.fit(formula="cost ~ i(year, treat, ref=2017) | id + year")
    assert list(events["coef"]) == [f"year::{y}:treat" for y in (2015, 2016, 2018, 2019, 2020)]


def test_utf8_in_an_old_stata_file(case):
    fit = case("stata13-utf8-names-garbled").fit()
    assert list(fit["coef"])[2:] == ["name::Genève", "name::Zürich"]


def test_a_name_outside_the_terminals_encoding_is_escaped(case):
    table = case("stdout-encoding-traceback").in_new_process()
    assert b"name::West Clinic" in table
    assert rb"name::\u5305\u52b1" in table


@pytest.mark.parametrize("kind", ["ols", "poisson"])
def test_a_saturated_model_is_refused(case, kind):
    outcome = case("saturated-model-traceback").run(kind=kind)
    assert (outcome.status, "rows are too few" in outcome.stderr) == (2, True)


def test_amounts_as_dummies_saturate_the_model(case):
    own = case("saturated-fe-svd-traceback")
    outcome = own.run(formula=own.command[3].replace("cost", "C(cost)"))
    assert (outcome.status, "40 rows are too few" in outcome.stderr) == (2, True)


def test_amounts_as_numbers_match_least_squares_on_dummies(case):
    own = case("saturated-fe-svd-traceback")
    rows = pd.read_csv(own.folder / "data.csv", converters={"cost": lambda cell: float(cell[1:])})
    dummies = pd.get_dummies(
        rows.drop(columns="visits"), columns=["name", "date", "id"], drop_first=True
    )
    x, y = dummies.assign(intercept=1).to_numpy(float), rows["visits"].to_numpy(float)
    coef, (squares,), *_ = np.linalg.lstsq(x, y, rcond=None)
    se = np.sqrt(squares / (len(y) - len(coef)) * np.diag(np.linalg.inv(x.T @ x)))
    fit = own.fit()
    assert list(fit["coef"].values()) == pytest.approx(coef[:7], rel=1e-8)
    assert list(fit["se"].values()) == pytest.approx(se[:7], rel=1e-8)
    assert has_note(fit, "In 'cost', '$1580.36' is read as 1580.36")


def test_a_million_values_are_refused_within_seconds(case, cli):
    command = case("config-million-values-slow").command
    Path(command[1]).write_text(
        f"extends: aiyagari\nmodel:\n  labour_levels: [{'1,' * 1_000_001}1]\n"
    )
    start = time.process_time()
    outcome = cli(*command)
    assert time.process_time() - start < 10
    assert (outcome.status, "over 1,000,000 values" in outcome.stderr) == (2, True)
