"""The grid against closed forms. Each error that it reports must cover the true one."""

import io
import math
import time

import numpy as np
import pytest
import torch
from scipy.integrate import solve_ivp
from scipy.linalg import solve_continuous_are
from scipy.optimize import minimize_scalar

from epiecon.classical.grid import GridSolution, fits_grid, solve_grid
from epiecon.classical.grid.scaling import scaling_of
from epiecon.classical.grid.shortfall import shortfall
from epiecon.custom import Control, Discrete, Jump, Model, State
from epiecon.model.equations import Equations
from epiecon.model.hamiltonian import Hamiltonian
from epiecon.model.soundness import Probe
from epiecon.model.tolerance import Tolerance
from epiecon.runs.errors import ConvergenceError, InputError


def hamiltonian_of(model):
    equations = Equations(model)
    return Hamiltonian(equations, Probe(equations).x)


def solved(model, nodes=None, value=1e-4, controls=1e-3, **options):
    tolerance = Tolerance(value=value, controls=controls)
    return solve_grid(hamiltonian_of(model), tolerance, max_nodes=nodes, **options)


def points(model, count=64):
    return Equations(model).draw(count, np.random.default_rng(3), edges=0.1)


def column(*numbers):
    return torch.tensor(numbers, dtype=torch.float64)[:, None]


def assert_right(grid, x, truth, value, controls):
    size = truth.abs().maximum(truth.std(0))
    reported = grid.errors(x)
    assert ((grid.answers(x) - truth).abs() <= reported + 1e-7 * size).all()
    assert (reported / size)[:, 0].max() < value
    assert (reported / size)[:, 1:].max() < controls
    assert grid.covers(x).all()


class Portfolio(Model):
    risk_aversion, discount, unit = 3.0, 0.05, 1.0

    def states(self):
        return {"w": State(self.unit, 10 * self.unit, min=0)}

    def controls(self):
        return {"c": Control(min=0), "share": Control()}

    def payoff(self, x, u):
        return u.c ** (1 - self.risk_aversion) / (1 - self.risk_aversion)

    def drift(self, x, u):
        return {"w": (0.02 + 0.06 * u.share) * x.w - u.c}

    def diffusion(self, x, u):
        return {"w": 0.2 * u.share * x.w}

    def sure_return(self, share):
        return 0.02 + 0.06 * share - self.risk_aversion / 2 * (0.2 * share) ** 2

    def truth(self, x):
        gamma, w = self.risk_aversion, x[:, 0]
        best = minimize_scalar(
            lambda share: -self.sure_return(share), bounds=(0, 3), options={"xatol": 1e-10}
        )
        rate = (self.discount + (1 - gamma) * best.fun) / gamma
        value = rate**-gamma * w ** (1 - gamma) / (1 - gamma)
        return torch.column_stack([value, rate * w, 0 * w + best.x])


class Crashes(Portfolio):
    def jumps(self, x, u):
        return [Jump(0.05, to={"w": x.w * (1 - 0.3 * u.share)})]

    def sure_return(self, share):
        power = 1 - self.risk_aversion
        return super().sure_return(share) + 0.05 * ((1 - 0.3 * share) ** power - 1) / power


class Spring(Model):
    """Linear-quadratic, with one shock that moves both states."""

    discount = 0.1

    def states(self):
        return {"p": State(-1, 1), "q": State(-1, 1)}

    def controls(self):
        return {"force": Control()}

    def payoff(self, x, u):
        return -(x.p**2) - x.q**2 - u.force**2

    def drift(self, x, u):
        return {"p": x.q, "q": u.force - x.p}

    def diffusion(self, x, u):
        return {"p": {"shock": 0.2}, "q": {"shock": 0.3}}


class Stock(Model):
    discount, horizon = 0.0, 1.0

    def states(self):
        return {"gap": State(-1, 1)}

    def controls(self):
        return {"order": Control()}

    def payoff(self, x, u):
        return -(u.order**2)

    def terminal(self, x):
        return -(x.gap**2)

    def drift(self, x, u):
        return {"gap": u.order}

    def diffusion(self, x, u):
        return {"gap": 0.3}


class Saver(Model):
    """With no limit on debt: only the pole of the bequest at zero makes it be repaid."""

    discount, horizon = 0.0, 10.0

    def states(self):
        return {"a": State(1, 10)}

    def controls(self):
        return {"c": Control(min=0)}

    def payoff(self, x, u):
        return -1 / u.c

    def terminal(self, x):
        return -1 / x.a

    def drift(self, x, u):
        return {"a": 0.2 * x.t - u.c}


