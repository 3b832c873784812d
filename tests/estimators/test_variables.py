"""Columns as people save them enter a model as they mean them, or the result says otherwise."""

import io
import sys

import numpy as np
import pandas as pd
import pytest

from epiecon import InputError
from epiecon.cli.main import main
from epiecon.estimators import estimate


@pytest.fixture(scope="module")
def rows():
    """Simulated stays."""
    random, n = np.random.default_rng(0), 60
    frame = pd.DataFrame({"day": random.integers(90, size=n), "stay": random.integers(1, 9, n)})
    frame = frame.assign(income=2500 * random.integers(4, 24, n), died=random.integers(2, size=n))
    admit = pd.Timestamp("2019-12-01") + pd.to_timedelta(frame["day"], "D")
    discharge = admit + pd.to_timedelta(frame["stay"], "D")
    return frame.assign(admit=admit, discharge=discharge, y=random.normal(size=n).round(2))


def same(result, expected):
    assert result.verified
    assert result.coef.tolist() == pytest.approx(expected.coef.tolist())
    assert result.se.tolist() == pytest.approx(expected.se.tolist())


@pytest.mark.parametrize("term", ["income", "log(income)"])
def test_money_is_a_number(rows, term):
    result = estimate("ols", rows.assign(income=rows["income"].map("${:,}".format)), f"y ~ {term}")
    same(result, estimate("ols", rows, f"y ~ {term}"))
    assert "In 'income'" in result.notes[0]


@pytest.mark.parametrize(
    "saved", ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%y", "%Y%m%d", "xlsx", "dta", "parquet"]
)
def test_dates_count_days(rows, tmp_path, saved):
    path = tmp_path / "rows"
    if saved == "dta":
        rows.to_stata(path, convert_dates={"admit": "td", "discharge": "tc"})
    elif saved == "parquet":
        rows.assign(admit=rows["admit"].dt.date).to_parquet(path)
    elif saved == "xlsx":
        rows.to_excel(path := path.with_suffix(".xlsx"))
    else:
        rows.to_csv(path, date_format=saved)
    trend = estimate("ols", path, "y ~ admit + I(admit >= '2020-01-15') | died")
    same(trend, estimate("ols", rows, "y ~ day + I(day >= 45) | died"))
    assert "'admit' enters as a trend, per day" in trend.notes[-1]
    stays = estimate("cox", path, "I(discharge - admit) ~ y", event="died")
    same(stays, estimate("cox", rows, "stay ~ y", event="died"))


@pytest.mark.parametrize(
    ("dated", "plain"),
    [
        ("I(admit >= 20200115)", "I(day >= 45)"),
        ("I(admit != '3 Jan 2020' & admit + 2 > '2020-01-01')", "I(day != 33 & day > 29)"),
        ("I((admit - '2019-12-01')^2)", "day^2"),
        ("year(admit)", "I(2019 + (day > 30))"),
        ("C(month(admit), ref=12)", "C((day > 30) + (day > 61))"),
        ("C(admit)", "C(day)"),
    ],
)
def test_arithmetic_on_dates(rows, dated, plain):
    text = rows.assign(admit=rows["admit"].dt.strftime("%d.%m.%Y"))
    same(estimate("ols", text, f"y ~ {dated}"), estimate("ols", rows, f"y ~ {plain}"))


def test_dates_as_references_and_as_calendar_time(rows):
    first = rows["admit"][0]
    result = estimate("ols", rows, f"y ~ i(admit, ref='{first:%d.%m.%Y}')")
    assert result.coef["Intercept"] == pytest.approx(rows["y"][rows["admit"] == first].mean())
    calendar = estimate("cox", rows, "discharge ~ y", event="died", entry="admit")
    same(calendar, estimate("cox", rows, "day + stay ~ y", event="died", entry="day"))


@pytest.mark.parametrize("spelling", ["%Y-%m", "%Ym%m", "%b %Y", "%m/%Y"])
def test_months_count_months(rows, spelling):
    text = rows.assign(m=rows["admit"].dt.strftime(spelling))
    result = estimate("ols", text, "y ~ m + I(m >= '2020-02') | died")
    same(result, estimate("ols", rows, "y ~ I((day > 30) + (day > 61)) + I(day > 61) | died"))
    assert estimate("ols", text, "y ~ C(m)").coef.index[1] == "m::2020-01"


@pytest.mark.parametrize(
    ("kind", "formula", "message"),
    [
        ("ols", "y ~ I(admit >= 2020)", "compared with something else"),
        ("ols", "y ~ I(admit >= 2020-01-15)", "compared with something else"),
        ("ols", "y ~ I(admit >= '01/02/2020')", "year first"),
        ("ols", "y ~ I(admit + discharge)", "only be subtracted"),
        ("ols", "y ~ log(admit)", "Subtract another first"),
        ("ols", "y ~ year(stay)", "'stay' is not a date"),
        ("ols", "admit ~ y", "'admit' is a date"),
        ("cox", "discharge ~ y", "not a duration"),
    ],
)
def test_arithmetic_that_dates_cannot_take(rows, kind, formula, message):
    with pytest.raises(InputError, match=message):
        estimate(kind, rows, formula, event="died" if kind == "cox" else None)


