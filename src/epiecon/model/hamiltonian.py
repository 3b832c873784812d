"""A declared model's Hamiltonian, and the controls that maximise it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from epiecon.model.equations import Equations, within
from epiecon.model.maximise import maximise, scan
from epiecon.model.shocks import Shocks

REACH = 1e9
"""A control with no bound is sought within this multiple of its usual size."""
STIFFNESS = 1e9
"""Of the penalty that stops a state at its limit."""
SCANNED = 7


class Outlook(NamedTuple):
    """What a choice needs to know of the value function. Shocks that it lacks are left out."""

    value: Tensor
    gradient: Tensor
    hessian: Tensor | None = None
    """Where no control changes the shocks, its sum over their covariance will do."""
    after: Callable[[Tensor], Tensor] | None = None
    """The value where jumps lead, from (points, jumps, states) to (points, jumps)."""
    shift: Tensor | None = None
    """Added to that value."""

    def rows(self, index: Tensor) -> "Outlook":
        return Outlook(*(p[index] if isinstance(p, Tensor) else p for p in self))  # type: ignore[arg-type]


def flow(equations: Any, x: Tensor, u: Tensor, outlook: Outlook, recursive: bool = False) -> Tensor:
    """The pay-off and the expected change in value. A discrete state changes by jumps."""
    earned = equations.payoff(x, u, outlook.value) if recursive else equations.payoff(x, u)
    total = earned + (equations.drift(x, u) * outlook.gradient).sum(1)
    if outlook.hessian is not None and outlook.hessian.dim() == 1:
        total = total + outlook.hessian / 2
    elif outlook.hessian is not None:
        loadings = equations.diffusion(x, u)
        total = total + (outlook.hessian @ loadings * loadings).sum((1, 2)) / 2
    if outlook.after is not None:
        rates, ends = equations.jumps(x, u)
        after = outlook.after(ends) + (0 if outlook.shift is None else outlook.shift)
        total = total + (rates * (after - outlook.value[:, None])).sum(1)
    return total


class Hamiltonian(torch.nn.Module):
    usual: Tensor
    """The controls from which a search starts."""
    unit: Tensor
    """The size of each control."""

    def __init__(self, equations: Equations, x: Tensor) -> None:
        """`x` holds a few states, at which it is found out what the controls act on."""
        super().__init__()
        self.equations, self.space = equations, equations.space
        count = len(equations.choices.columns)
        self.register_buffer("usual", torch.full((count,), torch.nan, dtype=torch.float64))
        self.register_buffer("unit", torch.ones(count, dtype=torch.float64))
        self.reach = 1e30
        with torch.enable_grad():
            u = self.start(x).requires_grad_()
            self.steers_risk = (
                equations.has("diffusion") and equations.diffusion(x, u).requires_grad
            )
            self.steers_jumps = equations.has("jumps") and any(
                part.requires_grad for part in equations.jumps(x, u)
            )

    def learn_sizes(self, u: Tensor) -> None:
        self.usual = u.nanmedian(0).values
        size = u.abs().nanmean(0)
        self.unit = torch.where(size > 0, size, 1)

    def start(self, x: Tensor) -> Tensor:
        """Controls strictly within their bounds."""
        low, high = self.equations.bounds(x)
        inside = within(low, high, self.unit)
        return torch.where((low < self.usual) & (self.usual < high), self.usual, inside)

    def declared_sizes(self, x: Tensor, sizes: Tensor) -> Tensor:
        """With the size of a linked control's level at these states, in place of its share's."""
        sizes, linked = sizes.clone(), self.equations.links.columns
        sizes[linked] = self.equations.controls_at(x, self.start(x)).abs().nanmean(0)[linked]
        return sizes

    @torch.no_grad()
    def fixed_shocks(self, x: Tensor) -> Shocks | None:
        """The shocks, if there are some and no control changes them."""
        if self.steers_risk or not self.equations.has("diffusion"):
            return None
        return self.equations.diffusion_shocks(x.detach(), self.start(x.detach()))

    def forward(self, x: Tensor, u: Tensor, outlook: Outlook) -> Tensor:
        """Net of discounting, so that the HJB equation says that its maximum is zero."""
        return self.flow(x, u, outlook) - self.equations.discount(x) * outlook.value

    def flow(self, x: Tensor, u: Tensor, outlook: Outlook) -> Tensor:
        return flow(self.equations, x, u, outlook, self.equations.recursive)

    @torch.no_grad()
    def unconstrained(
        self,
        x: Tensor,
        outlook: Outlook,
        start: Tensor | None = None,
        search: bool = False,
        rough: bool = False,
    ) -> Tensor:
        """The best controls within their bounds. `search` is thorough, and uses no closed form."""
        low, high = self.equations.bounds(x)
        steered = self._steered(outlook)
        if self.equations.has("best_controls") and not search:
            given = self.equations.best_controls(x, outlook.gradient, steered.hessian)
            given = given.clamp(low, high)
            known = given.isfinite()
            if known.all():
                return given
            low, high = torch.where(known, given, low), torch.where(known, given, high)

        def objective(rows: Tensor, u: Tensor) -> Tensor:
            return self.flow(x[rows], u, steered.rows(rows))

        if start is None:
            start = self.start(x)
        elif (lost := self.runaway(start)).any():
            start = torch.where(lost, self.start(x), start)
        start, linked = start.clamp(low, high), bool(self.equations.links.names)
        if linked:  # The later controls show their worth only while the earlier leave them room.
            start = start.lerp(self.start(x), 0.02)
        start = scan(objective, start, low, high, 65 if search else SCANNED, backwards=linked)
        return maximise(objective, start, *self._within_reach(low, high), self.unit, rough)

    @torch.no_grad()
    def constrained(self, x: Tensor, outlook: Outlook, u: Tensor) -> Tensor:
        """Amend the controls that would carry a state past its limit."""
        if not self.space.walls or not (escaping := self.outflow(x, u).any(1)).any():
            return u
        x, outlook, u = x[escaping], self._steered(outlook).rows(escaping), u.clone()
        worth = (outlook.gradient * self.space.stretch(x)).norm(dim=1)
        speed = self.outflow(x, u[escaping]).sum(1)
        worth = worth + self.equations.payoff(x, u[escaping], outlook.value).abs() / self._pace(x)
        # Pay-off and gradient may both be zero at the limit, and it must hold all the same.
        other = self.flow(x, self.start(x), outlook) - self.flow(x, u[escaping], outlook)
        other = other.abs().nan_to_num(0, 0, 0) / self._pace(x)
        worth = torch.where(worth > 1e-6 * other, worth, other.where(other > 0, 1))
        weight = STIFFNESS * worth / (speed + self._pace(x)).clamp_max(1e3 * self._pace(x))

        def objective(rows: Tensor, u: Tensor) -> Tensor:
            penalty = weight[rows] * self.outflow(x[rows], u).square().sum(1)
            return self.flow(x[rows], u, outlook.rows(rows)) - penalty

        bounds = self._within_reach(*self.equations.bounds(x))
        u[escaping] = maximise(objective, u[escaping], *bounds, self.unit)
        return u

    def best(
        self, x: Tensor, outlook: Outlook, start: Tensor | None = None, search: bool = False
    ) -> Tensor:
        return self.constrained(x, outlook, self.unconstrained(x, outlook, start, search))

    def following_bounds(self, x: Tensor, u: Tensor) -> Tensor:
        """The same controls, but one at its bound moves with it as the states are varied."""
        low, high = self.equations.bounds(x)
        return torch.where(u <= low, low, torch.where(u >= high, high, u))

    def outflow(self, x: Tensor, u: Tensor) -> Tensor:
        """How fast each state that is on a limit moves past it: (points, limits)."""
        speed = self.equations.drift(x, u) / self.space.stretch(x)
        return torch.column_stack(
            [
                (-inward * speed[:, column]).relu() * (inward * (x[:, column] - level) <= 0)
                for column, level, inward in self.space.walls
            ]
        )

    def runaway(self, u: Tensor) -> Tensor:
        """True for a control whose Hamiltonian has no maximum."""
        return ~(u.abs() < 0.5 * self._farthest())

    def _pace(self, x: Tensor) -> Tensor:
        return self.equations.discount(x).abs() + 1 / (self.space.horizon or torch.inf)

    def _farthest(self) -> Tensor:
        return torch.where(self.usual.isnan(), self.reach, REACH * self.unit)

    def _within_reach(self, low: Tensor, high: Tensor) -> tuple[Tensor, Tensor]:
        far = self._farthest()
        return torch.where(low.isinf(), -far, low), torch.where(high.isinf(), far, high)

    def _steered(self, outlook: Outlook) -> Outlook:
        """Without the terms that no control changes."""
        return outlook._replace(
            hessian=outlook.hessian if self.steers_risk else None,
            after=outlook.after if self.steers_jumps else None,
        )
