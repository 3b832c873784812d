from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.integrate import solve_ivp

import epiecon
from epiecon.numerics.collocation import Curve
from epiecon.planner import saddle_path as one_region
from epiecon.planner.model import Control
from epiecon.planner.regions import long_run, run
from epiecon.planner.regions.model import Economy, Point, Regions
from epiecon.planner.regions.saddle_path import decode, saddle_path
from epiecon.runs.config_files import read_config
from epiecon.runs.errors import InputError

HUB = [[0.8, 0.1, 0.1], [0.25, 0.75, 0.0], [0.05, 0.0, 0.95]]
SEVERE = {"mortality_rate": 0.05, "mortality_penalty": 10.0, "long_covid_loss": 0.1}


def path_from(model, s, i, k=280.0, tolerance=1e-5):
    economy = Economy.of(model)
    return saddle_path(economy, economy.encode([k], np.array([s]), np.array([i]))[0], tolerance)


def plain_utility(model, matrix, start, c, h, end):
    """The model written out in levels, with the given functions of time as controls."""

    def rates(t, y):
        k, (s, i) = y[0], y[1:-1].reshape(2, -1)
        cases = 11.3 * (h(t) + 0.01) ** -0.3 * s * (matrix @ i)
        dk = 3 * k**0.36 * (1 - i.mean()) ** 0.64 - c(t) - h(t).mean() - 0.0144 * k
        ds = 0.005 * (1 - s) - cases + (1 - s - i)
        return [dk, *ds, *(cases - 9.005 * i), -np.exp(-0.0119 * t) / c(t)]

    last = solve_ivp(rates, (0, end), [*start, 0], rtol=1e-8, atol=1e-10).y[:, -1]
    s, i = last[1:-1].reshape(2, -1).mean(1)
    rest = one_region.steady_state(model.one_region()).nearby_value(last[0], s, i)
    return last[-1] + np.exp(-0.0119 * end) * rest, last[:-1]


@pytest.mark.parametrize("seed", range(3))
def test_costates_and_controls_follow_from_the_hamiltonian(seed):
    rng = np.random.default_rng(seed)
    arrays = Economy.of(Regions(mixing=rng.dirichlet(np.ones(4), 4).tolist(), **SEVERE))
    economy = Economy(
        arrays.model, *map(torch.tensor, (arrays.mixing, arrays.spread, arrays.gather))
    )
    x = arrays.encode([300.0], rng.uniform(0.4, 0.7, (1, 4)), rng.uniform(0.01, 0.2, (1, 4)))
    x = torch.tensor(x, requires_grad=True)
    state, value = Point.of(x), -4.6
    of_s, of_i = torch.tensor(rng.uniform([[-0.005], [-0.03]], [[-0.003], [-0.02]], (2, 4)))
    marginal = Point(
        torch.tensor([[0.003]]), of_s[None], state.w.detach() * (of_i @ economy.gather)
    )
    control = Control(
        *(u.detach().requires_grad_() for u in economy.best_controls(state, marginal))
    )
    drift, discount = economy.drift(state, control), economy.discount(state)
    change = sum((of * rate).mean() for of, rate in zip(marginal, drift, strict=True))
    hamiltonian = economy.payoff(state, control) + change - discount * value
    by_state, *by_controls = torch.autograd.grad(hamiltonian.sum(), [x, *control])
    expected = discount * torch.hstack(marginal) - by_state * torch.tensor([1] + [4] * 8)
    found = torch.hstack(economy.costate_drift(state, control, marginal, value, drift))
    assert torch.allclose(found, expected, rtol=1e-5, atol=1e-10)
    assert control.h.min() > 0 and torch.hstack(by_controls).abs().max() < 1e-9


@pytest.mark.parametrize("changes", [{}, SEVERE, {"contact_scale": 2.0}])
def test_equal_regions_are_one_region(changes):
    model = Regions(regions=3, **changes)
    alone = one_region.saddle_path(model.one_region(), 280, 0.9, 0.02).table().iloc[0]
    found = path_from(model, [0.9] * 3, [0.02] * 3).first_answers()
    assert found == pytest.approx([alone.value, alone.c, *[alone.h] * 3], rel=2e-5)


def test_path_obeys_the_plain_equations_even_from_healthy_regions():
    model, s, i = Regions(mixing=HUB), [1.0, 0.9, 1.0], [0.0, 0.05, 0.0]
    path = path_from(model, s, i, tolerance=1e-6)
    spline = path.problem.spline(path.curve)

    def controls(t):
        return decode(path.economy, spline([t]))[1][0]

    _, last = plain_utility(
        model, np.array(HUB), [280, *s, *i], lambda t: controls(t)[1], lambda t: controls(t)[2:], 2
    )
    state = Point.of(path.at(np.array([2.0]))[0][0])
    assert last == pytest.approx([*state.k, *state.s, *path.economy.infected(state)], rel=1e-5)


@pytest.mark.parametrize(("tilt", "turns"), [(0.1, 0), (1.0, 0), (0.5, 6)])
def test_tilting_spending_between_equal_regions_loses(tilt, turns):
    """At the steady state: favour one region, or each in turn, with the total unchanged."""
    model = Regions(regions=2)
    steady = one_region.steady_state(model.one_region())
    start = [steady.k, steady.s, steady.s, steady.i, steady.i]

    def h(t):
        return steady.h * (1 + np.array([1, -1]) * tilt * np.cos(turns * t) * (t < 4))

    earned, _ = plain_utility(model, model.matrix(), start, lambda _: steady.c, h, 16)
    assert earned < steady.value - 1e-8