@pytest.mark.parametrize(
    ("spelling", "odd", "message"),
    [
        ("{} kg", "3 kg", "'x' holds text such as '3 kg'"),
        ("${}k", "$3k", "'x' holds text such as"),
        ("{} janv. 2020", "3 févr. 2020", "'x' holds text such as"),
        ("${}", "€3", "row 1: '€3' in 'x' is not an amount in"),
        ("{}%", "3", "row 1: '3' in 'x' is not a percentage"),
        ("2020-01-{:02}", "pending", "row 1: 'pending' in 'x' is not a date"),
    ],
)
def test_numbers_never_become_dummies_unasked(rows, spelling, odd, message):
    text = rows.assign(x=rows["stay"].map(spelling.format).mask(rows.index == 0, odd))
    with pytest.raises(InputError, match=message):
        estimate("ols", text, "y ~ x")
    assert len(estimate("ols", text, "y ~ C(x)").coef) == text["x"].nunique()


@pytest.mark.parametrize(
    "levels", [[*"abcdefghijkl"], ["5 mg", "10 mg"], ["2010-11", "2011-12"], ["Jan-20", "Feb-20"]]
)
def test_doubtful_dummies_are_announced(rows, levels):
    text = rows.assign(x=np.resize(levels, len(rows)))
    assert f"'x' is text with {len(levels)} values" in estimate("ols", text, "y ~ x").notes[0]
    # C() asks for dummies, but not for February as the first month.
    unsorted = "'x' has months with no year of four digits, so the levels are in the order of"
    expected = [f"{unsorted} the alphabet."] if "Jan-20" in levels else []
    assert estimate("ols", text, "y ~ C(x)").notes == expected


@pytest.mark.parametrize("slip", ["tx", "TX.", "ＴＸ"])
@pytest.mark.parametrize("formula", ["y ~ day | state", "y ~ I(state == 'TX')"])
def test_a_slip_in_a_label_makes_no_group_unasked(rows, slip, formula):
    clean = rows.assign(state=np.resize(["TX", "CA"], len(rows)))
    typed, other = (clean.assign(state=[name, *clean["state"][1:]]) for name in (slip, "NY"))
    with pytest.raises(InputError, match=f"row 1: '{slip}' in 'state' may be 'TX'.*spellings"):
        estimate("ols", typed, formula)
    for choice, meant in (("merge", clean), ("keep", other)):
        result = estimate("ols", typed, formula, format={"spellings": choice})
        same(result, estimate("ols", meant, formula))


def test_identifiers_may_differ_by_case(rows):
    result = estimate("ols", rows.assign(id=np.resize(["a1", "A1"], len(rows))), "y ~ day | id")
    assert "kept apart" in result.notes[0]


def test_a_doubtful_date_still_names_a_group(rows):
    text = rows.assign(when=rows["stay"].map("01/0{}/2020".format))
    same(estimate("ols", text, "y ~ day | when"), estimate("ols", rows, "y ~ day | stay"))
    with pytest.raises(InputError, match="date_order"):
        estimate("ols", text, "y ~ when")


@pytest.mark.parametrize(("encoding", "column", "status"), [("cp1252", "x", 0), ("ascii", "北", 2)])
def test_a_name_that_the_terminal_cannot_print(
    rows, tmp_path, monkeypatch, encoding, column, status
):
    rows.assign(x=np.resize(["Genève", "北京"], len(rows))).to_csv(tmp_path / "rows.csv")
    stream = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr(sys, "stdout", stream)
    monkeypatch.setattr(sys, "stderr", stream)
    with pytest.raises(SystemExit) as stop:
        main(["estimate", "ols", str(tmp_path / "rows.csv"), f"y ~ {column}"])
    stream.flush()
    assert (stop.value.code, rb"\u5317" in stream.buffer.getvalue()) == (status, True)


@pytest.mark.parametrize(
    ("cells", "term", "note"),
    [
        ([202011, 202012, 202101], "x", "the trend jumps each January: save it as 2020-11"),
        ([202011, 202012, 202101], "C(x)", None),
        ([202010, 202011, 202012], "x", None),
        ([202011, 202050, 202101], "x", None),
        (["ward-20", "ward-21", "ward-22"], "C(x)", None),
        (["3", "$1,000", "$20"], "x", "'$1,000' is read as 1000"),
    ],
)
def test_a_doubtful_spelling_gets_a_note(cells, term, note):
    frame = pd.DataFrame({"x": cells * 3, "y": np.arange(9.0) ** 2})
    notes = estimate("ols", frame, f"y ~ {term}").notes
    assert [note in each for each in notes] == [True] if note else not notes
