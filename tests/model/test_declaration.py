"""A mistaken declaration is refused before any training, by a message that names the mistake."""

import numpy as np
import pytest
import torch

from epiecon import InputError
from epiecon.custom import Control, Discrete, Jump, Model, State
from epiecon.model.equations import Equations
from epiecon.model.parameters import parameters_of


class Growth(Model):
    share = 0.3
    discount = 0.05

    def states(self):
        return {"capital": State(1, 5, min=0)}

    def controls(self):
        return {"c": Control(min=0)}

    def payoff(self, x, u):
        return torch.log(u.c)

    def drift(self, x, u):
        return {"capital": x.capital**self.share - 0.1 * x.capital - u.c}


def returning(value):
    return lambda *_: value


WITH_MODE = returning({"capital": State(1, 5, min=0), "mode": Discrete([0, 1])})
MISTAKES = [
    ({"payoff": None}, "has no 'payoff'"),
    ({"difusion": returning({"capital": 0.1})}, "has 'difusion' but no 'diffusion'"),
    ({"terminal": returning(0)}, "no 'horizon'"),
    ({"horizon": -1}, "horizon: it must be a positive number"),
    ({"discount": 0}, "discount must be positive"),
    ({"states": returning({"capital": (1, 5)})}, "'capital' must be a State"),
    ({"states": returning({"capital": State(5, 1)})}, "'capital' needs min ≤ low < high"),
    ({"states": returning({"capital": State("1", 5)})}, "ends of the state 'capital'"),
    ({"states": returning({"capital": State(1, 5, size=0)})}, "size of the state 'capital'"),
    ({"states": returning({"capital": Discrete([1, 1])})}, "'capital' needs a list of two"),
    ({"states": returning({"value": State(1, 5)})}, "'value' has the name of a column"),
    ({"states": returning({"capital": State(-1, 5)})}, "drift of 'capital' is not finite at"),
    ({"controls": returning({"capital": Control()})}, "has the name of the state 'capital'"),
    ({"controls": returning({"c": Control(min=2, max=1)})}, "min of 'c' exceeds its max"),
    ({"controls": returning({"c": Control(min=0), "g": Control()})}, "depends on the control 'g'"),
    ({"drift": returning({})}, "'capital' is left out"),
    ({"drift": returning([1])}, "drift: expected a dict"),
    ({"drift": returning({"capitol": 1})}, "no state 'capitol'. Did you mean 'capital'"),
    ({"drift": returning({"capital": torch.ones(3)})}, r"'capital' has the shape \(3,\)"),
    ({"drift": returning({"capital": None})}, "'capital' must be a number or a tensor"),
    ({"payoff": lambda _, x, u: u.cc}, r"payoff, line \d+: there is no control 'cc'"),
    ({"payoff": lambda _, x, u: x.t}, "only in a model with a horizon"),
    ({"payoff": lambda _, x, u: np.log(u.c)}, "Use torch.log"),
    ({"payoff": lambda _, x, u: u.c if x.capital > 1 else 0}, "torch.where"),
    ({"payoff": lambda _, x, u: torch.log(u.c).sum()}, "payoff mixes different points"),
    ({"payoff": lambda _, x, u: u.c**2}, "the control 'c' has no optimum"),
    ({"feasible": lambda _, x: x.capital}, "must return a comparison"),
    ({"feasible": lambda _, x: x.capital < 0}, "rules out nearly all"),
    ({"best_controls": lambda _, x, dv, ddv: {"c": 2 / dv.capital}}, "best_controls gives 'c'"),
    ({"jumps": returning([Jump(-1, {"capital": 1})])}, "jump 1 has no rate"),
    ({"jumps": returning([Jump(1, {"capital": 0})])}, "takes 'capital' to a value that it cannot"),
    ({"states": WITH_MODE, "jumps": returning([Jump(1, {"mode": 2})])}, "takes 'mode' to a value"),
    ({"states": WITH_MODE, "diffusion": returning({"mode": 1})}, "'mode' is time, a parameter or"),
    (
        {
            "states": returning({"capital": State(1, 5, min=1)}),
            "diffusion": returning({"capital": 1}),
        },
        "diffusion of 'capital' would carry it past its limit",
    ),
]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(("changes", "message"), MISTAKES, ids=[pair[1] for pair in MISTAKES])
def test_mistake_is_named(changes, message, untrained):
    with pytest.raises(InputError, match=message):
        untrained(type("Mistaken", (Growth,), changes), baseline="rough")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"shares": 0.4}, "no parameter 'shares'. Did you mean 'share'"),
        ({"share": "high"}, "'share' must be a finite number"),
        ({"share": float("nan")}, "'share' must be a finite number"),
        ({"share": True}, "'share' must be a finite number"),
        ({"share": [1, 2]}, "'share' must be a finite number"),
    ],
)
def test_bad_parameter_is_named(given, message):
    with pytest.raises(InputError, match=message):
        Growth(**given)


def test_a_quoted_number_is_a_number(example):
    model = example("sectors.py:Sectors")(count="3", discount="5e-2")
    assert (repr(model.count), model.discount) == ("3", 0.05)


def test_a_state_that_cannot_be_negative_is_found_to_be_positive():
    unlimited = {"states": returning({"capital": State(1, 5)})}
    linear = unlimited | {"drift": lambda _, x, u: {"capital": 0.1 * x.capital - u.c}}
    assert Equations(type("Concave", (Growth,), unlimited)()).space.min.tolist() == [0]
    assert Equations(type("Linear", (Growth,), linear)()).space.min.tolist() == [-np.inf]


def test_arrays_become_doubles_and_go_back_to_plain_values():
    class WithMatrix(Growth):
        matrix = np.eye(2, dtype=np.float32)

    model = WithMatrix(share=np.float64(0.4))
    assert model.matrix.dtype == torch.float64
    assert parameters_of(model) == {"share": 0.4, "discount": 0.05, "matrix": [[1, 0], [0, 1]]}


def test_shared_shocks_are_correlated_and_unnamed_ones_are_not():
    class Risky(Growth):
        def states(self):
            return {"a": State(0, 1), "b": State(0, 1), "z": State(0, 1, size=2)}

        def diffusion(self, x, u):
            return {"a": {"market": 2}, "b": {"market": u.c, "luck": 1}, "z": x.z}

    x, u = torch.tensor([[0, 0, 4, 5.0]]), torch.tensor([[3.0]])
    loadings = Equations(Risky()).diffusion(x, u)[0]
    covariance = [[4, 6, 0, 0], [6, 10, 0, 0], [0, 0, 16, 0], [0, 0, 0, 25]]
    assert (loadings @ loadings.T).tolist() == covariance
