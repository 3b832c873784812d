"""What the three ways of answering have in common: a network, optimal paths, and a grid."""

from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import pandas as pd
from torch import Tensor

from epiecon.hjb.subject import Simulation
from epiecon.model.equations import Equations
from epiecon.runs.checks import Check
from epiecon.verify.switching import Answers

NOT_GLOBAL = "global optimality was not examined"


@dataclass
class Findings:
    checks: list[Check] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    results: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    caveat: str = ""

    def add(self, other: "Findings") -> None:
        self.checks += other.checks
        self.notes += other.notes
        self.tables |= other.tables
        self.results |= other.results
        self.caveat = self.caveat or other.caveat


class Method(Protocol):
    title: str
    notes: list[str]
    """How the answers come about."""

    def answers(self, x: Tensor) -> Tensor:
        """Rows of the value and the controls."""

    def vetted(self, x: Tensor) -> tuple[Tensor, np.ndarray]:
        """The answers, and whether each one's own error estimate, if it has one, is too large."""

    def sketch(self, x: Tensor) -> Tensor:
        """Answers that are good enough for a figure."""

    def examine(self, first: Tensor, rng: np.random.Generator, deadline: float) -> Findings: ...

    def path(
        self, x: Tensor, length: float, rng: np.random.Generator, checked: bool
    ) -> Simulation: ...


def with_family_slopes(
    equations: Equations, answers: Answers, x: Tensor, gradient: Tensor
) -> Tensor:
    """A path has no price for a parameter, so those slopes come from differences."""
    for column, (low, high) in zip(equations.space.fixed, equations.family.ends, strict=True):
        up, down = x.clone(), x.clone()
        up[:, column] = (x[:, column] + (high - low) / 200).minimum(x[:, column].clamp_min(high))
        down[:, column] = (x[:, column] - (high - low) / 200).maximum(x[:, column].clamp_max(low))
        gradient[:, column] = (answers(up) - answers(down))[:, 0] / (up - down)[:, column]
    return gradient
