"""Solutions of the examples by other means. Each takes a table of states, and returns answers."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.linalg import solve_continuous_are
from scipy.sparse.linalg import spsolve


def ramsey(x):
    """The HJB equation gives the value from c = 0.375 k^0.3, since u'(c) is its slope."""
    c = 0.375 * x.k**0.3
    value = (c**-3 / -3 + c**-4 * (0.5 * x.k**0.3 - 0.05 * x.k - c)) / 0.01
    return pd.DataFrame({"value": value, "c": c})


def merton(x):
    return pd.DataFrame({"value": -(0.04125**-2) / x.a, "c": 0.04125 * x.a, "risky_share": 0.5})


def stochastic_ak(x):
    return pd.DataFrame({"value": -(0.06375**-2) / x.w, "c": 0.06375 * x.w})


def inventory(x):
    """V = −p·gap² − d, by the Riccati differential equation in the time that is left."""

    def rates(_, y):
        return [1 - y[0] ** 2 / 0.5 - (0.05 + 2 * 0.2) * y[0], 0.2**2 * y[0] - 0.05 * y[1]]

    found = solve_ivp(rates, (0, 2), [2, 0], "DOP853", dense_output=True, rtol=1e-12, atol=1e-14)
    p, d = found.sol(2 - x.t.to_numpy())
    return pd.DataFrame({"value": -p * x.gap**2 - d, "order": -p * x.gap / 0.5})


def sectors(x, scaling_risk=0.3):
    """V = −gap·P·gap − tr(ΣP)/ρ, by the algebraic Riccati equation."""
    gap, n = x.to_numpy(), x.shape[1]
    one = np.eye(n)
    motion = -0.5 * one + 0.3 * np.roll(one, 1, 0)
    costs = np.diag(np.linspace(0.5, 1.5, n)) + 1 / n**2
    p = solve_continuous_are(motion + (scaling_risk**2 - 0.1) / 2 * one, one, costs, one)
    value = -(gap @ p * gap).sum(1) - np.trace((0.2**2 * one + 0.1**2) @ p) / 0.1
    columns = ["value", *(f"stimulus{j + 1}" for j in range(n))]
    return pd.DataFrame(np.column_stack([value, -gap @ p]), columns=columns)


def borrowing(x):
    """Upwind differences on two quadratic grids, extrapolated to the limit."""
    return 2 * _upwind(x, 8000) - _upwind(x, 4000)


def _upwind(x, nodes):
    a = 8 * np.linspace(0, 1, nodes + 1) ** 2
    income, widths = np.array([[0.5], [1.0]]) + 0.02 * a, np.diff(a)
    value, size = -1 / (income + 0.03 * a) / 0.05, 2 * len(a)
    switching = sparse.kron([[-0.5, 0.5], [0.5, -0.5]], sparse.eye(len(a)))
    for _ in range(40):
        wanted = (np.diff(value) / widths) ** -0.5
        saving = np.pad((income[:, :-1] - wanted).clip(min=0), ((0, 0), (0, 1)))
        spending = np.pad((wanted - income[:, 1:]).clip(min=0), ((0, 0), (1, 0)))
        up, down = (
            (saving / np.append(widths, 1)).ravel(),
            (spending / np.append(1, widths)).ravel(),
        )
        moves = sparse.diags([down[1:], -up - down, up[:-1]], [-1, 0, 1]) + switching
        c = income - saving + spending
        system = (0.05 + 1e-3) * sparse.eye(size) - moves
        value = spsolve(system.tocsc(), (1e-3 * value - 1 / c).ravel()).reshape(2, -1)
    answers = {"value": value, "c": c}
    return pd.DataFrame(
        {
            n: np.where(x.y == 1, *(np.interp(x.a, a, row) for row in v[::-1]))
            for n, v in answers.items()
        }
    )


def states(solution, count=2000):
    """Spread evenly over the domain."""
    rng = np.random.default_rng(1)
    return pd.DataFrame(
        {
            name: rng.choice(ends, count) if name == "y" else rng.uniform(*ends, count)
            for name, ends in solution.domain.items()
        }
    )


def errors(solution, reference):
    """The worst of value and of controls, across the domain."""
    x = states(solution)
    return tuple(errors_at(solution, x.join(reference(x))).values())


def errors_at(solution, rows):
    """Against rows of states and answers: relative, or beside the spread where that is larger."""
    exact = rows.drop(columns=list(solution.domain))
    scale = exact.abs().clip(lower=exact.std().replace(0, 1), axis=1)
    found = solution.predict(rows[list(solution.domain)])[exact.columns]
    worst = ((found - exact).abs() / scale).max(skipna=False)
    return {"value": worst["value"], "controls": worst.drop("value").max(skipna=False)}
