"""A wide layer of Chebyshev products, whose weights are linear and so come from Newton steps.

Where the value is smooth in a few coordinates, it gains a digit for each hundred terms or so. Each
coordinate gets degrees in proportion to its range.
"""

import heapq
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.polynomial.chebyshev import chebder, chebpts1, chebvander
from torch import Tensor

from epiecon.hjb.network import Layers
from epiecon.model.equations import MAX_POLYNOMIAL_INPUTS
from epiecon.numerics.arrays import Floats

MARGIN = 0.01
"""The share by which the box is wider than the points, on each side."""
EDGE = 1 - 1e-7
MAX_DEGREE, MOST_IN_PRODUCTS = 40, MAX_POLYNOMIAL_INPUTS


def chebyshev(z: Tensor, degrees: int) -> Tensor:
    """The last axis of z spreads over the degrees. Beyond ±1 they go on in straight lines."""
    inside, degree = z.clamp(-EDGE, EDGE), torch.arange(degrees, dtype=z.dtype, device=z.device)
    angle = inside.acos()
    slopes = degree * torch.sin(angle.detach() * degree) / angle.detach().sin()
    return torch.cos(angle * degree) + (z - inside) * slopes


def chebyshev_derivatives(z: Tensor, degrees: int, orders: int) -> Tensor:
    """A first axis for the polynomials and their derivatives, and a last one for the degrees."""
    inside = z.clamp(-EDGE, EDGE)
    terms = torch.from_numpy(chebvander(inside.numpy(), degrees - 1))
    found = z.new_empty(orders, *z.shape, degrees)
    for order, change in zip(found, _differentiating(degrees), strict=False):
        torch.mm(terms.flatten(0, -2), change, out=order.view(-1, degrees))
    found[0].addcmul_((z - inside)[..., None], found[1])
    found[2:] *= (z == inside)[..., None]
    return found


def _differentiating(degrees: int) -> Tensor:
    """From a series' coefficients to its own and to those of its first two derivatives."""
    once = chebder(np.eye(degrees + 1, degrees))
    return torch.from_numpy(np.stack([np.eye(degrees), once, once @ once]))


