"""Finding the state at which an equation returns NaN, when no policy can stay away from it."""

import numpy as np
import torch
from torch import Tensor

from epiecon.model.equations import Equations
from epiecon.model.hamiltonian import Hamiltonian
from epiecon.runs.errors import InputError

STATES, STARTS, STEPS, FORGOTTEN = 4096, 32, 300, 5.0
LEVELS = (1e-3, 0.1, 0.5, 0.9, 1 - 1e-3)
"""Of constant policies, as shares of each control's range."""


@torch.no_grad()
def require_defined_domain(hamiltonian: Hamiltonian) -> None:
    """At many states, whatever the controls."""
    equations = hamiltonian.equations
    x = equations.draw(STATES, np.random.default_rng(0), edges=0.1)
    for level in (None, *LEVELS):
        u = (
            hamiltonian.start(x)
            if level is None
            else _constant(hamiltonian, x, x.new_tensor(level))
        )
        lost = (
            equations.payoff(x, u) + equations.drift(x, u).sum(1) + equations.discount(x)
        ).isnan()
        if not lost.any():
            return
        x, u = x[lost], u[lost]
    raise InputError(
        f"In {equations.name}, {_culprit(equations, x[:1], u[:1])} is NaN at "
        f"{equations.space.describe(x[0])}, for every control that was tried."
    )


@torch.no_grad()
def require_defined_paths(hamiltonian: Hamiltonian) -> None:
    """For a solver that has failed. The equations are to blame if every constant policy, with the
    same shocks, leads from some state to one at which they are NaN.
    """
    equations, space, rng = hamiltonian.equations, hamiltonian.space, np.random.default_rng(0)
    x = equations.draw(STARTS, rng, edges=0.3).repeat(len(LEVELS), 1)
    level = torch.tensor(LEVELS, dtype=x.dtype).repeat_interleave(STARTS)[:, None]
    lost, faded = torch.zeros(len(x), dtype=torch.bool), x.new_zeros(len(x))
    for _ in range(STEPS):
        u = _constant(hamiltonian, x, level)
        stretch, rate = (
            space.stretch(x),
            equations.discount(x).abs() + 1 / (space.horizon or np.inf),
        )
        speed, noise = equations.drift(x, u) / stretch, x.new_zeros(*x.shape, 1)
        if equations.has("diffusion"):
            noise = equations.diffusion(x, u) / stretch[:, :, None]
        lost |= (equations.payoff(x, u) + speed.sum(1) + noise.sum((1, 2)) + rate).isnan()
        pace = rate + (speed.abs() + 3 * noise.square().sum(2)).amax(1)
        step = (0.1 / pace).where(~lost & (faded < FORGOTTEN), 0).nan_to_num(0)[:, None]
        shocks = torch.from_numpy(rng.standard_normal((STARTS, noise.shape[2], 1)))
        move = speed * step + (noise @ shocks.repeat(len(LEVELS), 1, 1))[:, :, 0] * step.sqrt()
        later = space.settled(space.states(space.coordinates(x) + move))
        going = (
            later.isfinite().all(1) & (step[:, 0] > 0) & (later[:, -1] <= (space.horizon or np.inf))
        )
        x, faded = later.where(going[:, None], x), faded + (rate * step[:, 0]).nan_to_num(0)
    for start in lost.view(len(LEVELS), -1).all(0).nonzero()[:1, 0].tolist():
        row = start + STARTS * (len(LEVELS) // 2)
        raise InputError(
            f"In {equations.name}, {_culprit(equations, x[[row]], u[[row]])} is NaN at "
            f"{space.describe(x[row])}, where paths go under every policy that was tried. Make it "
            "hold there, or give the state a min or max."
        )


def _constant(hamiltonian: Hamiltonian, x: Tensor, level: Tensor) -> Tensor:
    """A control with an open end takes multiples of its usual size."""
    (low, high), unit = hamiltonian.equations.bounds(x), hamiltonian.unit
    odds = unit * level / (1 - level)
    free = torch.where(high.isfinite(), high - odds, unit * torch.logit(level))
    return torch.where(
        low.isfinite(), torch.where(high.isfinite(), low.lerp(high, level), low + odds), free
    )


def _culprit(equations: Equations, x: Tensor, u: Tensor) -> str:
    for method in ("drift", "diffusion"):
        if equations.has(method):
            for column in getattr(equations, method)(x, u)[0].isnan().nonzero()[:1, 0]:
                return f"the {method} of '{equations.space.columns[column]}'"
    return "payoff" if equations.payoff(x, u).isnan() else "discount"
