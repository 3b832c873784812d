"""Money, percentages and dates; and what R and Stata write."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from epiecon import InputError
from epiecon.tables import TableOptions, read_table


def quantity(cells, kind="auto", **options):
    frame, options = pd.DataFrame({"x": cells}), TableOptions(**options)
    return read_table(frame, {"x": kind}, allow_missing=True, quantities=["x"], options=options)


@given(
    st.lists(st.integers(-(10**9), 10**9), min_size=1, max_size=6),
    st.sampled_from(["${}", "£ {}", "{} €", "{}€", "USD {}", "{}\u00a0kr", "R${}", "{}元", "{} %"]),
    st.sampled_from([",.", ".,", " ,", "'."]),
    st.sampled_from(["-{}", "({})", "−{}"]),
    st.sampled_from(["auto", "number"]),
)
def test_any_spelling_of_an_amount(cents, sign, marks, loss, kind):
    def spelled(value):
        text = sign.format(f"{abs(value) / 100:,.2f}".translate(str.maketrans(",.", marks)))
        return loss.format(text) if value < 0 else text

    values = quantity([*map(spelled, cents), "NA"], kind).frame.x
    expected = np.array([*cents, np.nan]) / (10_000 if "%" in sign else 100)
    assert values.to_numpy() == pytest.approx(expected, nan_ok=True)


@given(
    st.lists(st.dates(pd.Timestamp("1970").date(), pd.Timestamp("2060").date()), max_size=5),
    st.sampled_from(["%d/%m/%Y", "%m/%d/%y", "%d%b%Y", "%B %d, %Y", "%Y%m%d", "%d%b%Y:00:00:00"]),
    st.sampled_from(["auto", "number"]),
)
def test_any_spelling_of_a_date(dates, spelling, kind):
    dates = pd.to_datetime([*dates, "2024-01-31"])
    table = quantity(dates.strftime(spelling), kind)
    assert (table.frame.x.tolist(), table.forms) == (dates.tolist(), {"x": "date"})


@given(st.lists(st.text("$€%()-.,/ 012Qm", max_size=8), min_size=1, max_size=3))
def test_any_text_gives_numbers_or_a_clear_error(cells):
    try:
        values = quantity(cells, "number").frame.x
    except InputError as error:
        assert "'x'" in str(error)
    else:
        assert not any(isinstance(value, str) for value in values)


def test_a_doubtful_amount_needs_its_option():
    assert quantity(["$45,000", "$0"]).frame.x.tolist() == [45000, 0]
    with pytest.raises(InputError, match=r"'45\.000 €' could be 45 or 45000"):
        quantity(["45.000 €"])
    assert quantity(["45.000 €"], decimal="comma").frame.x[0] == 45000


def test_quarters_spans_and_categories():
    quarters = quantity(["2020Q1", "Q4 2019", None]).frame.x
    assert quarters.tolist() == [pd.Period("2020Q1"), pd.Period("2019Q4"), pd.NaT]
    assert quantity(pd.to_timedelta(["36h"]), "number").frame.x[0] == 1.5
    bands = ["$0-$10", "$10-$20", "18-24"]
    assert quantity(bands).frame.x.tolist() == bands


@pytest.mark.parametrize("delimiter", [",", "\t"])
def test_quoting_tells_a_missing_value_from_namibia(read, small_blocks, delimiter):
    lines = ['"note","g"', *['"a, ""b""","ZA"'] * 9, '"two\nlines",NA', '"c","NA"']
    text = "\n".join(lines).replace('",', f'"{delimiter}')
    table = read(text, {"g": "auto"}, allow_missing=True)
    assert table.frame.g.fillna("gone").tolist()[-3:] == ["ZA", "gone", "NA"]
    with pytest.raises(InputError, match="line 11, column 'g': the value is missing"):
        read(text, {"g": "text"})


def test_na_that_may_be_namibia_has_a_note(read):
    text = 'name,g\n"Korea, Rep.",KR\nNamibia,NA\n'
    table = read(text, {"g": "auto"}, allow_missing=True)
    assert (table.frame.g[1], "Namibia" in table.notes[0]) == ("NA", True)
    assert read(text, {"g": "auto"}, {"missing": "NA"}, allow_missing=True).frame.g.isna()[1]


def test_na_in_the_first_rows_is_judged_by_the_later_ones(read, small_blocks):
    table = read("g,x\n" + "NA,1\n" * 9 + "North,1\n", {"g": "text"}, allow_missing=True)
    assert table.frame.g.isna().sum() == 9


@pytest.mark.parametrize("delimiter", " \t;,")
@pytest.mark.parametrize("count", [2, 300])
def test_row_names_from_write_table(read, delimiter, count):
    lines = ['"id"|"cost"', *(f'"{row + 1}"|{row + 7}|{row}.5' for row in range(count))]
    table = read("\n".join(lines).replace("|", delimiter), {"id": "integer", "cost": "number"})
    assert table.frame.iloc[-1].tolist() == [count + 6, count - 0.5]
    assert "row name" in table.notes[0]


@pytest.mark.parametrize("text", ["id,cost\n1,9,41\n2,10,53", '"id","cost"\n"a",9,41\n"b",10,53'])
def test_an_extra_cell_is_a_row_name_only_if_the_user_says_so(read, text):
    with pytest.raises(InputError, match=r"decimal comma.*'row_names': 'true'"):
        read(text, {"cost": "number"})
    assert read(text, {"cost": "number"}, {"row_names": True}).frame.cost.tolist() == [41, 53]


@pytest.mark.parametrize(
    ("unit", "stored"), [("ty", 2017), ("th", 114), ("tq", 228), ("tm", 684), ("tw", 2964)]
)
def test_stata_periods_are_their_stored_counts(tmp_path, unit, stored):
    frame = pd.DataFrame({"x": pd.to_datetime(["2017-01-01", None])})
    frame.to_stata(path := tmp_path / "data.dta", convert_dates={"x": unit})
    counts, dates = (
        read_table(path, {"x": k}, allow_missing=True).frame.x for k in ("auto", "date")
    )
    np.testing.assert_array_equal(counts, [stored, np.nan])
    assert dates.tolist() == frame.x.tolist()


@pytest.mark.parametrize("version", [114, 117])
@pytest.mark.parametrize(
    ("names", "encoding", "stated"),
    [
        (["Genève", "Zürich"], "utf-8", None),
        (["Genève", "Zürich"], "cp1252", None),
        (["北京市", "上海市"], "gb18030", None),
        (["Москва", "Тверь"], "cp1251", "cp1251"),
    ],
)
def test_old_stata_files_do_not_name_their_encoding(tmp_path, version, names, encoding, stated):
    frame = pd.DataFrame({"x": [name.encode(encoding).decode("latin-1") for name in names]})
    frame.to_stata(path := tmp_path / "data.dta", version=version)
    table = read_table(path, {"x": "text"}, options=TableOptions(encoding=stated))
    assert table.frame.x.tolist() == names
    assert bool(table.notes) == (encoding in ("cp1252", "gb18030"))
