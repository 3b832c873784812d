from pathlib import Path

import numpy as np
import pytest

import epiecon
from epiecon.hospitals import Model, Province, read_economy, steady_state

STORED = Path(__file__).parent / "fixtures/format-1"
QUICK = {"solver.starts": 1}


@pytest.mark.parametrize("cities, seed", [(21, 0), (21, 7), (2, 1), (60, 2)])
def test_a_province_has_the_moments_of_table_a1(cities, seed):
    drawn = Province(cities=cities, seed=seed).draw()
    moments = [drawn.beds.mean(), drawn.beds.std(ddof=1), drawn.population.mean()]
    assert [*moments, drawn.hours.mean()] == pytest.approx([9230, 10_600, 4_660_560, 4.272], 1e-3)
    poorest = Model().budgets(drawn.income, drawn.subsidy).away[..., 0]
    assert (poorest < 0).all()


@pytest.mark.parametrize("name", ["resolved.yaml", "partial.yaml"])
def test_a_stored_config_keeps_its_units_and_answers(name):
    result = epiecon.solve(STORED / name, QUICK | {"counterfactual.months": 0})
    found = result.results["mortality"], result.results["effects"]["lives_saved_per_year"]
    assert found == pytest.approx((0.004089019834505076, 167.66226827987998), rel=1e-9)
    assert any("model.patient_unit=100000" in note for note in result.notes)


def test_own_cities_in_a_shipped_config_keep_their_units(cities, times, tmp_path):
    cities.to_csv(tmp_path / "c.csv", index=False)
    times.to_csv(tmp_path / "t.csv", index=False)
    stored = tmp_path / "mine.yaml"
    stored.write_text("extends: hospitals\ndata: {cities: c.csv, travel_times: t.csv}\n")
    expected = steady_state(Model(patient_unit=10_000), read_economy(cities, times), starts=1)
    assert np.array_equal(
        epiecon.solve(stored, QUICK).solution.patients, expected.solution.patients
    )


@pytest.mark.parametrize("given, unit", [({}, 100_000), ({"model.patient_unit": 50_000}, 50_000)])
def test_the_shipped_province_stores_its_unit_and_runs_again(given, unit, tmp_path):
    first = epiecon.solve("hospitals", QUICK | given, out=tmp_path / "run")
    again = epiecon.solve(tmp_path / "run/config.yaml")
    assert again.solution.market.model.patient_unit == unit
    assert again.results["mortality"] == first.results["mortality"]
