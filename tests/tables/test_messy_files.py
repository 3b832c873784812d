"""Each messy form gives the clean file's table."""

import gzip
import unicodedata

import pandas as pd
import pytest

from epiecon import InputError
from epiecon.tables import read_header

COLUMNS = {"id": "text", "name": "text", "date": "date", "x": "number", "n": "integer"}
CLEAN = """id,name,date,x,n
007,北京,2024-01-13,1234.5,3
012,José,2024-02-03,-0.25,1200
NA,上海,2023-12-31,7,0
"""
EXPECTED = pd.DataFrame(
    {
        "id": ["007", "012", "NA"],
        "name": ["北京", "José", "上海"],
        "date": pd.to_datetime(["2024-01-13", "2024-02-03", "2023-12-31"]).as_unit("us"),
        "x": [1234.5, -0.25, 7],
        "n": [3, 1200, 0],
    }
)
HEADER, _, BODY = CLEAN.partition("\n")
SEMICOLONS = CLEAN.replace(",", ";")

FORMS = {
    "clean": CLEAN,
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "gb18030")
    },
    "gzip": gzip.compress(CLEAN.encode()),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "mac line ends": CLEAN.replace("\n", "\r"),
    "no final line end": CLEAN.rstrip(),
    "semicolons": SEMICOLONS,
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "aligned by spaces": CLEAN.replace(",", "   "),
    "sep line": "sep=;\n" + SEMICOLONS,
    "decimal commas": SEMICOLONS.replace(".", ","),
    "quoted decimal commas": CLEAN.replace("1234.5", '"1234,5"').replace("-0.25", '"-0,25"'),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"').replace("1200", '"1,200"'),
    "thousands points": SEMICOLONS.replace(".", ",").replace("12", "1.2").replace("01.2", "012")
    .replace("-1.2", "-12"),
    "thousands spaces": CLEAN.replace("1234", "1\u00a0234"),
    "typographic numbers": CLEAN.replace("-0.25", "−０．２５"),
    "whole numbers with a point": CLEAN.replace("1200", "1200.0"),
    "stray spaces": CLEAN.replace(",", " , "),
    "quotes and spaces": "".join(f'"{line}"\n'.replace(",", '", "') for line in CLEAN.split()),
    "all in quotes": "".join(f'"{line}"\n'.replace(",", '","') for line in CLEAN.split()),
    "letter case": f" {HEADER.upper()} \n{BODY}",
    "blank rows": CLEAN.replace("\n", "\n\n  \n,,,,\n"),
    "title": "Cases, by city\n\n" + CLEAN,
    "padded title": "Cases,,,,\nSource:,Survey,,,\n,,,,\n" + CLEAN,
    "group names": "Place,,When,Values,\n" + CLEAN,
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "trailing delimiter in rows only": f"{HEADER}\n" + BODY.replace("\n", ",\n"),
    "code fence": f"```csv\n{CLEAN}```\n",
    "total row": CLEAN + "Total,,,1241.25,1203\n",
    "repeated header": CLEAN.replace("NA,", f"{HEADER}\nNA,"),
}  # fmt: skip


@pytest.mark.parametrize("form", FORMS)
def test_messy_form_gives_the_clean_table(read, form):
    pd.testing.assert_frame_equal(read(FORMS[form], COLUMNS).frame, EXPECTED, check_exact=True)


@pytest.mark.parametrize("form", [form for form in FORMS if form != "aligned by spaces"])
def test_header_is_found_with_no_names_to_look_for(save, form):
    assert [name.lower() for name in read_header(save(FORMS[form]))] == list(COLUMNS)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("Exported,2024-01-01\nBy,Ann\n\ncity,cases\nLeeds,3\nYork,4\n", ["city", "cases"]),
        ("Cases\ncity,2020,2021\nLeeds,3,4\nYork,5,6\n", ["city", "2020", "2021"]),
        (",x,y\n0,1,2\n1,3,4\n", ["", "x", "y"]),
        ("x,,y\n0,1,2\n1,3,4\n", ["x", "", "y"]),
        ("x\n1\n2\n", ["x"]),
    ],
)
def test_header_of_an_unusual_shape(save, text, names):
    assert read_header(save(text)) == names


def test_title_that_is_also_a_column_name(read):
    assert read("Cases\ncity,cases\nYork,4\n", {"cases": "integer"}).frame.cases.tolist() == [4]


