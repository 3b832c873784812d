from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import epiecon
from epiecon.classical.saddle.derived import Derived
from epiecon.classical.saddle.solver import saddles
from epiecon.numerics.collocation import Curve
from epiecon.planner.regions import run
from epiecon.planner.regions.declared import Regions
from epiecon.runs.config_files import read_config
from epiecon.runs.errors import InputError
from epiecon.verify.saddle_path import path_checks, rest_check

HUB = [[0.8, 0.1, 0.1], [0.25, 0.75, 0.0], [0.05, 0.0, 0.95]]
SEVERE = {"mortality_rate": 0.05, "mortality_penalty": 10.0, "long_covid_loss": 0.1}


def path_from(model, s, i, k=280.0, tolerance=1e-5):
    return saddles(model).path(np.array([k, *s, *i]), tolerance)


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
    rest = saddles(model.one_region).long_run.nearby_value(np.array([last[0], s, i]))
    return last[-1] + np.exp(-0.0119 * end) * rest, last[:-1]


@pytest.mark.parametrize("seed", range(3))
def test_costates_and_controls_follow_from_the_hamiltonian(seed):
    rng = np.random.default_rng(seed)
    model = Regions(mixing=rng.dirichlet(np.ones(4), 4).tolist(), **SEVERE)
    x = np.r_[300, rng.uniform(0.4, 0.7, 4), rng.uniform(0.01, 0.2, 4)][:, None]
    prices = np.r_[0.003, rng.uniform(-1.2e-3, -8e-4, 4), rng.uniform(-8e-3, -5e-3, 4)][:, None]
    closed, derived = saddles(model).system.conditions, Derived(model)
    u = closed.best(x, prices)
    assert u.min() > 0 and u == pytest.approx(derived.best(x, prices), rel=1e-8)
    found, true = (each.motion(x, u, prices, -4.6).prices for each in (closed, derived))
    assert found == pytest.approx(true, rel=1e-9)


@pytest.mark.parametrize("changes", [{}, SEVERE, {"contact_scale": 2.0}])
def test_equal_regions_are_one_region(changes):
    model = Regions(regions=3, **changes)
    alone = saddles(model.one_region).path([280, 0.9, 0.02]).table().iloc[0]
    found = path_from(model, [0.9] * 3, [0.02] * 3).first_answers()
    assert found == pytest.approx([alone.value, alone.c, *[alone.h] * 3], rel=2e-5)


def test_path_obeys_the_plain_equations_even_from_healthy_regions():
    model, s, i = Regions(mixing=HUB), [1.0, 0.9, 1.0], [0.0, 0.05, 0.0]
    path = path_from(model, s, i, tolerance=1e-6)
    spline = path.problem.spline(path.curve)

    def controls(t):
        return path.steady.system.answers(spline([t]))[1][:, 0]

    _, last = plain_utility(
        model, np.array(HUB), [280, *s, *i], lambda t: controls(t)[1], lambda t: controls(t)[2:], 2
    )
    assert last == pytest.approx(path.steady.system.answers(spline([2.0]))[0][:, 0], rel=1e-5)


@pytest.mark.parametrize(("tilt", "turns"), [(0.1, 0), (1.0, 0), (0.5, 6)])
def test_tilting_spending_between_equal_regions_loses(tilt, turns):
    """At the steady state: favour one region, or each in turn, with the total unchanged."""
    model = Regions(regions=2)
    steady = SimpleNamespace(**saddles(model.one_region).long_run.numbers())
    start = [steady.k, steady.s, steady.s, steady.i, steady.i]

    def h(t):
        return steady.h * (1 + np.array([1, -1]) * tilt * np.cos(turns * t) * (t < 4))

    earned, _ = plain_utility(model, model.matrix, start, lambda _: steady.c, h, 16)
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
    s, i = [0.2] * 5 + [0.7], [0.0047, 0.169, 0.0047, 0.0047, 0.0047, 0.3]
    h = path_from(Regions(mixing=matrix), s, i, 261.5, 1e-3).first_answers()[2:]
    assert h[-1] == 0 and (h[:-1] > 0.01).all()


def test_path_checks_catch_wrong_paths(two):
    assert all(check.passed for check in path_checks(two, two))
    y = two.curve.y.copy()
    y[-2] *= 1.01
    wrong = replace(two, curve=Curve(two.curve.t, y))
    assert not any(check.passed for check in path_checks(wrong, two))


def test_the_steady_states_check_catches_one_that_moves(two):
    assert rest_check(two.steady).passed
    assert not rest_check(replace(two.steady, x=two.steady.x * [1, 1.001, 0.999, 1, 1])).passed


def test_solve_reads_a_labelled_matrix_and_keeps_its_numbers(cli, tmp_path):
    (tmp_path / "m.csv").write_text(";A;B;C\nb;0,25;0,75;0\nA;0,8;0,1;0,1\nC;0,05;0;0,95\n")
    assert cli("solve", "regions", "--set", "model.mixing=m.csv", "--out", "run").status == 0
    assert (tmp_path / "run/paths.png").exists()
    (tmp_path / "m.csv").unlink()
    config = read_config(tmp_path / "run/config.yaml").validated(run.Config)
    assert config.declared().matrix == pytest.approx(np.array(HUB))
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
