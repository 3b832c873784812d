"""What surrounds the network: its inputs, the baseline it corrects, and how the value grows."""

from typing import Any, Literal

import numpy as np
import torch
from scipy.optimize import least_squares
from scipy.special import logsumexp
from torch import Tensor

from epiecon.hjb.declared.baseline import Shape
from epiecon.hjb.polynomial import MOST_IN_PRODUCTS
from epiecon.model.hamiltonian import Hamiltonian, Outlook
from epiecon.model.poles import terminal_limits
from epiecon.numerics.arrays import Floats
from epiecon.numerics.autograd import derivative

Wall = tuple[int, float, int]
"""A column, a level, and the direction back inside."""
Arguments = Literal["own", "states", "terminal", "ridges"] | None

WIDE, VERY_WIDE = 0.5, 1.5
"""Half the logarithm of a range from which a state enters in level, and by its square root."""
LAYER = 0.01
"""The share of the range within which the value may bend next to a limit."""
POLE_REACH = 3.0
"""A pole of the terminal pay-off matters within so many ranges of the domain."""
OUTGROWN = 3.0
FAMILY_RANGE = 0.6
"""That of a parameter among the polynomial's coordinates."""
KNEE = 2.0
"""A mixture of many states reaches far, but only within this distance does it need fine detail."""
TOO_MANY = (
    "The network was trained without a polynomial, which is slower. With the family's parameters "
    "it would have {} arguments, and the most is {}."
)


