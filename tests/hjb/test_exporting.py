"""`solution.module` and marginal values, against `predict`, its differences and a closed form."""

import io
from functools import cache

import numpy as np
import pandas as pd
import pytest
import torch

import epiecon

OUTBREAK = {"k": [280.0, 316, 350], "s": [0.9, 0.5, 0.3], "i": [0.01, 0.1, 0.02]}
STATES = {
    "sirs": OUTBREAK,
    "sirs-family": OUTBREAK | {"waning_rate": [0.9, 1, 1.1], "recovery_rate": [8.0, 9, 10]},
    "regions": {"k": OUTBREAK["k"]}
    | {f"{n}{r}": np.roll(OUTBREAK[n], r) for n in "si" for r in range(1, 11)},
    "households": {"a": [0.5, 2.0, 5.0], "health": ["S", "I", "R"]},
}
shipped = cache(epiecon.load)


def as_tensor(states, columns):
    numbered = pd.DataFrame(states)
    if "health" in numbered:
        numbered["health"] = numbered.health.map("SIR".index)
    return torch.tensor(numbered[columns].to_numpy(float), requires_grad=True)


def value_and_slopes(module, x):
    value = module(x)
    return value.detach().numpy(), torch.autograd.grad(value.sum(), x)[0].numpy()


def assert_agrees_with_predict(module, solution, states):
    columns, answers = solution.module.columns, solution.predict(states, marginal=True)
    value, slopes = value_and_slopes(module, as_tensor(states, columns))
    np.testing.assert_allclose(value, answers.value, rtol=1e-11)
    for name in set(columns) - {"health"}:
        np.testing.assert_allclose(slopes[:, columns.index(name)], answers[f"dv_{name}"], 1e-9)


def exported(module, x):
    """Recorded at two states, for any number of them."""
    rows = ({0: torch.export.Dim("rows")},)
    return torch.export.export(module, (x[:2].detach().clone(),), dynamic_shapes=rows).module()


@pytest.mark.parametrize("name", STATES)
def test_a_shipped_module_answers_as_predict_does(name):
    solution, states = shipped(name), STATES[name]
    assert_agrees_with_predict(solution.module, solution, states)


@pytest.mark.parametrize(
    "name", [n if n == "sirs" else pytest.param(n, marks=pytest.mark.slow) for n in STATES]
)
def test_a_shipped_module_passes_export(name):
    solution, states = shipped(name), STATES[name]
    program = exported(solution.module, as_tensor(states, solution.module.columns))
    assert_agrees_with_predict(program, solution, states)


@pytest.mark.parametrize("name", STATES)
def test_marginal_values_are_the_differences_of_the_value(name):
    solution, states = shipped(name), pd.DataFrame(STATES[name])
    answers, moving = solution.predict(states, marginal=True), states.select_dtypes("number")
    assert {c[3:] for c in answers if c.startswith("dv_")} == set(moving)
    moved = [states.assign(**{n: states[n] * (1 + d)}) for n in moving for d in (1e-4, -1e-4)]
    value = solution.predict(pd.concat(moved)).value.to_numpy().reshape(-1, 2, len(states))
    differences = (value[:, 0] - value[:, 1]).T / (2e-4 * moving.to_numpy())
    np.testing.assert_allclose(answers[[f"dv_{n}" for n in moving]], differences, 1e-4, 1e-8)


def test_the_command_gives_the_marginal_utility_of_consumption(cli, tmp_path):
    pd.DataFrame(OUTBREAK).to_csv(tmp_path / "states.csv", index=False)
    status, stdout, _ = cli("predict", "sirs", "states.csv", "--marginal")
    table = pd.read_csv(io.StringIO(stdout))
    assert status == 0 and list(table)[-4:] == ["dv_k", "dv_s", "dv_i", "in_domain"]
    np.testing.assert_allclose(table.dv_k, table.c**-2.0, rtol=1e-8)


def test_the_module_keeps_the_shape_and_precision_of_its_states():
    module = shipped("sirs").module
    x = as_tensor(OUTBREAK, module.columns).detach()
    found = module(x.float().expand(2, 3, 3))
    torch.testing.assert_close(found, module(x).float().expand(2, 3))
    with pytest.raises(epiecon.InputError, match="must hold k, s, i"):
        module(x[:, :2])


@pytest.mark.slow
def test_a_declared_network_has_the_slope_and_curvature_of_its_closed_form(example):
    solution = epiecon.train(example("stochastic_ak.py:StochasticAK")).solution
    w, level = np.array([1.5, 4, 9]), 0.06375**-2  # V = -level / w
    x = as_tensor({"w": w}, ["w"])
    assert_agrees_with_predict(exported(solution.module, x), solution, {"w": w})
    (slope,) = torch.autograd.grad(solution.module(x).sum(), x, create_graph=True)
    np.testing.assert_allclose(slope.detach()[:, 0], level / w**2, rtol=1e-3)
    np.testing.assert_allclose(
        torch.autograd.grad(slope.sum(), x)[0][:, 0], -2 * level / w**3, 1e-2
    )


@pytest.mark.parametrize(
    ("name", "state", "slope"),
    [
        pytest.param(
            "ramsey.py:Ramsey", "k", lambda k: (0.375 * k**0.3) ** -4, marks=pytest.mark.slow
        ),
        ("stochastic_ak.py:StochasticAK", "w", lambda w: (0.06375 * w) ** -2),
    ],
    ids=["paths", "grid"],
)
def test_a_classical_solution_has_the_slope_of_its_closed_form(example, name, state, slope):
    solution, states = epiecon.solve(example(name), {"check_paths": 1}).solution, {state: [2, 4, 9]}
    x = as_tensor(states, [state])
    assert_agrees_with_predict(exported(solution.module, x), solution, states)
    (found,) = torch.autograd.grad(solution.module(x).sum(), x, create_graph=True)
    torch.testing.assert_close(found, slope(x), rtol=2e-3, atol=0)
    with pytest.raises(epiecon.InputError, match="first derivatives only"):
        torch.autograd.grad(found.sum(), x)