class Debt(Model):
    """Above 1.25 the interest exceeds the largest repayment, and the limit will be passed."""

    discount = 0.1

    def states(self):
        return {"debt": State(0, 2, min=0, max=2)}

    def controls(self):
        return {"repaid": Control(min=0, max=0.5)}

    def payoff(self, x, u):
        return -u.repaid

    def drift(self, x, u):
        return {"debt": 0.4 * x.debt - u.repaid}


class Household(Model):
    discount = 0.05

    def states(self):
        return {"a": State(0, 5, min=0), "y": Discrete([0.5, 1.0])}

    def controls(self):
        return {"c": Control(min=0)}

    def payoff(self, x, u):
        return torch.log(u.c)

    def drift(self, x, u):
        return {"a": 0.02 * x.a + x.y - u.c}

    def jumps(self, x, u):
        return [Jump(0.5, to={"y": 1.5 - x.y})]


class Treatment(Model):
    """The better steady state, at 1/6, lies below the range."""

    discount = 0.05

    def states(self):
        return {"i": State(0.4, 0.9, min=0, max=1)}

    def controls(self):
        return {"treated": Control(min=0, max=1)}

    def payoff(self, x, u):
        return -x.i - 2 * u.treated * x.i

    def drift(self, x, u):
        return {"i": x.i * (3 * (1 - x.i) - 1 - 1.5 * u.treated)}


class Gaps(Model):
    count, discount = 3, 0.5

    def states(self):
        return {"gap": State(-1, 1, size=self.count)}

    def controls(self):
        return {"push": Control(size=self.count)}

    def payoff(self, x, u):
        return -(x.gap**2 + u.push**2).sum(0)

    def drift(self, x, u):
        return {"gap": u.push}


class Premium(Portfolio):
    """The Sharpe ratio reverts to a mean, and rises when stocks fall."""

    def states(self):
        return super().states() | {"sharpe": State(0, 0.6)}

    def controls(self):
        return {"c": Control(min=0), "share": Control(min=0, max=1)}

    def drift(self, x, u):
        return {"w": (0.02 + 0.2 * u.share * x.sharpe) * x.w - u.c, "sharpe": 0.09 - 0.3 * x.sharpe}

    def diffusion(self, x, u):
        return {"w": {"market": 0.2 * u.share * x.w}, "sharpe": {"market": -0.12, "news": 0.09}}


class Earner(Model):
    """Assets, consumption and the wage all grow together."""

    discount = 0.08

    def states(self):
        return {"a": State(0, 5, min=0), "wage": State(0.5, 2, min=0)}

    def controls(self):
        return {"c": Control(min=0)}

    def payoff(self, x, u):
        return -1 / u.c

    def drift(self, x, u):
        return {"a": 0.02 * x.a + x.wage - u.c, "wage": 0.01 * x.wage}

    def diffusion(self, x, u):
        return {"wage": 0.1 * x.wage}


class Income(Earner):
    def states(self):
        return {"a": State(0, 10, min=0), "z": State(-0.4, 0.4)}

    def drift(self, x, u):
        return {"a": 0.03 * x.a + x.z.exp() - u.c, "z": -0.3 * x.z}

    def diffusion(self, x, u):
        return {"z": 0.15}


@pytest.fixture(params=["one node", "differences"])
def either_way(request, monkeypatch):
    if request.param == "differences":
        monkeypatch.setattr("epiecon.classical.grid.terms.scaling_of", lambda _: None)


def residual(model, grid, x):
    """Of the HJB equation as declared, relative to the pay-off."""
    equations, answers = Equations(model), grid.answers(x)
    u, nudges = answers[:, 1:], 1e-3 * torch.eye(x.shape[1]).double()
    hessian = torch.stack([grid.gradient(x + d) - grid.gradient(x - d) for d in nudges], 1) / 2e-3
    loadings, payoff = equations.diffusion(x, u), equations.payoff(x, u)
    risk = torch.einsum("nks,nkl,nls->n", loadings, hessian, loadings) / 2
    moves = (equations.drift(x, u) * grid.gradient(x)).sum(1) + risk
    return ((payoff + moves - model.discount * answers[:, 0]) / payoff).abs()


