from dataclasses import replace

import numpy as np
import pytest

from epiecon import InputError
from epiecon.hospitals import Economy, Model, Subsidy, compare, simulated_economy, steady_state


def effects(model, economy, months=0, **changes):
    before = steady_state(model, economy, starts=1)
    after = steady_state(model, replace(economy, **changes), near=before.solution, starts=1)
    return compare(before, after, months=months, statistical_life=2.0)


def test_no_change_has_no_effect():
    result = effects(Model(), simulated_economy(4), months=3)
    assert result.verified
    assert result.results["effects"]["lives_saved_per_year"] == pytest.approx(0, abs=1e-7)
    assert np.ptp(result.tables["path"]["mortality"]) < 1e-12


def test_lives_saved_add_up_by_group_city_and_income():
    economy = simulated_economy()
    result = effects(Model(), economy, hours=1.5 * economy.hours)
    saved = result.results["deaths_per_year"] - result.results["counterfactual"]["deaths_per_year"]
    assert saved < -10
    assert result.results["effects"]["value_per_year"] == pytest.approx(2 * saved)
    for name in ("travellers", "effects_by_city", "effects_by_income"):
        assert result.tables[name]["lives_saved_per_year"].sum() == pytest.approx(saved)
    assert result.tables["travellers"]["patients"][:4].sum() == pytest.approx(
        result.results["patients"]
    )


def test_a_first_road_saves_only_the_induced_when_there_is_no_congestion():
    model = Model(recovery=[(2, 0, 0)] * 2, death=[(-2, -1, 0)] * 2, income_states=1)
    apart = Economy(["A", "B"], [1e6, 1e6], [8, 8], [5e3, 2e4], [[0, np.inf], [np.inf, 0]])
    groups = effects(model, apart, hours=[[0, 2], [2, 0]]).tables["travellers"].set_index("group")
    small, large = (odds / (1 + np.exp(2) + odds) for odds in np.exp(-2) * np.array([2, 0.5]))
    assert groups["patients"]["induced"] > 100
    assert groups["lives_saved_per_year"][:4].tolist() == pytest.approx(
        [12 * groups["patients"]["induced"] * (small - large), 0, 0, 0]
    )


def test_a_subsidy_reaches_only_those_who_pass_the_means_test():
    model, economy = Model(travel_fee=3, income_dispersion=0.5), simulated_economy(6)
    result = effects(model, economy, subsidy=Subsidy(amount=3, income_below=6))
    before, after = result.tables["groups"], result.tables["counterfactual_groups"]
    helped, just_above = before["income"] < 6, before["income"].between(6, 9)
    travellers = (after["share_travelling"] * after["sick_residents"])[helped].sum()
    assert before["share_travelling"][helped].sum() == 0 < travellers
    assert just_above.any()
    assert after["share_travelling"][just_above].sum() == 0
    assert result.results["effects"]["subsidy_cost_per_year"] == pytest.approx(36 * travellers)


def test_the_path_of_one_city_follows_its_recursion():
    model = Model(
        incidence=[1e-3], sick_productivity=[1], recovery=[(0, 1, -0.3)], death=[(-2, 0, 0)]
    )
    result = effects(model, Economy(["A"], [1e6], [8], [1e4], [[0]]), months=20, beds=[2e4])
    expected = [result.results["patients"]] * 2
    for _ in range(19):
        sick = expected[-1]
        expected.append(1e-3 * (1e6 - sick) + sick / (1 + 2 * (sick / 1e4) ** -0.3 + np.exp(-2)))
    assert result.verified
    assert result.tables["path"]["patients"].tolist() == pytest.approx(expected, rel=1e-10)


def test_unlike_economies_are_not_compared(province):
    with pytest.raises(InputError, match="same cities"):
        compare(province, steady_state(Model(), simulated_economy(2), starts=1))
    economy = simulated_economy(2)
    with pytest.raises(InputError, match="population"):
        effects(Model(), economy, months=5, population=2 * economy.population)
