"""Each check is fed a wrong solution."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from epiecon.custom import Jump
from epiecon.hjb.solution import parts
from epiecon.households.declared import checks, network
from epiecon.households.declared.choice_checks import choice_checks, missed_peaks
from epiecon.households.declared.economy import DeclaredEconomy
from epiecon.households.grid.checks import bellman_check, equilibrium_checks, top_check
from epiecon.households.grid.equilibrium import Market, upwind_response
from epiecon.households.grid.stationary import Stationary
from epiecon.households.wealth import wealth_grid


def failures(found):
    return {check.name for check in found if not check.passed}


def at_prices(economy, wealth, *prices):
    return Market(economy, wealth, upwind_response(wealth, None)).at(np.array(prices))


@pytest.fixture
def reference(aiyagari):
    return parts(aiyagari.solution)[0].reference


def test_a_grid_is_too_short_if_much_of_an_aggregate_lies_at_its_top(reference):
    now = reference.solution.levels[0]
    mass, lavish = now.mass.copy(), now.policy.controls.copy()
    mass[-1], lavish[-1] = 1e-9, 1e6 * lavish[-1]
    few_rich = replace(now, mass=mass)
    assert top_check(few_rich).passed
    assert not top_check(replace(few_rich, policy=now.policy._replace(controls=lavish))).passed


def test_the_equations_of_one_grid(reference):
    right = reference.solution.levels[0]
    setting, policy = right.setting, right.policy

    def failed(snapshot):
        found = [*equilibrium_checks(snapshot), bellman_check(snapshot)]
        return failures([*found, *choice_checks(snapshot)])

    wrong = {
        "market_r": replace(right, setting=replace(setting, prices=setting.prices * 1.0001)),
        "mass": replace(right, mass=right.mass * 0.999),
        "forward_equation": replace(right, mass=np.outer(right.marginal, right.shares)),
        "hjb_residual": replace(right, value=right.value + 1e-3),
        "law_of_motion": replace(right, policy=policy._replace(saving=policy.saving * 1.001)),
        "best_response": replace(right, value=right.value * 1.01),
    }
    assert not failed(right)
    for name, snapshot in wrong.items():
        assert name in failed(snapshot)


def test_a_control_stuck_on_a_lower_peak(example):
    economy = DeclaredEconomy(example("health_economy.py:HealthEconomy")(treatment_scale=0.08))
    stuck = at_prices(economy, wealth_grid(0, 60, 12, 1.0), 0.013, 1.5)
    assert not stuck.policy.controls[:, 1, 2].any()
    assert failures(choice_checks(stuck)) == {"best_response"}
    assert missed_peaks(stuck) & {1, 2} == {2}


def test_a_jump_that_goes_astray_beyond_the_range(example):
    class Capped(example("aiyagari.py:Aiyagari")):
        def jumps(self, x, u):
            return [Jump(0.11, to={"z": torch.where(x.a > 3, 1, 3 - x.z)})]

    solved = at_prices(DeclaredEconomy(Capped()), wealth_grid(0, 4, 20), 0.04)
    assert failures(choice_checks(solved)) == {"law_of_motion"}


def test_a_poverty_trap(reference):
    right = reference.solution.levels[0]
    saving = right.policy.saving.copy()
    saving[20], saving[21] = -1, 1
    saving[22:] = 1
    saving[-1] = 0
    trapped = replace(right, policy=right.policy._replace(saving=saving))
    assert checks.uniqueness_check(right).passed
    assert not checks.uniqueness_check(trapped).passed


def test_a_top_that_the_rich_foresee(reference):
    economy, tolerance = reference.economy, reference.config.tolerance
    short = at_prices(economy, wealth_grid(0, 1.01 * economy.agent.high, 100), 0.0499)
    assert not checks.length_check(short, reference.states, tolerance).passed


def test_answers_that_are_not_the_limit(reference):
    table = reference.table
    bent = table.slope * (1 + 0.1 * (table.wealth[:, None] < 0.005))
    wrong = {
        "value": replace(table, value=table.value + 0.01),
        "controls": replace(table, slope=table.slope * 1.003),
        "near_limit": replace(table, slope=bent),
        "euler_error": replace(table, prices=table.prices * 1.002),
    }
    for name, answers in wrong.items():
        assert name in failures(reference.checks(answers))


def test_a_population_that_lives_under_other_policies(reference):
    right, tolerance = reference.solution, reference.config.tolerance
    prices = right.snapshot.setting.prices * 0.995
    levels = [at_prices(reference.economy, s.setting.wealth, *prices) for s in right.levels]
    wrong = Stationary(tuple(levels))
    assert not failures(network.population_checks(right, right, right, tolerance))
    found = network.population_checks(wrong, wrong, right, tolerance)
    assert failures(found) == {"markets", "aggregates", "distribution"}
