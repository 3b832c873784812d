import io
import sys

import numpy as np
import pandas as pd
import pytest

from epiecon.tables import write_csv


def written(frame, **arguments):
    stream = io.StringIO()
    write_csv(frame, stream, **arguments)
    return stream.getvalue()


@pytest.mark.parametrize("dtype", [str, object, "category"])
def test_text_never_becomes_a_formula(dtype):
    cells = ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "a;=1", "-2.5", "-"]
    lines = written(pd.DataFrame({"=name": cells}).astype(dtype)).splitlines()
    assert lines == ["'=name", "'=1+1", "'+A1", "'-2+3", "'@SUM(A1)", "' =1", '"a;=1"', "-2.5", "-"]


def test_every_type_of_column():
    frame = pd.DataFrame(
        {
            "x": [-0.1, np.nan],
            "n": pd.array([None, -3], dtype="Int64"),
            "flag": [True, False],
            "date": pd.to_datetime(["2024-01-31", None]),
            "text": ['say "hi"', None],
        }
    )
    assert written(frame) == 'x,n,flag,date,text\n-0.1,,True,2024-01-31,"say ""hi"""\n,-3,False,,\n'


def test_chunks_append_to_the_whole():
    frame = pd.DataFrame({"x": [1.5, np.nan, 3.0]})
    assert written(frame[:1]) + written(frame[1:], header=False) == 'x\n1.5\n""\n3.0\n'


def test_standard_output_is_utf8_in_any_locale(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii"))
    write_csv(pd.DataFrame({"city": ["北京"]}), sys.stdout)
    assert sys.stdout.buffer.getvalue().decode() == "city\n北京\n"


def test_failed_write_leaves_the_old_file(save):
    path = save("old")
    with pytest.raises(UnicodeEncodeError):
        write_csv(pd.DataFrame({"x": ["\ud800"]}, dtype=object), path)
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]
