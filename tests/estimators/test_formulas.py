import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from epiecon import InputError
from epiecon.estimators import estimate
from epiecon.estimators.expressions import evaluate
from epiecon.estimators.formula import parse_formula


@pytest.fixture(scope="module")
def rows():
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.normal(size=(60, 3)), columns=["y", "x", "z"])
    return frame.assign(g=list("abc") * 20, t=np.repeat([-1, 0, 1, 2], 15), w=np.arange(60) + 1.0)


@pytest.mark.parametrize(
    ("terms", "names"),
    [
        ("x*z", ["Intercept", "x", "z", "x:z"]),
        ("x*z - z - 1", ["x", "x:z"]),
        ("g", ["Intercept", "g::b", "g::c"]),
        ("0 + g + C(t)", ["g::a", "g::b", "g::c", "t::0", "t::1", "t::2"]),
        ("x:g", ["Intercept", "x:g::a", "x:g::b", "x:g::c"]),
        ("x + x:g | t", ["x", "x:g::b", "x:g::c"]),
        ("i(t, x, ref=-1) | g", ["t::0:x", "t::1:x", "t::2:x"]),
        ("i(t, ref=c(0, 2)) | g", ["t::-1", "t::1"]),
        ("C(g, ref='b') + x^2 + log(w) | t", ["g::a", "g::c", "x^2", "log(w)"]),
        ("(x + z):w + I(g == 'a') | 0", ["Intercept", "x:w", "z:w", "I(g == 'a')"]),
    ],
)
def test_terms_expand_as_in_fixest(rows, terms, names):
    assert list(estimate("ols", rows, f"y ~ {terms}").coef.index) == names


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -4),
        ("2^x^3", 256),
        ("1 - x - 3", -4),
        ("8/x/2", 2),
        ("(x > 1 & x < 2 | x == 2)", 1),
    ],
)
def test_arithmetic_has_the_usual_precedence(text, expected):
    assert evaluate(parse_formula(f"{text} ~ 1").outcome, pd.DataFrame({"x": [2]})) == expected


def test_code_is_never_run(rows, tmp_path):
    marker = tmp_path / "ran"
    code = f"open('{marker}', 'w')"
    for formula in (f"y ~ {code}", f"y ~ I({code})", f"y ~ x | {code}", f"y ~ {{{code}}}"):
        with pytest.raises(InputError):
            estimate("ols", rows, formula)
    result = estimate("ols", rows.rename(columns={"x": code}), f"y ~ `{code}` | g")
    assert result.coef[code] == pytest.approx(estimate("ols", rows, "y ~ x | g").coef["x"])
    assert not marker.exists()


@given(st.lists(st.sampled_from([*"xz1+-*:^|~(),=`' ", "i(", "ref=", "log(", "I("]), max_size=8))
def test_any_text_is_a_formula_or_a_clear_error(pieces):
    try:
        formula = parse_formula("y ~ " + "".join(pieces))
    except InputError as error:
        assert len(str(error)) > 20
    else:
        assert formula.outcome.value == "y"


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x +", "at its end"),
        ("y x", "expected an operator"),
        ("y ~ x/z", r"write I\(x/z\)"),
        ("y ~ x - z", "not among its terms"),
        ("y ~ lg(w)", "Did you mean 'log'"),
        ("y ~ xx", "no column 'xx'"),
        ("y ~ i(t, ref=7)", "reference '7'"),
        ("y ~ I(g == 'd')", "never has the value"),
        ("y ~ z | g | x ~ w", "'iv'"),
        ("g ~ x", "not a number"),
        ("y ~ " + "(" * 500, "too deeply"),
    ],
)
def test_mistakes_are_named(rows, formula, message):
    with pytest.raises(InputError, match=message):
        estimate("ols", rows, formula)


def test_a_stray_word_does_not_make_dummies(rows):
    spoilt = rows.assign(x=rows["x"].astype(str).mask(rows.index == 4, "unknown"))
    with pytest.raises(InputError, match="row 5: 'unknown' in 'x' is not a number"):
        estimate("ols", spoilt, "y ~ x")
