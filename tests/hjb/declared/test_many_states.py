"""Many states: the short cut along ridges, the states that are checked, and what is refused."""

import numpy as np
import pytest
import torch

import epiecon
from epiecon.custom import Control, Model, State
from epiecon.hjb.least_squares import LeastSquares
from epiecon.hjb.ridges import Ridged
from epiecon.model.shocks import Shocks
from epiecon.runs import memory
from epiecon.verify.examination import Budget, Examination

MIXING = torch.linalg.qr(torch.tensor(np.random.default_rng(0).normal(size=(7, 7))))[0]


class Gaps(Model):
    count = 40
    discount = 1.0

    def states(self):
        return {"gap": State(-1, 1, size=self.count)}

    def controls(self):
        return {"push": Control(size=self.count)}

    def payoff(self, x, u):
        return -(x.gap**2 + u.push**2).sum(0) / 2

    def drift(self, x, u):
        return {"gap": u.push - x.gap}

    def diffusion(self, x, u):
        return {"gap": 0.1}

    def best_controls(self, x, dv, ddv):
        return {"push": dv.gap}


def test_an_error_in_one_of_many_slopes_is_seen(untrained):
    subject, value = untrained(Gaps)

    def change():
        examination = Examination(value, subject.tolerance, np.random.default_rng(0))
        checks = examination.simulated(Budget(1, 132, 12), torch.zeros(1, 40).double())[0]
        return next(check for check in checks if check.name == "policy_change")

    assert change().passed
    value.polynomial.reshape(subject.problem.coordinates(subject.problem.probe.x), 41)
    value.polynomial.assign(1e-3 * (torch.arange(41) == 17).double())
    assert not change().passed


def test_a_step_beyond_the_limit_of_addresses_is_refused_at_once(monkeypatch):
    monkeypatch.setattr(memory, "_addressable", lambda: [1e9])
    with pytest.raises(epiecon.InputError, match=r"Lower network.width or training.max_points"):
        epiecon.train(Gaps, {"training.max_points": 20_000})


@pytest.mark.parametrize(
    ("count", "keys", "advice"),
    [
        (260, {}, "Lower network.width"),
        (60, {"network.width": 4, "network.polynomial": 2400}, "Lower network.polynomial"),
        (5000, {}, "Declare fewer states"),
    ],
)
def test_whatever_else_is_too_large_is_refused_before_any_work(monkeypatch, count, keys, advice):
    monkeypatch.setattr(memory, "_addressable", lambda: [6e8])
    monkeypatch.setattr("epiecon.verify.declared.subject.Declared.prepare", None)
    with pytest.raises(epiecon.InputError, match=advice):
        epiecon.train(Gaps(count=count), keys | {"training.max_points": 1000})


class Mixed(Gaps):
    count = 7

    def payoff(self, x, u):
        return -((MIXING @ x.gap).cosh() + u.push**2 / 2).sum(0)

    def diffusion(self, x, u):
        return {"gap": 0.2 + 0.1 * x.gap.sin()}


class Together(Mixed):
    def diffusion(self, x, u):
        return {"gap": {"common": 0.2 + 0.1 * x.gap}}


def scrambled(untrained, model):
    subject, value = untrained(model)
    value.polynomial.alone, x = True, subject.problem.probe.x
    value.polynomial.reshape(subject.problem.coordinates(x[:30]), 50)
    value.polynomial.assign(torch.tensor(np.random.default_rng(0).normal(0, 0.01, 50)))
    return subject, value, x


@pytest.mark.parametrize("model", [Mixed, Together])
def test_the_short_cut_along_ridges_is_exact_and_is_left_where_it_fails(
    untrained, monkeypatch, model
):
    subject, value, x = scrambled(untrained, model)
    problem, shocks = subject.problem, subject.problem.fixed_shocks(x).matrix()

    def assert_exact():
        hessian = value.jet(x.clone().requires_grad_()).hessian.detach()
        torch.testing.assert_close(value.jet(x).hessian, (hessian @ shocks * shocks).sum((1, 2)))

    with monkeypatch.context() as patch, torch.no_grad():
        patch.setattr(Shocks, "trace", None)
        assert_exact()
        short = LeastSquares(value, problem.conditions(x, 0, False))
        patch.undo()
        patch.setattr(problem, "ridges", lambda: None)
        long = LeastSquares(value, problem.conditions(x, 0, False))
        assert isinstance(short.basis.inputs, Ridged) and not isinstance(long.basis.inputs, Ridged)
        torch.testing.assert_close(*(s.linearise(value.trained.layers()) for s in (short, long)))
    value.polynomial.alone = False
    value.network.assign(value.network.flat() + 0.01)
    assert_exact()


def test_an_error_far_out_along_the_diagonal_is_seen(untrained, monkeypatch):
    subject, value = untrained(Gaps)
    shape = subject.problem.form.shape

    def worst():
        return Examination(value, subject.tolerance, np.random.default_rng(0)).residual()

    assert worst().passed
    monkeypatch.setattr(
        subject.problem.form, "baseline", lambda x: shape(x) + (x.mean(1) - 0.8).relu() ** 3 * 100
    )
    assert not worst().passed


def test_a_checkpoint_whose_mixtures_have_no_knee_keeps_them_straight(untrained):
    subject, value, x = scrambled(untrained, Mixed)
    state = value.state_dict()
    del state["problem._extra_state"]["knee"]
    value.load_state_dict(state)
    torch.testing.assert_close(subject.problem.coordinates(x), x @ subject.problem.form.ridges.T)


def test_a_polynomial_that_a_family_crowds_out_is_noted(untrained):
    class Crowded(Gaps):
        count, pull = 2, 1.0

        def drift(self, x, u):
            return {"gap": u.push - self.pull * x.gap}

        def polynomial_inputs(self, x):
            return [x.gap[0], x.gap[1], *x.gap.square(), x.gap.prod(0)]

    subject, value = untrained(Crowded, family={"pull": [1, 2]})
    assert not value.polynomial.count and "6 arguments" in subject.problem.form.notes[0]


class Basket(Gaps):
    """One shock moves all the states, and the pay-off comes from their mean at the last date."""

    count, horizon, discount = 25, 2.0, 0.0

    def payoff(self, x, u):
        return -u.push.square().mean(0) / 2

    def terminal(self, x):
        return -torch.nn.functional.softplus(-2 * x.gap.mean(0))

    def drift(self, x, u):
        return {"gap": u.push}

    def diffusion(self, x, u):
        return {"gap": {"common": 0.3}}

    def best_controls(self, x, dv, ddv):
        return {"push": dv.gap * self.count}


@pytest.mark.parametrize("seed", [2, *(pytest.param(n, marks=pytest.mark.slow) for n in (0, 1))])
def test_a_polynomial_holds_where_a_common_shock_carries_paths_far(seed):
    """At seed 2 the second round errs only where one path in fifty goes. It must be refused."""
    result = epiecon.train(
        Basket, {"seed": seed, "training.max_steps": 19, "tolerance.controls": 3e-3}
    )
    assert result.verified and not result.tables["training"].width.any()
    shocks, weights = np.polynomial.hermite_e.hermegauss(150)
    for mean in (-1.0, 0.0, 1.0):
        last = -np.logaddexp(0, -2 * (mean + 0.3 * 2**0.5 * shocks))
        exact = 0.09 * np.log(np.exp(last / 0.09) @ weights / weights.sum())
        found = result.solution.predict({f"gap{n + 1}": mean for n in range(25)} | {"t": 0.0})
        assert found.value[0] == pytest.approx(exact, rel=1e-4, abs=2e-5)