@pytest.mark.parametrize("model", [Premium(), Earner()])
def test_a_state_that_only_sets_the_scale_needs_one_node(model):
    grid, x = solved(model), points(model)
    x = x[x[:, 0] > 0.2]
    assert sorted(grid.mesh.shape)[:2] == [1, 1]
    assert (grid.errors(x)[:, 0] < 1e-4 * grid.answers(x)[:, 0].abs()).all()
    assert residual(model, grid, x).max() < 1e-3
    restored = GridSolution.restore(hamiltonian_of(model), grid.state_dict())
    assert restored.answers(x).equal(grid.answers(x))
    assert grid.policy(x).allclose(grid.answers(x)[:, 1:], atol=1e-2)


def test_a_scale_that_fails_only_far_from_the_domain_is_not_used():
    class Taxed(Portfolio):
        def drift(self, x, u):
            return {"w": super().drift(x, u)["w"] - 0.01 * (x.w - 1e3).clamp(min=0)}

    class Capped(Portfolio):
        def controls(self):
            return {"c": Control(min=0, max=50), "share": Control()}

    assert scaling_of(Equations(Portfolio())).power == pytest.approx(-2)
    assert scaling_of(Equations(Taxed())) is None and scaling_of(Equations(Capped())) is None


def test_growth_that_outruns_the_discount_has_no_value():
    with pytest.raises(ConvergenceError, match="not finite"):
        solved(Portfolio(risk_aversion=0.5, discount=0.01), 500)


@pytest.mark.slow
def test_nodes_gather_where_a_borrowing_limit_stops_binding():
    grid = solved(Income())
    x = torch.column_stack([torch.zeros(200), torch.linspace(-0.4, 0.4, 200)]).double()
    assert (grid.errors(x)[:, 1] < 1e-3 * grid.answers(x)[:, 1]).all()
    assert grid.nodes < 150_000


def test_a_switch_of_a_control_does_not_call_for_a_finer_grid():
    grid = solved(Treatment())
    assert grid.nodes < 10_000 and shortfall(grid, Tolerance()).worst <= 1


def test_the_deadline_holds():
    started = time.perf_counter()
    solved(Income(), value=1e-9, controls=1e-9, deadline=started + 3)
    assert time.perf_counter() < started + 6


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize("unit", [1.0, 1e-6])
def test_a_portfolio_is_solved_in_any_units(unit):
    model = Portfolio(unit=unit)
    grid, x = solved(model), points(model)
    truth = model.truth(x)
    assert_right(grid, x, truth, 1e-4, 1e-3)
    assert grid.gradient(x)[:, 0].allclose(truth[:, 1] ** -3, rtol=1e-3, atol=0)
    assert grid.nodes < 2000


@pytest.mark.slow
@pytest.mark.usefixtures("either_way")
def test_a_control_may_set_the_size_of_a_jump():
    model = Crashes()
    x = points(model)
    assert_right(solved(model), x, model.truth(x), 1e-4, 1e-3)


def test_correlated_shocks_agree_with_riccatis_equation():
    x, shock = points(Spring()), torch.tensor([0.2, 0.3], dtype=torch.float64)
    motion = np.array([[-0.05, 1], [-1, -0.05]])
    cost = torch.from_numpy(solve_continuous_are(motion, [[0], [1]], np.eye(2), np.eye(1)))
    value = -(x @ cost * x).sum(1) - shock @ cost @ shock / 0.1
    truth = torch.column_stack([value, -(x @ cost)[:, 1]])
    assert_right(solved(Spring(), 6000), x, truth, 1e-3, 1e-2)


@pytest.mark.slow
@pytest.mark.parametrize(("aversion", "bequest"), [(4.0, 1.0), (6.0, 30.0)])
def test_a_value_that_shrinks_by_orders_towards_the_last_date(example, aversion, bequest):
    class Heirs(example("merton.py:Merton")):
        horizon = 25.0

        def terminal(self, x):
            return bequest * x.a ** (1 - aversion) / (1 - aversion)

    model = Heirs(risk_aversion=aversion)
    grid, x = solved(model), points(model)
    (a, t), certain = x.T, 0.03 + 0.1**2 / (2 * aversion)
    rate = (0.05 - (1 - aversion) * certain) / aversion
    annuity = 1 / rate + (bequest ** (1 / aversion) - 1 / rate) * torch.exp(rate * (t - 25))
    value = annuity**aversion * a ** (1 - aversion) / (1 - aversion)
    assert shortfall(grid, Tolerance()).met
    assert_right(
        grid, x, torch.column_stack([value, a / annuity, 0 * a + 1 / aversion]), 1e-4, 1e-3
    )


