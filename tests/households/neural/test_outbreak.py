"""The network of time, wealth and health."""

import copy

import numpy as np
import pytest
import torch

import epiecon
from epiecon.hjb.solution import parts
from epiecon.households import Scenario
from epiecon.households.grid.path_statistics import path_headline
from epiecon.households.grid.timeline import stretched_days
from epiecon.households.model import Prices
from epiecon.households.neural.outbreak_problem import OutbreakHousehold, lasting_prices
from epiecon.households.neural.path_markets import PathMarkets
from epiecon.households.neural.path_verification import path_market_checks
from epiecon.households.wealth import wealth_grid


def followed(subject, value):
    grid = wealth_grid(0, subject.problem.scales.top, 1000, 0.05)
    path = PathMarkets(value, subject.problem, grid).at_own_prices()
    expected, tolerance = subject.problem.expected.numpy(), subject.config.neural.tolerance
    return path, {
        check.name for check in path_market_checks(path, expected, tolerance) if not check.passed
    }


def test_its_policies_bring_about_the_reference_outbreak(outbreak):
    """The reference is a separate upwind code, extrapolated in the time step and good to 2%."""
    path, failed = followed(*parts(outbreak))
    reference = {"peak_infected": 0.116, "peak_day": 11.9, "infected_day_90": 0.0415}
    assert outbreak.verified and not failed
    assert path_headline(path)[list(reference)].to_dict() == pytest.approx(reference, 0.02)


def test_a_path_that_does_not_come_true_is_rejected(tampered):
    subject, value = tampered("outbreak")
    problem = subject.problem
    problem.expect(problem.times.numpy(), problem.expected.numpy() * [1.01, 1, 1.05, 1])
    assert {"asset_market", "exposure"} <= followed(subject, value)[1]


def test_the_path_ends_in_the_stationary_equilibrium(outbreak, households):
    states, end = {"a": [1, 5, 20], "health": list("SIR")}, outbreak.domain["t"][1]
    names = ["value", "c", "prevention", "treatment"]
    for t in (0.9 * end, end):
        late = outbreak.predict({"t": t} | states)
        np.testing.assert_allclose(late[names], households.predict(states)[names], rtol=2e-3)
    with pytest.warns(UserWarning, match="outside"):
        beyond = outbreak.predict({"t": 5 * end} | states)
    np.testing.assert_allclose(beyond[names], late[names], rtol=1e-12)


def test_time_cannot_be_negative(outbreak):
    with pytest.raises(epiecon.InputError, match="time cannot be negative"):
        outbreak.predict({"t": -1, "a": 1, "health": "S"})


def test_lasting_prices_are_annuity_values():
    times, rate, decay = np.expm1(np.linspace(0, 5, 200)), 0.02, 0.5
    gaps = np.exp(-decay * times)[:, None] * [1.0, -2.0]
    found = lasting_prices(times, np.add(gaps, [3, 4]), Prices(3, 4), rate)
    np.testing.assert_allclose(found, gaps * rate / (rate + decay) + [3, 4], atol=1e-8)


def test_support_for_the_poorest_is_left_to_the_grid(cli):
    support = "transition.support={target: poorest, transfer: 1}"
    status, _, stderr = cli("train", "households-outbreak", "--set", support)
    assert status == 2 and "epiecon solve" in stderr


def untrained(households, scenario):
    """The baseline, on a path with no change in the aggregates."""
    subject, settled = parts(households)
    problem = OutbreakHousehold(subject.problem, copy.deepcopy(settled), scenario)
    r, _, exposure = subject.problem.prices
    labour = problem.scales.labour
    resting = [problem.economy.capital_per_worker(r) * labour, labour, exposure, 1.0]
    times = stretched_days(scenario.event_days, 9000, 2.0, 160) / 90
    problem.expect(times, np.tile(resting, (len(times), 1)))
    return problem, lambda t: problem.baseline(torch.tensor([[t, problem.knots[30], 0]]))[0].numpy()


def test_value_jumps_at_a_wave_by_the_immunity_that_is_lost(households):
    _, value = untrained(households, Scenario(waves={"day": 100 / 3, "escape": 0.4}))
    before, (s, i, r) = value(100 / 3 / 90 - 1e-12), value(100 / 3 / 90)
    np.testing.assert_allclose(before, [s, i, 0.4 * s + 0.6 * r], rtol=0, atol=1e-9)
    assert r - s > 0.05


def test_support_for_all_is_worth_its_present_value(households):
    problem, value = untrained(households, Scenario(support={"target": "all", "transfer": 0.3}))
    now, rate = problem.health[0, -1].numpy(), problem.discount_rate
    marginal = problem.permanent_income(problem.knots[-1]) ** -2
    np.testing.assert_allclose(now, 0.3 * marginal * -np.expm1(-rate) / rate, rtol=2e-3)
    np.testing.assert_allclose(value(1 - 1e-9), value(5.0), rtol=0, atol=1e-8)


@pytest.mark.slow
def test_the_shipped_outbreak_passes_its_checks_and_a_wrong_one_does_not(outbreak, tampered):
    assert outbreak.check().verified
    history = outbreak.simulate({"a": 5, "health": "S"}, horizon=1)
    assert history.a[0] == 5 and all(check.passed for check in history.attrs["checks"])
    subject, value = tampered("outbreak")
    with torch.no_grad():
        value.network.matrices[-1].zero_()
    failed = {check.name for check in subject.verify(value).checks if not check.passed}
    assert {"prevention", "residual", "infection_path", "infected_day_90", "capital_path"} <= failed