class Form:
    """The number of inputs follows from the declaration alone."""

    def __init__(self, choice: Hamiltonian, x: Tensor) -> None:
        """`x` holds a few states of the domain."""
        self.equations, self.space = choice.equations, choice.space
        space = self.space
        self.near_walls = [w for w in space.walls if w[1] in (space.low[w[0]], space.high[w[0]])]
        self.binding = [wall for wall in self.near_walls if _can_bind(choice, x, wall)]
        """The limits at the domain's edge that some control would cross."""
        self.poles = self._find_poles() if space.horizon else []
        self.shape = Shape.flat(space.from_cube(torch.full((1, space.size), 0.5).double())[0])
        self.terms = x.new_zeros(0, 1 + int(space.logged.sum()) + len(self.poles))
        """The value grows as a sum of powers of the states: a log level and the powers, by row."""
        self.ridges = torch.eye(len(space.moving), dtype=x.dtype)
        """Rows of directions in the coordinates, along which the model's curvature varies."""
        self.separable = False
        """Whether it was found to be a sum of functions along those."""
        self.knee = KNEE
        self.arguments = self._choose_arguments()
        self.notes: list[str] = []
        if (
            self.arguments != "ridges"
            and (count := self.coordinates(x).shape[1]) > MOST_IN_PRODUCTS
        ):
            self.arguments, self.notes = None, [TOO_MANY.format(count, MOST_IN_PRODUCTS)]

    def state(self) -> dict[str, Any]:
        found = {"shape": self.shape.parts(), "terms": self.terms}
        return found | {"ridges": self.ridges, "knee": self.knee}

    def restore(self, state: dict[str, Any]) -> None:
        self.shape, self.terms = Shape(**state["shape"]), state.get("terms", self.terms[:0])
        self.ridges, self.knee = state.get("ridges", self.ridges), state.get("knee", 0.0)

    def features(self, x: Tensor) -> Tensor:
        if self.equations.has("network_inputs"):
            return self.equations.network_inputs(x)
        space, z = self.space, self.space.coordinates(x)
        wide, very_wide = (space.logged & (space.half > least) for least in (WIDE, VERY_WIDE))
        parts = [z[:, space.moving]]
        if wide.any():
            # Paths take such a state down for ever, and its logarithm would saturate every unit.
            parts = [torch.where(wide, (z / 2).asinh() * 2, z)[:, space.moving]]
            share = (x[:, wide] - space.min[wide]) / (space.high - space.min)[wide]
            parts.append(share.asinh())
            if very_wide.any():
                parts.append(share[:, very_wide[wide]].sqrt().asinh())
        parts.append(z[:, space.fixed])
        for column, levels in space.levels.items():
            parts.append((x[:, column, None] == levels[1:]).to(x.dtype))
        # Next to a limit that binds, the value bends like the distance to the power 3/2.
        for column, level, inward in self.binding:
            gap = inward * (x[:, column, None] - level) / (space.high - space.low)[column]
            gap = gap.where(gap >= 0, -gap) + 1e-14
            parts += [(gap / LAYER).log1p(), ((gap / LAYER) ** 1.5).log1p()]
        if space.horizon:
            parts += [self._rooms(x).log(), z[:, -1:], torch.log(1.1 - z[:, -1:])]
        return torch.cat(parts, 1)

    def coordinates(self, x: Tensor) -> Tensor:
        """The polynomial's arguments, of the kind that `arguments` names."""
        if self.arguments == "own" and not self.space.fixed:
            return self.equations.polynomial_inputs(x)
        space, z = self.space, self.space.coordinates(x)
        family = FAMILY_RANGE / 2 * z[:, space.fixed]
        left = [torch.log(1.01 - x[:, -1:] / space.horizon)] if space.horizon else []
        match self.arguments:
            case "own":
                return torch.cat([self.equations.polynomial_inputs(x), family], 1)
            case "states":  # Paths may go far, and the domain must not shrink to a corner.
                return torch.cat([4 * (z[:, : space.size - len(left)] / 2).asinh(), *left], 1)
            case "terminal":
                return torch.cat([self.baseline(x)[:, None], family, *left], 1)
            case "ridges":
                mixtures = z @ self.ridges.T
                return (mixtures / self.knee).asinh() if self.knee else mixtures
        return x[:, :0]

    def baseline(self, x: Tensor) -> Tensor:
        if not self.space.horizon:
            guessed = self.equations.has("value_guess")
            return self.equations.value_guess(x) if guessed else self.shape(x)
        last = torch.nn.functional.pad(x[:, :-1], (0, 1), value=self.space.horizon)
        for (column, level, inward), room in zip(self.poles, self._rooms(x).T, strict=True):
            last[:, column] = level + inward * room * (self.space.high - self.space.low)[column]
        return self.equations.terminal(last)

    def growth(self, x: Tensor) -> Tensor:
        """The size of the value here, beside its size in the middle of the domain."""
        if not len(self.terms):
            return self.shape.growth(x)
        return self.shape.growth(x) * (self._logs(x) @ self.terms.T).exp().sum(1)

    def grow_as_baseline(self, x: Tensor, slopes: Tensor) -> None:
        """By the one product of powers that fits these sizes of the baseline's gradient."""
        logs, target = self._logs(x), slopes.log() + self._rooms(x).log().sum(1)
        if logs.shape[1] > 1 and target.isfinite().all():
            fit = torch.linalg.lstsq(logs, target[:, None]).solution[:, 0]
            self.terms = torch.cat([-(logs[:, 1:] @ fit[1:]).mean(0, True), fit[1:]])[None]

    def grow_as_anchors(self, x: Tensor, slopes: Tensor) -> None:
        """Add two products of powers, if the value outgrows the baseline where paths go."""
        excess, inside = slopes / self.growth(x), self.space.contains(x)
        logs = self._logs(x).numpy()
        if logs.shape[1] == 1 or inside.all() or not inside.any():
            return
        if not excess[~inside].quantile(0.95) > OUTGROWN * excess[inside].max() > 0:
            return
        target = np.log1p((excess / excess[inside].mean()).numpy())

        def errors(flat: Floats) -> Floats:
            terms = np.vstack([np.zeros(logs.shape[1]), flat.reshape(2, -1)])
            return np.append(logsumexp(logs @ terms.T, 1) - target, 0.1 * flat)

        first = np.linalg.lstsq(logs, target, rcond=None)[0]
        tilt = 0.1 * (-1.0) ** np.arange(len(first))
        fit = least_squares(errors, np.append(first + tilt, first - tilt), max_nfev=50).x
        more = torch.from_numpy(np.vstack([0 * first, fit.reshape(2, -1)]))
        self.terms = more + self.terms.sum(0)

    @torch.enable_grad()
    def find_ridges(self, choice: Hamiltonian, x: Tensor, gradient: Tensor) -> None:
        """If the Hamiltonian is a sum of functions of orthogonal mixtures of the states, the
        differences of its curvature between points have those mixtures as their eigenvectors."""
        space, z = self.space, self.space.coordinates(x).requires_grad_()
        height = choice.flow(space.states(z), choice.start(x), Outlook(x[:, 0], gradient))
        bends = derivative(derivative(height, z, True), z)[:, space.moving][:, :, space.moving]
        change = (bends[::2] - bends[1::2]).sum(0).nan_to_num(0, 0, 0)
        ridges, size = torch.linalg.eigh(change)[1].T, bends.abs().max()
        crossed = (ridges @ bends @ ridges.T).triu(1).abs().max()
        self.separable = bool(crossed < 1e-6 * size and change.abs().max() > 1e-6 * size)
        self.ridges = ridges if self.separable else self.ridges

    def _choose_arguments(self) -> Arguments:
        has, space = self.equations.has, self.space
        few = space.size <= MOST_IN_PRODUCTS
        if has("polynomial_inputs"):
            return "own"
        # A few states with shocks have long tails, and a grid whose anchors suit the network.
        if self.binding or has("diffusion" if few else "network_inputs"):
            return None
        if few:
            return "states"
        if len(space.moving) == space.size:
            return "ridges"
        return "terminal" if has("terminal") and not self.poles else None

    def _logs(self, x: Tensor) -> Tensor:
        parts = [torch.ones_like(x[:, :1]), self.space.coordinates(x)[:, self.space.logged]]
        return torch.cat([*parts, self._rooms(x).log()], 1)

    def _rooms(self, x: Tensor) -> Tensor:
        """The distance from each pole, in ranges: true at the last date, and positive before it."""
        space, rooms = self.space, [x[:, :0]]
        for column, level, inward in self.poles:
            left = 1 - x[:, -1:] / space.high[-1]
            gap = inward * (x[:, column, None] - level) / (space.high - space.low)[column] + left
            rooms.append((gap + (gap**2 + left**2 + 1e-30).sqrt()) / 2 + 1e-15)
        return torch.cat(rooms, 1)

    def _find_poles(self) -> list[Wall]:
        """Where the terminal pay-off breaks down, though paths may pass before the last date."""
        space, (least, most) = self.space, terminal_limits(self.equations)
        reach = POLE_REACH * (space.high - space.low)
        sides = (least, space.min, space.low, 1), (most, space.max, space.high, -1)
        return [
            (column, float(poles[column]), inward)
            for column in space.moving
            for poles, limit, edge, inward in sides
            if limit[column].isinf() and (poles - edge)[column].abs() < reach[column]
        ]


def _can_bind(choice: Hamiltonian, x: Tensor, wall: Wall) -> bool:
    """Whether some control would carry the state past this limit."""
    (column, level, inward), x = wall, x.clone()
    x[:, column] = level
    (low, high), start = choice.equations.bounds(x), choice.start(x)
    ends = [low.where(low.isfinite(), -1e12), high.where(high.isfinite(), 1e12)]
    trials = [start, *ends]
    for alone in torch.eye(start.shape[1], dtype=torch.bool):
        trials += [end.where(alone, start) for end in ends]
    speed = choice.equations.drift(x.repeat(len(trials), 1), torch.cat(trials))[:, column]
    return bool((inward * speed < 0).any())