class Polynomial(torch.nn.Module):
    """It offers the optimiser what a `Perceptron` does, and stays on the CPU in doubles."""

    def __init__(self, count: int) -> None:
        """Of so many coordinates. It has no terms until `reshape` gives it some."""
        super().__init__()
        self.count, self.alone = count, False
        """`alone` while the network has yet to take part."""
        self.box = torch.tensor([[-1.0], [1.0]], dtype=torch.float64).repeat(1, count)
        self._adopt(torch.zeros(0, count, dtype=torch.long), self.box.new_zeros(0))

    def forward(self, coordinates: Tensor, weights: Tensor | None = None) -> Tensor:
        """Terms that differ only in the last coordinate are summed by one matrix product."""
        weights = (self.weights if weights is None else weights).to(coordinates)
        *first, last = chebyshev(self.scaled(coordinates)[:, :, None], self.degrees).unbind(1)
        table = weights.new_zeros(self.degrees, len(self._stems))
        total = last @ table.index_put((self.exponents[:, -1], self._stem_of), weights)
        for factor, picker in zip(first, self._pickers, strict=True):
            total = total * (factor @ picker)
        return total.sum(1)

    def linearised(self, coordinates: Tensor) -> Tensor:
        """Right in its value and first derivatives alone, which autograd then finds far sooner."""
        fixed = coordinates.detach()
        z = self.scaled(fixed).T.contiguous()
        inside = z.clamp(-EDGE, EDGE)
        terms, twice = [torch.ones_like(z), inside], 2 * inside
        while len(terms) < self.degrees:
            terms.append((twice * terms[-1]).sub_(terms[-2]))
        levels = torch.stack(terms[: self.degrees], 1)
        slopes = self._slopes @ levels
        levels.addcmul_((z - inside)[:, None], slopes)
        table = fixed.new_zeros(len(self._stems), self.degrees)
        table[self._stem_of, self.exponents[:, -1]] = self.weights.to(fixed)
        height, gradient = table @ levels[-1], [table @ slopes[-1]]
        for axis, picker in reversed([*enumerate(self._pickers)]):
            level = picker.T @ levels[axis]
            gradient = [(picker.T @ slopes[axis]).mul_(height), *(g.mul_(level) for g in gradient)]
            height.mul_(level)
        slope = torch.stack([g.sum(0) for g in gradient], 1) * (2 / self.box.diff(dim=0))
        return height.sum(0) + ((coordinates - fixed) * slope).sum(1)

    def scaled(self, coordinates: Tensor) -> Tensor:
        return (coordinates - self.box.mean(0)) * (2 / self.box.diff(dim=0))

    def reshape(self, coordinates: Tensor, terms: int) -> None:
        """Take a box around these points and so many terms, and stay nearly the same function."""
        coordinates = coordinates[coordinates.isfinite().all(1)]
        low, high = coordinates.aminmax(dim=0)
        room = MARGIN * (high - low).where(high > low, 1)
        box = torch.stack([low - room, high + room])
        # A discrete state cannot tell apart more degrees than it has values.
        limits = [min(len(column.unique()) - 1, MAX_DEGREE) for column in coordinates.T]
        exponents = self._chosen((1 / room).tolist(), limits, terms)
        changes = []
        for axis, size in enumerate(exponents.max(0) + 1):
            nodes = chebpts1(2 * max(size, self.degrees))
            places = torch.lerp(box[:1], box[1:], torch.from_numpy(nodes[:, None] + 1) / 2)
            old = chebyshev(self.scaled(places)[:, axis, None], self.degrees).numpy()
            changes.append(np.linalg.lstsq(chebvander(nodes, size - 1), old, rcond=None)[0])
        heights = self(coordinates) if terms < self.size() else None
        self.box, weights = box, self._carried(changes, exponents)
        self._adopt(torch.from_numpy(exponents), torch.from_numpy(weights))
        if heights is not None:  # High terms may cancel low ones wherever there are points.
            factors = chebyshev(self.scaled(coordinates)[:, :, None], self.degrees).unbind(1)
            design = math.prod(f[:, d] for f, d in zip(factors, exponents.T, strict=True))
            self.assign(
                torch.from_numpy(
                    np.linalg.lstsq(np.asarray(design), heights.numpy(), rcond=1e-9)[0]
                )
            )

    def fewest_terms(self) -> int:
        """With more beside it, the network would chase the ripples that they leave."""
        return min(math.comb(self.count + 8, 8), 100)

    def most_terms(self) -> int:
        return (MAX_DEGREE + 1) ** self.count

    def next_terms(self) -> int:
        terms = self.size() or self.fewest_terms()
        return terms + round(16 * terms**0.5)

    def clear(self) -> None:
        self._adopt(self.exponents[:0], self.weights[:0])

    def size(self) -> int:
        return len(self.weights)

    def layers(self) -> Layers:
        return [self.weights]

    def flat(self) -> Tensor:
        return self.weights

    def unflatten(self, weights: Tensor) -> Layers:
        return [weights]

    def assign(self, weights: Tensor) -> None:
        self.weights = self.own(weights.detach().clone())

    def own(self, tensor: Tensor) -> Tensor:
        return tensor.to(self.weights)

    def get_extra_state(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("box", "exponents", "weights", "alone")}

    def set_extra_state(self, state: dict[str, Any]) -> None:
        self.box, self.alone = state["box"], state["alone"]
        self._adopt(state["exponents"], state["weights"])

    def _load_from_state_dict(self, state_dict: Any, prefix: str, *rest: Any) -> None:
        """A checkpoint of format 1 has no polynomial."""
        state_dict.setdefault(f"{prefix}_extra_state", Polynomial(self.count).get_extra_state())
        super()._load_from_state_dict(state_dict, prefix, *rest)

    def _adopt(self, exponents: Tensor, weights: Tensor) -> None:
        self.exponents, self.weights = exponents, weights
        self.degrees = int(exponents.numpy().max(initial=0)) + 1
        self._stems, stem_of = np.unique(exponents[:, :-1].numpy(), axis=0, return_inverse=True)
        self._stem_of, identity = torch.from_numpy(stem_of.ravel()), np.eye(self.degrees)
        self._slopes = _differentiating(self.degrees)[1].T.contiguous()
        self._pickers = [torch.from_numpy(identity[:, degrees]) for degrees in self._stems.T]

    def _carried(self, changes: list[Floats], exponents: np.ndarray) -> Floats:
        """The weights of other terms, given each coordinate's change from old degrees to new."""
        table = np.zeros(self.exponents.numpy().max(0, initial=0) + 1)
        table[tuple(self.exponents.T)] = self.weights
        for change in changes:
            table = np.tensordot(table, change[:, : len(table)], (0, 1))
        return table[tuple(exponents.T)]

    def _chosen(self, costs: list[float], limits: list[int], count: int) -> np.ndarray:
        """Rows of degrees, with the least total cost first."""
        found: list[tuple[int, ...]] = []
        waiting = [(0.0, (0,) * len(costs), 0)]
        while waiting and len(found) < count:
            cost, degrees, first = heapq.heappop(waiting)
            found.append(degrees)
            for axis in self._raisable(degrees, first):
                if degrees[axis] < limits[axis]:
                    raised = (*degrees[:axis], degrees[axis] + 1, *degrees[axis + 1 :])
                    heapq.heappush(waiting, (cost + costs[axis], raised, axis))
        return np.array(found)

    def _raisable(self, degrees: tuple[int, ...], last: int) -> Sequence[int]:
        return range(last, self.count)


