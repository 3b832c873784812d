import csv
import io
from contextlib import suppress
from unittest import mock

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from epiecon import InputError
from epiecon.tables import TableOptions, delimited, read_header, read_table, write_csv

NAMES = st.text("ab 北é,;\t\"'\n=+-@1.", min_size=1, max_size=6).filter(
    lambda name: name == name.strip() and not name.startswith("'")
)
FLOATS = st.floats(allow_nan=False, allow_infinity=False)
CELLS = st.sampled_from(
    ["1", "-2.5", "3,5", "1.234", "1e3", "007", " 4 ", '"5"', ' "6"', "", " ", "NA", "nan", "TRUE",
     "a", '"a;b"', '5" pipe', '"', '"x" ', '""', ".", "+.5", "1e", "9007199254740993", "\0"]
)  # fmt: skip


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "data.csv"


def blocks_of(size):
    return mock.patch.multiple(delimited, FIRST_BLOCK_CHARACTERS=size, BLOCK_CHARACTERS=size)


@given(st.lists(st.tuples(NAMES, FLOATS, st.integers(-(2**52), 2**52)), min_size=1, max_size=8))
def test_what_is_written_reads_back_exactly(path, rows):
    frame = pd.DataFrame(rows, columns=["name", "x", "n"])
    write_csv(frame, path)
    with blocks_of(30):
        table = read_table(path, {"name": "text", "x": "number", "n": "integer"})
    pd.testing.assert_frame_equal(table.frame, frame, check_exact=True)


@given(
    st.lists(st.tuples(NAMES, FLOATS), min_size=1, max_size=8),
    st.sampled_from(",;\t|"),
    st.sampled_from(".,"),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_any_dialect_gives_the_same_table(path, rows, delimiter, decimal, line_end, encoding):
    rows = [*rows, ("last", 0.5)]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator=line_end)
    writer.writerows([("Name", "X"), *((name, repr(x).replace(".", decimal)) for name, x in rows)])
    path.write_bytes(text.getvalue().encode(encoding))
    with blocks_of(30):
        frame = read_table(path, {"name": "text", "x": "number"}).frame
    assert list(frame.itertuples(index=False, name=None)) == rows


@settings(max_examples=100)
@given(
    st.lists(st.tuples(CELLS, CELLS), min_size=1, max_size=3),
    st.sampled_from(["number", "auto", "text"]),
    st.sampled_from([None, ".", ","]),
)
def test_fast_parser_agrees_with_reading_row_by_row(path, rows, kind, decimal):
    path.write_text("x;y\n" + "".join(f"{x};{y}\n" for x, y in rows), encoding="utf-8")

    def outcome():
        options = TableOptions(decimal=decimal)
        try:
            table = read_table(path, {"x": kind, "y": "auto"}, allow_missing=True, options=options)
        except InputError as error:
            return str(error)
        return table.frame.to_csv(), table.dropped, table.lines.tolist()

    with mock.patch.object(delimited, "parse_block", return_value=None):
        row_by_row = outcome()
    assert outcome() == row_by_row


@settings(max_examples=100)
@given(st.sampled_from([b"", b"x,y\n", b"\xff\xfe", b"sep=;\n"]), st.binary(max_size=40))
def test_any_bytes_give_a_table_or_a_clear_error(path, start, rest):
    path.write_bytes(start + rest)
    with suppress(InputError):
        names = [name for name in read_header(path) if name]
        table = read_table(path, dict.fromkeys(names, "auto"), allow_missing=True)
        assert list(table.frame) == names