@pytest.fixture(scope="module")
def two():
    return path_from(Regions(regions=2), [0.99, 0.5], [0.01, 0.1], tolerance=1e-7)


def test_a_path_is_found_where_it_pays_to_let_an_outbreak_burn():
    """The last region is nearly cut off, and the road from the usual plan breaks."""
    matrix = [
        [0.859, 0.002, 0.062, 0.05, 0.006, 0.021],
        [0.033, 0.864, 0.048, 0.001, 0.0, 0.054],
        [0.103, 0.0, 0.761, 0.035, 0.092, 0.009],
        [0.052, 0.0, 0.0, 0.873, 0.019, 0.056],
        [0.015, 0.057, 0.0, 0.016, 0.851, 0.061],
        [0.007, 0.006, 0.006, 0.025, 0.01, 0.946],
    ]
    economy, i = Economy.of(Regions(mixing=matrix)), [0.0047, 0.169, 0.0047, 0.0047, 0.0047, 0.3]
    x = economy.encode(np.array([261.5]), np.array([[0.2] * 5 + [0.7]]), np.array([i]))
    h = saddle_path(economy, x[0], 1e-3).first_answers()[2:]
    assert h[-1] == 0 and (h[:-1] > 0.01).all()


def test_path_checks_catch_wrong_paths(two):
    assert all(check.passed for check in run.path_checks(two, two))
    y = two.curve.y.copy()
    y[-2] *= 1.01
    wrong = replace(two, curve=Curve(two.curve.t, y))
    assert not any(check.passed for check in run.path_checks(wrong, two))


def test_long_run_checks_catch_no_rest_and_no_saddle(two, monkeypatch):
    assert all(check.passed for check in long_run.long_run(two).checks)
    rates = long_run.rates
    monkeypatch.setattr(long_run, "rates", lambda *given: -rates(*given))
    assert not long_run.long_run(two).checks[1].passed
    monkeypatch.setattr(long_run, "rates", lambda *given: 1 + rates(*given) ** 2)
    assert not long_run.long_run(two).checks[0].passed


def test_solve_reads_a_labelled_matrix_and_keeps_its_numbers(cli, tmp_path):
    (tmp_path / "m.csv").write_text(";A;B;C\nb;0,25;0,75;0\nA;0,8;0,1;0,1\nC;0,05;0;0,95\n")
    assert cli("solve", "regions", "--set", "model.mixing=m.csv", "--out", "run").status == 0
    assert (tmp_path / "run/paths.png").exists()
    (tmp_path / "m.csv").unlink()
    config = read_config(tmp_path / "run/config.yaml").validated(run.Config)
    assert config.model.matrix() == pytest.approx(np.array(HUB))
    spending = np.genfromtxt(tmp_path / "run/regions.csv", delimiter=",", names=True)["steady_h"]
    assert np.ptp(spending) > 0.005


@pytest.mark.parametrize(
    "text", ["a,b,from\n0.2,0.8,b\n1,0,a\n", ",0,1\n0,1,0\n1,0.2,0.8\n", "a,b\n1,0\n0.2,0.8\n"]
)
def test_the_labels_of_a_matrix_may_stand_anywhere_or_nowhere(tmp_path, text):
    (tmp_path / "m.csv").write_text(text)
    raw = read_config("regions", {"model.mixing": str(tmp_path / "m.csv")})
    assert raw.validated(run.Config).model.mixing == ((1, 0), (0.2, 0.8))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model.mixing": 1.5}, "between 0 and 1"),
        ({"model.mixing": [[0.5, 0.4], [0.5, 0.5]]}, "row 1 adds up to 0.9"),
        ({"model.mixing": [[1.2, -0.2], [0.5, 0.5]]}, "not a share"),
        ({"model.mixing": [[1.0], [0.5, 0.5]]}, "equally long rows"),
        ({"model.mixing": [[0.5, 0.5]]}, "one row and one column"),
        ({"model.mixing": HUB, "model.regions": 4}, "regions is 4, but mixing has 3 rows"),
        ({"model.mixing": "absent.csv"}, "absent.csv"),
        ({"model.regions": 0}, "model.regions"),
        ({"start.i": [0.1, 0.2]}, "'start.i' has 2 numbers"),
        ({"model.regions": 2, "start.i": [0.01, 0.2]}, "region 2 needs"),
        ({"model.regions": 2, "model.mixing": 0, "start.i": [0.01, 0]}, "never reach region 2"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        epiecon.solve("regions", changes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0.9,0.1\n0.2,0.8\n", "a line of the regions' names"),
        ("from,a,b\na,0.9,0.1\nc,0.2,0.8\n", "region 'b', but no row"),
        ("a,b\n0.9,\n0.2,0.8\n", "line 2"),
    ],
)
def test_bad_matrix_file_is_named(tmp_path, text, message):
    (tmp_path / "m.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        epiecon.solve("regions", {"model.mixing": str(tmp_path / "m.csv")})


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"model.regions": 2, "model.waning_rate": 0},
        {"model.regions": 3, "model.contact_scale": 2},
    ],
)
def test_solve_is_verified(changes):
    assert epiecon.solve("regions", changes).verified