class Additive(Polynomial):
    """A sum of polynomials of one coordinate each, for more coordinates than products allow."""

    def forward(self, coordinates: Tensor, weights: Tensor | None = None) -> Tensor:
        """Autograd sees a parabola through each point, and so passes over no degrees."""
        table = self.table((self.weights if weights is None else weights).to(coordinates))
        z = self.scaled(coordinates)
        inside = z.detach().clamp(-EDGE, EDGE)
        series = _differentiating(self.degrees).to(z) @ table.view(self.count, -1).T
        *higher, lowest = series[:, :, None].flip(1).unbind(1)
        later = last = z.new_zeros(())
        for coefficients in higher:  # Clenshaw's recurrence
            later, last = torch.addcmul(coefficients - last, inside, later, value=2), later
        height, slope, bend = torch.addcmul(lowest - last, inside, later)
        gap = z - inside
        return (height + gap * (slope + gap * bend * (gap == 0) / 2)).sum(1)

    def linearised(self, coordinates: Tensor) -> Tensor:
        return self(coordinates)

    @property
    def places(self) -> Tensor:
        """Of the terms, in a flat table of coordinates by degrees."""
        degree, axis = self.exponents.max(1)
        return axis * self.degrees + degree

    def table(self, weights: Tensor) -> Tensor:
        return weights.new_zeros(self.count * self.degrees).index_put((self.places,), weights)

    def fewest_terms(self) -> int:
        """A mixture's range grows as the root of the count. With too few degrees for it, the
        first policy ripples, and policy iteration never recovers."""
        return 1 + (7 + math.isqrt(self.count)) * self.count

    def most_terms(self) -> int:
        return 1 + MAX_DEGREE * self.count

    def next_terms(self) -> int:
        return self.size() + 6 * self.count if self.size() else self.fewest_terms()

    def _carried(self, changes: list[Floats], exponents: np.ndarray) -> Floats:
        old = self.table(self.weights).view(self.count, -1).numpy()
        new = [change @ row for change, row in zip(changes, old, strict=True)]
        own = [new[row.argmax()][row.max()] for row in exponents[1:]]
        return np.array([sum(row[0] for row in new), *own])

    def _raisable(self, degrees: tuple[int, ...], last: int) -> Sequence[int]:
        return [last] if any(degrees) else range(self.count)


def polynomial_in(count: int) -> Polynomial:
    return Polynomial(count) if count <= MOST_IN_PRODUCTS else Additive(count)
