from dataclasses import replace

import pytest

from epiecon.hospitals import Model, simulated_economy, steady_state
from epiecon.hospitals.checks import path_checks, steady_state_checks
from epiecon.hospitals.transition import find_path


def failures(checks):
    return {check.name for check in checks if not check.passed}


@pytest.mark.parametrize(
    "field, factor, check",
    [
        ("values", 1 + 1e-6, "Bellman residual"),
        ("patients", 1 + 1e-7, "market residual"),
        ("at_home", 1 - 1e-6, "market residual"),
        ("sick", 1 + 1e-7, "law of motion"),
        ("healthy", 1 + 1e-7, "population kept"),
        ("at_home", 0.95, "simulated against exact moments"),
    ],
)
def test_a_wrong_steady_state_fails(province, field, factor, check):
    state = province.solution
    assert not failures(province.checks)
    wrong = replace(state, **{field: getattr(state, field) * factor})
    assert check in failures(steady_state_checks(wrong, seed=0))


@pytest.fixture(scope="module")
def journey():
    economy = simulated_economy(5)
    changed = replace(economy, beds=1.3 * economy.beds, hours=0.7 * economy.hours)
    before, after = (steady_state(Model(), e, starts=1).solution for e in (economy, changed))
    return before, find_path(before, after, 14), after


@pytest.mark.parametrize(
    "field, check",
    [
        ("values", "Bellman residual"),
        ("patients", "market residual"),
        ("sick", "law of motion"),
        ("healthy", "population kept"),
    ],
)
def test_one_wrong_month_fails(journey, field, check):
    before, path, after = journey
    assert not failures(path_checks(*journey))
    wrong = replace(path[3], **{field: getattr(path[3], field) * (1 + 1e-6)})
    assert check in failures(path_checks(before, [*path[:3], wrong, *path[4:]], after))


def test_a_path_must_start_from_the_baseline_and_arrive(journey):
    before, path, after = journey
    assert failures(path_checks(before, path[1:], after)) == {"law of motion"}
    assert failures(path_checks(before, find_path(before, after, 2), after)) == {"arrival"}
