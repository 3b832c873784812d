"""Numbers, dates, identifiers and missing values, and the doubts that they raise."""

import numpy as np
import pandas as pd
import pytest

from epiecon import InputError
from epiecon.tables import TableOptions


def column(*cells, delimiter=";"):
    return "".join(f"{cell}{delimiter}other\n" for cell in ("x", *cells))


@pytest.mark.parametrize(
    ("cell", "as_point", "as_comma"), [("1,234", 1234, 1.234), ("1.234", 1.234, 1234)]
)
def test_doubtful_number_is_refused_until_an_option_settles_it(read, cell, as_point, as_comma):
    text = column(5, cell)
    with pytest.raises(InputError, match=r"line 3, column 'x'.*data\.format\.decimal"):
        read(text, {"x": "number"})
    assert read(text, {"x": "number"}, {"decimal": "point"}).frame.x[1] == as_point
    assert read(text, {"x": "number"}, {"decimal": "comma"}).frame.x[1] == as_comma


def test_point_in_a_comma_separated_file_is_decimal(read):
    assert read(column("1.234", delimiter=","), {"x": "number"}).frame.x[0] == 1.234


@pytest.mark.parametrize(("last", "first"), [("0,5", 1234), ("0.5", 1.234)])
def test_last_row_settles_a_doubt_in_the_first(read, small_blocks, last, first):
    assert read(column("1.234", *range(30), last), {"x": "number"}).frame.x[0] == first


def test_two_decimal_marks_in_one_file_are_refused(read, small_blocks):
    with pytest.raises(InputError, match=r"line 33.*'2\.5' is not a number.*because of '0,5'"):
        read(column("0,5", *range(30), "2.5"), {"x": "number"})


@pytest.mark.parametrize("cell", ["1_000", "0x10", "12%", "(3)", "3-", "10²", "1e", "1 2", "#REF!"])
def test_what_only_resembles_a_number_is_refused(read, cell):
    with pytest.raises(InputError, match="line 3, column 'x'"):
        read(column(1.5, cell), {"x": "number"}, {"decimal": "."})


@pytest.mark.parametrize(("cell", "problem"), [(2.5, "not a whole"), (2**53 + 1, "too large")])
def test_integer_is_never_rounded(read, cell, problem):
    with pytest.raises(InputError, match=problem):
        read(column(1, cell), {"x": "integer"})


@pytest.mark.parametrize("kind", ["number", "integer", "date", "text", "auto"])
def test_missing_values_keep_their_rows_where_allowed(read, kind):
    text = column(20240131, "", "NA", " n/a ", ".")
    frame = read(text, {"x": kind}, allow_missing=["x"]).frame
    assert frame.x.isna().tolist() == [False, True, True, True, True]
    with pytest.raises(InputError, match="line 3, column 'x': the value is missing"):
        read(text, {"x": kind, "other": "text"}, allow_missing=["other"])


def test_own_missing_marker_replaces_the_usual_ones(read):
    def values(kind, *cells):
        return read(column(*cells), {"x": kind}, {"missing": [-99]}, allow_missing=True).frame.x

    np.testing.assert_array_equal(values("number", 1.5, -99, "-99.0"), [1.5, np.nan, np.nan])
    assert values("text", "North", "NA", -99).isna().tolist() == [False, False, True]


def test_namibia_is_not_missing(read):
    assert read(column("ZA", "NA"), {"x": "text"}, allow_missing=True).frame.x[1] == "NA"


@pytest.mark.parametrize(
    ("last", "expected"),
    [
        ("7", 7),
        ("7,5", 7.5),
        ("TRUE", 1),
        ("007", "007"),
        ('"007"', "007"),
        ("V10", "V10"),
        ("110101199003074518", "110101199003074518"),
    ],
)
def test_automatic_kind_heeds_the_last_row(read, small_blocks, last, expected):
    values = read(column(*range(30), last), {"x": "auto"}).frame.x.tolist()
    assert values == [*map(type(expected), range(30)), expected]
    assert type(values[0]) is type(expected)


def test_one_word_among_numbers_is_reported(read):
    table = read(column(1, 2, "about 3"), {"x": "auto"})
    assert "line 4, column 'x': 'about 3' is not a number" in table.notes[0]


@pytest.mark.parametrize(
    "cell",
    [
        "2024-01-31", "2024/1/31", "2024.01.31", "20240131", "2024年1月31日", "31/01/2024",
        "1/31/2024", "1/31/24", "31.01.2024", "31-01-2024", "31 Jan 2024", "31-Jan-24", "31jan2024",
        "January 31st, 2024", "Wed, 31 Jan 2024", "2024-01-31T00:00:00Z", "1/31/2024 12:00 AM",
    ],
)  # fmt: skip
def test_date_spellings(read, cell):
    assert read(column(cell), {"x": "date"}).frame.x[0] == pd.Timestamp(2024, 1, 31)


def test_doubtful_date_is_settled_by_an_option_or_another_row(read, small_blocks):
    doubtful = ["01/02/2024"] * 9
    with pytest.raises(InputError, match=r"2024-02-01 or 2024-01-02.*data\.format\.date_order"):
        read(column(*doubtful), {"x": "date"})
    assert read(column(*doubtful), {"x": "date"}, {"date_order": "mdy"}).frame.x[0].month == 1
    assert read(column(*doubtful, "13/02/2024"), {"x": "date"}).frame.x[0].month == 2


@pytest.mark.parametrize("cell", ["2023-02-29", "45322", "02/13/2024", "soon"])
def test_bad_date_is_refused(read, cell):
    with pytest.raises(InputError, match=r"line 3, column 'x'.*is not a date"):
        read(column("13/02/2024", cell), {"x": "date"})


def test_options_from_the_command_line():
    options = TableOptions.from_assignments(["decimal=,", "delimiter=tab", "missing=-99,x"])
    assert options == TableOptions(decimal=",", delimiter="\t", missing=("-99", "x"))


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("decimal", "KEY=VALUE"),
        ("decimals=,", "Did you mean 'decimal'"),
        ("encoding=rot13", "an encoding such as"),
        ("delimiter=;;", "one character"),
    ],
)
def test_bad_option_is_refused(assignment, message):
    with pytest.raises(InputError, match=message):
        TableOptions.from_assignments([assignment])