def test_a_horizon_is_solved_backwards():
    grid, x = solved(Stock(), 500), points(Stock())
    gap, left = x[:, 0], 2 - x[:, 1]
    truth = torch.column_stack([-(gap**2) / left - 0.09 * left.log(), -gap / left])
    assert_right(grid, x, truth, 5e-3, 5e-3)
    assert grid.gradient(x)[:, 1].allclose(0.09 / left - (gap / left) ** 2, atol=1e-2)


@pytest.mark.slow
def test_the_far_side_of_a_pole_is_no_reward():
    x = points(Saver())
    left = 11 - x[:, 1]
    c = (x[:, 0] + 0.1 * (100 - x[:, 1] ** 2)) / left
    assert_right(solved(Saver(), 3000), x, torch.column_stack([-left / c, c]), 3e-2, 0.5)


@pytest.mark.slow
def test_three_states_with_three_controls():
    x, cost = points(Gaps()), (math.sqrt(4.25) - 0.5) / 2
    truth = torch.column_stack([-cost * x.square().sum(1), -cost * x])
    assert_right(solved(Gaps(), 30_000), x, truth, 3e-2, 0.1)


def test_the_best_steady_state_may_lie_outside_the_range():
    def always_treat(t, y):
        return [y[0] * (0.5 - 3 * y[0]), -3 * y[0] * math.exp(-0.05 * t)]

    earned = solve_ivp(always_treat, (0, 600), [0.6, 0], rtol=1e-10, atol=1e-12).y[1, -1]
    grid = solved(Treatment(), 1000)
    assert grid.answers(column(0.6))[0].tolist() == pytest.approx([earned, 1], rel=1e-5)
    assert grid.answers(column(0.9))[0, 1] == 0
    assert grid.policy(column(1e-30, 0.2, 1.0))[1:, 0].tolist() == [1, 0]


def test_a_state_from_which_a_limit_must_be_passed_is_marked():
    grid, safe, lost = solved(Debt(), 2000), column(0.1, 0.6, 1.2), column(1.3, 2.0)
    truth = torch.column_stack([-5 * (1 - (1 - 0.8 * safe) ** 0.25), 0 * safe + 0.5])
    assert_right(grid, safe, truth, 1e-3, 1e-3)
    assert not grid.viable(lost).any() and not grid.covers(lost).any()
    assert grid.errors(lost).isinf().all()
    assert (grid.answers(lost)[:, 0] < -50).all()


def test_a_drift_that_leaves_the_feasible_states_is_marked():
    class Fenced(Treatment):
        def feasible(self, x):
            return x.i >= 0.3

    assert not solved(Fenced(), 500).covers(column(0.5)).any()


def test_a_value_with_no_bound_is_not_passed_off_as_finite():
    class Ponzi(Household):
        def states(self):
            return {"a": State(1, 5), "y": Discrete([0.5, 1.0])}

    grid, x = solved(Ponzi(), 500), points(Ponzi())
    assert not grid.covers(x).any()
    assert (grid.errors(x)[:, 0] > 0.1 * grid.answers(x)[:, 0].abs()).all()


def test_a_borrowing_limit_binds_only_for_the_poor():
    grid = solved(Household())
    x = torch.tensor([[0, 0.5], [0, 1.0]], dtype=torch.float64)
    poor, rich = grid.answers(x).tolist()
    assert poor[1] == pytest.approx(0.5, abs=1e-9) and rich[1] < 0.9
    assert 0.05 * poor[0] == pytest.approx(math.log(0.5) + 0.5 * (rich[0] - poor[0]), rel=1e-4)
    assert (grid.errors(x)[:, 1] < 1e-3).all()


def test_a_solution_survives_a_round_trip():
    model = Stock()
    grid, x = solved(model, 250), points(model)
    torch.save(grid.state_dict(), file := io.BytesIO())
    state = torch.load(io.BytesIO(file.getvalue()), weights_only=True)
    restored = GridSolution.restore(hamiltonian_of(model), state)
    assert restored.answers(x).equal(grid.answers(x))
    assert restored.errors(x).equal(grid.errors(x))
    assert sum(part.nbytes for part in state.values()) < 45 * len(grid.fields)


def test_what_cannot_be_solved_is_refused():
    assert fits_grid(Equations(Gaps())) and not fits_grid(Equations(Gaps(count=4)))
    with pytest.raises(InputError, match="one to three continuous states"):
        solved(Gaps(count=4))
    with pytest.raises(ConvergenceError, match="time ran out"):
        solved(Treatment(), deadline=time.perf_counter())