def test_data_that_spell_a_column_name_are_no_header(read):
    with pytest.raises(InputError, match=r"no column 's'\. Its header has 'a', 'health'"):
        read("a,health\n1,S\n2,I\n", {"s": "text"})


def test_no_break_space_does_not_split_a_category(read):
    assert read("city\nNew\u00a0York\nNew York\n", {"city": "text"}).frame.city.nunique() == 1


def test_exact_name_beats_another_letter_case(read):
    frame = read("S,s, K \n1,2,3\n", {"k": "number", "s": "number"}, keep_extra=True).frame
    assert frame.to_dict("list") == {"S": ["1"], "s": [2.0], "k": [3.0]}


def test_dropped_rows_are_counted_by_reason(read):
    table = read("g,x\na,1\n\n,\n# checked\ng,x\nb,2\nTotal,3\n", {"x": "number"})
    assert table.dropped == {"blank row": 2, "comment": 1, "repeated header": 1, "total row": 1}
    assert table.where(1).endswith("data.csv, line 7")
    assert "keep_total_row" in table.notes[-1]


def test_total_is_kept_as_a_category_or_on_request(read):
    assert len(read("sex,x\nf,1\nTotal,2\nf,3\nTotal,4\n", {"x": "number"}).frame) == 4
    assert (
        len(read("firm,x\nBP,1\nTotal,2\n", {"x": "number"}, {"keep_total_row": True}).frame) == 2
    )


@pytest.mark.parametrize(
    ("names", "encoding"),
    [
        (["São Paulo", "Conceição", "München", "5 €"], "cp1252"),
        (["Françoise", "Müller"], "cp1252"),
        (["男", "女"], "gbk"),
        (["北京市", "深圳市", "A型"], "gbk"),
    ],
)
def test_code_page_is_recognised_and_reported(read, names, encoding):
    table = read("\n".join(["name", *names]).encode(encoding), {"name": "text"})
    assert table.frame.name.tolist() == names
    assert "format={'encoding': " in table.notes[0]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Москва", "cp1251"), ("東京とうきょう", "shift_jis"), ("Αθήνα", "cp1253")],
)
def test_other_code_page_must_be_named_if_its_text_is_used(read, name, encoding):
    content = f"name,x\nYork,1\n{name},2\n".encode(encoding)
    with pytest.raises(InputError, match=r"line 3, column 'name'.*data\.format\.encoding"):
        read(content, {"name": "text"})
    assert read(content, {"name": "text"}, {"encoding": encoding}).frame.name[1] == name
    assert read(content, {"x": "number"}).frame.x.tolist() == [1, 2]


def test_stray_byte_does_not_change_the_encoding(read):
    with pytest.raises(InputError, match=r"line 3.*not valid utf-8"):
        read("name\nJosé\n".encode() + "Zoë\n".encode("cp1252"), {"name": "text"})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("x,y\n", "no rows of data"),
        ("x,why\n1,2\n", "no column 'y'"),
        ("x,y,y\n1,2,3\n", r"columns 2 \('y'\) and 3 \('y'\)"),
        ("x,y\n1,2\n1,5,2\n", "line 3: the header has 2 cells, and this row has 3"),
        ("x,y\n1,2,3\n4\n", "line 2: the header has 2 cells"),
        ("x,y\n1,2\n3", "line 3: the header has 2 cells, and this row has 1"),
        ("x,y\n1,2\n\n3,about 4\n", "line 4, column 'y': 'about 4' is not a number"),
        ('x,y,note\n1,2,"a\nb"\n3,,c\n', "line 4, column 'y': the value is missing"),
        ('x,y,note\n1,2,"a\n3,4,b\n5,6,"c\n', "line 2: a quote is opened and not closed"),
        ("x,y\n1,inf\n", "line 2, column 'y': 'inf' is not a"),
        ("x,y\n1,1e999\n", "line 2, column 'y'.* is not a finite number"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\x01\x02", "not a CSV, Excel, Stata or Parquet"),
        (b"PK\x03\x04 cut short", "cannot be read as an Excel workbook"),
        (b"\x1f\x8b\x08", "cannot be read as a gzip file"),
        (b"\xd0\xcf\x11\xe0", "Save it as .xlsx"),
    ],
)
def test_bad_file_is_refused_with_its_cause(read, text, message):
    with pytest.raises(InputError, match=f"data.csv.*{message}"):
        read(text, {"x": "number", "y": "number"})
