import numpy as np
import pandas as pd
import pytest

from epiecon import InputError
from epiecon.hospitals import Economy, read_economy

HOURS = np.array([[0, 1.5, 3.25], [1.5, 0, 2], [3.25, 2, 0]])


def with_rows(table, *rows):
    return pd.concat([table, pd.DataFrame(rows, columns=table.columns)], ignore_index=True)


def test_a_pair_holds_both_ways_unless_both_are_given(cities, times):
    assert (read_economy(cities, times).hours == HOURS).all()
    more = with_rows(times, ("Basel", "007", 4.0), ("007", "007", 0.5), ("007", "Basel", 1.5))
    assert read_economy(cities, more).hours[:2, :2].tolist() == [[0, 1.5], [4, 0]]


def test_messy_files_read_like_clean_tables(cities, times, tmp_path):
    for name, table in (("c.csv", cities), ("t.csv", times)):
        text = table.rename(columns=str.upper).to_csv(sep=";", decimal=",", index=False)
        (tmp_path / name).write_text(f"Export\n\n{text}", encoding="utf-16")
    economy = read_economy(tmp_path / "c.csv", tmp_path / "t.csv", income_unit=0.5)
    assert economy.cities.tolist() == ["007", "Basel", "成都"]
    assert economy.income.tolist() == [13, 16, 24.5]
    assert (economy.hours == HOURS).all()


def test_a_column_for_each_year(cities, times):
    yearly = times.assign(year_2010=2 * times["hours"]).rename(columns={"hours": "Year_2018"})
    assert (read_economy(cities, yearly, year=2010).hours == 2 * HOURS).all()
    assert (read_economy(cities, yearly, year=2018).hours == HOURS).all()
    with pytest.raises(InputError, match=r"set data\.year.*2010 to 2018"):
        read_economy(cities, yearly)
    with pytest.raises(InputError, match="no column year_1999"):
        read_economy(cities, yearly, year=1999)


def test_a_missing_pair_is_refused_or_closed(cities, times):
    with pytest.raises(InputError, match=r"'Basel' and '成都'.*missing_pairs"):
        read_economy(cities, times[:2])
    economy = read_economy(cities, times[:2], missing_pairs="unreachable")
    assert economy.destinations().tolist() == [[0, 1, 1], [0, 0, 0], [0, 0, 0]]
    assert "Nobody travels" in economy.notes[0]


def test_an_unknown_city_is_refused_or_left_out(cities, times):
    more = with_rows(times, ("007", "Basle", 9.0))
    with pytest.raises(InputError, match=r"'Basle' is not in.*Did you mean 'Basel'"):
        read_economy(cities, more)
    economy = read_economy(cities, more, other_cities="ignore")
    assert (economy.hours == HOURS).all()
    assert "Left out 1" in economy.notes[0]


@pytest.mark.parametrize(
    "row, message",
    [
        (("Aarau", 1e6, 5, 0), "'beds' of 'Aarau' must be positive.*leave it out"),
        (("Aarau", -1, 5, 10), "'population' of 'Aarau'"),
        (("Aarau", 1e6, 0, 10), "'income' of 'Aarau'"),
        (("Aarau", 1e6, None, 10), "missing"),
        (("Basel", 1e6, 5, 10), "'Basel' is listed twice"),
    ],
)
def test_impossible_cities_are_named(cities, times, row, message):
    with pytest.raises(InputError, match=message):
        read_economy(with_rows(cities, row), times)


@pytest.mark.parametrize("hours, message", [(-1.0, "negative"), (7.0, "given again")])
def test_impossible_times_are_named(cities, times, hours, message):
    with pytest.raises(InputError, match=message):
        read_economy(cities, with_rows(times, ("007", "Basel", hours)))


def test_doubtful_units_and_coordinates_get_a_note(cities, times):
    doubtful = cities.assign(income=8000, population=450, lon=30, lat=[104, 105, 106])
    economy = read_economy(doubtful, times)
    assert economy.places is None
    for words in ("No maps", "data.income_unit", "read as counts"):
        assert any(words in note for note in economy.notes)


def test_an_economy_built_by_hand_is_validated():
    with pytest.raises(InputError, match="all different"):
        Economy(["A", "A"], [1e6] * 2, [5] * 2, [10] * 2, np.ones((2, 2)))
    with pytest.raises(InputError, match="'beds'"):
        Economy(["A"], [1e6], [5], [0], [[0]])
    with pytest.raises(InputError, match="'hours'"):
        Economy(["A"], [1e6], [5], [10], [[np.nan]])
