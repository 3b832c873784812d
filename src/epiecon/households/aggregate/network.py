"""The rule in the shapes that Lightning trains, checkpoints save and autograd differentiates."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from epiecon.hjb.polynomial import Polynomial
from epiecon.hjb.settings import NetworkSettings
from epiecon.hjb.value import ValueFunction
from epiecon.households.aggregate.config import AggregateConfig
from epiecon.households.aggregate.history import Dynamics
from epiecon.households.aggregate.master import fit_anew
from epiecon.households.aggregate.model import RiskyEconomy
from epiecon.households.aggregate.rule import Rule
from epiecon.households.aggregate.sampling import States, explore
from epiecon.households.aggregate.storing import packed, unpacked
from epiecon.numerics.arrays import Floats


class WideLayer(torch.nn.Module):
    """One layer of product units, with an output for each cell of the wealth grid."""

    rule: Rule
    inputs, activations = 0, ()
    """Of a perceptron, whose tangents take memory."""

    def __init__(self, config: AggregateConfig, economy: RiskyEconomy) -> None:
        super().__init__()
        self.config, self.economy, self.max_width = config, economy, config.network.width
        self.width = min(config.network.start_width, self.max_width)
        self.weights = torch.nn.Parameter(torch.zeros(0, dtype=torch.float64))

    def assign(self, rule: Rule) -> None:
        self.rule, self.weights.data = rule, torch.from_numpy(rule.weights)

    def layers(self) -> list[Tensor]:
        return [self.weights]

    def size(self, width: int | None = None) -> int:
        """The weights of one output."""
        return width or self.width

    def widen(self, width: int) -> None:
        """It takes effect at the next step."""
        self.width = min(width, self.max_width)

    def get_extra_state(self) -> dict[str, Any]:
        return {"width": self.width, "rule": packed(self.rule)}

    def set_extra_state(self, state: dict[str, Any]) -> None:
        self.width = state["width"]
        self.rule = unpacked(state["rule"], self.weights.detach().numpy(), self.economy)

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *others: Any) -> None:
        """The grid and the units are chosen in training, so the weights bring their own shape."""
        self.weights.data = torch.empty_like(state[f"{prefix}weights"])
        super()._load_from_state_dict(state, prefix, *others)


class AggregateStates:
    """What the training loop asks of a problem. A point is a shock and a whole distribution."""

    stochastic = False

    def __init__(self, outbreaks: Sequence[Floats]) -> None:
        self.outbreaks = outbreaks

    def sample(self, count: int, rng: np.random.Generator, value: "MasterValue") -> Tensor:
        rule = value.network.rule
        z, masses = explore(Dynamics(rule.stage, rule.value), count, rng, self.outbreaks)
        return torch.from_numpy(np.column_stack([z, masses.reshape(count, -1)]))

    def start_round(self, value: "MasterValue", step: int) -> None:
        """Nothing moves between rounds but the network."""

    def conditions(self, points: Tensor, step: int, penalised: bool) -> Tensor:
        return points

    def mode(self, x: Tensor) -> Tensor:
        return x[:, -1].detach().round().long()


class MasterValue(ValueFunction):
    """The value at rows of the aggregate state's named inputs, wealth and the household's state."""

    network: Any

    def __init__(self, problem: Any, states: int, network: WideLayer) -> None:
        torch.nn.Module.__init__(self)
        self.problem, self.states, self.network = problem, states, network
        self.settings, self.polynomial = NetworkSettings(polynomial=0), Polynomial(0)

    def forward(self, x: Tensor, layers: list[Tensor] | None = None, once: bool = False) -> Tensor:
        """In every state, with the further moments at zero."""
        rule = self.network.rule
        before = 0 if rule.stage.risk.reversion else 1
        after = len(rule.names) - before - (x.shape[1] - 2)
        return self.at(torch.nn.functional.pad(x[:, :-2], (before, after)), x[:, -2], layers)

    def at(self, levels: Tensor, a: Tensor, layers: list[Tensor] | None = None) -> Tensor:
        """A cubic through the stationary limit and its slopes, plus what the network adds."""
        rule: Rule = self.network.rule
        stage, moments, (weights,) = rule.stage, rule.moments, layers or self.network.layers()
        logged, levels = torch.tensor(moments.logged), levels - a.new_tensor(rule.offset)
        raw = torch.where(logged, torch.where(logged, levels, 1.0).log(), levels)
        hidden = rule.units((raw - a.new_tensor(moments.centre)) / a.new_tensor(moments.spread))

        wealth, base = a.new_tensor(stage.wealth), a.new_tensor(stage.limit.value)
        slope = a.new_tensor(stage.economy.marginal_utility(stage.limit.consumption))
        left = torch.bucketize(a.detach().contiguous(), wealth[1:-1], right=True)
        gap = (wealth[left + 1] - wealth[left])[:, None]
        share = (a - wealth[left])[:, None] / gap
        table = weights.reshape(len(weights), *base.shape).transpose(0, 1)
        low, high = (base[n] + (hidden[:, :, None] * table[n]).sum(1) for n in (left, left + 1))
        rise, within = base[left + 1] - base[left], share.clamp(max=1)
        bend = (1 - within) * (gap * slope[left] - rise) - within * (gap * slope[left + 1] - rise)
        return low + share * (high - low) + within * (1 - within) * bend


class Newton(torch.optim.Optimizer):
    """A step solves the master equation at the closure's points."""

    def __init__(self, weights: Sequence[Tensor]) -> None:
        super().__init__(weights, {"damping": 0.0})

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        assert closure is not None
        value, points, *_ = closure()
        layer, points = value.network, points.numpy()
        stage, further = layer.rule.stage, layer.config.network.moments
        masses = np.ascontiguousarray(points[:, 1:]).reshape(-1, *stage.unit.shape)
        fit = fit_anew(stage, layer.rule.value, States(points[:, 0], masses), further, layer.width)
        layer.assign(fit.rule)
        self.param_groups[0].update(loss=fit.loss, damping=stage.slow_rate)
        return fit.loss
