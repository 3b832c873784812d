"""What each estimator is asked, and what it hands back before errors are chosen."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from epiecon.estimators.equation import Equation
from epiecon.estimators.formula import Formula, Grouping, Terms
from epiecon.estimators.responses import Mean, Response
from epiecon.estimators.sample import Sample
from epiecon.estimators.syntax import Node
from epiecon.runs.checks import Check

if TYPE_CHECKING:
    from epiecon.estimators.baseline import Baseline

STEP_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Request:
    formula: Formula
    clusters: tuple[Grouping, ...] = ()
    robust: bool | None = None
    """None leaves the choice to the estimator."""
    weights: Node | None = None
    event: Node | None = None
    ties: str = "efron"
    inflate: Terms | None = None
    entry: Node | None = None

    def row_weights(self, sample: Sample) -> np.ndarray | None:
        return None if self.weights is None else sample.numbers(self.weights)


@dataclass(frozen=True)
class Fit:
    """A solution on the columns of a basis, which `transform` takes to the user's terms."""

    sample: Sample
    names: list[str]
    collinear: list[str]
    transform: np.ndarray
    solution: np.ndarray
    information: np.ndarray
    scores: Callable[[], np.ndarray]
    """One row for each independent observation. Only robust errors need them."""
    checks: Sequence[Check]
    statistics: Mapping[str, Any] = field(default_factory=dict)
    notes: Sequence[str] = ()
    units: np.ndarray | None = None
    """For each row of the sample, its row of the scores, if that is not the same."""
    residual_squares: float | None = None
    """Marks a linear model."""
    fitted: np.ndarray | None = None
    baseline: "Callable[[np.ndarray], Baseline] | None" = None
    """A function of the coefficients' covariance."""
    robust: bool = False
    """Whether the errors are robust unless the user chooses."""
    equations: Sequence[Equation] = ()
    response: Response = field(default_factory=Mean)

    def widened(self, sample: Sample, units: np.ndarray | None) -> "Fit":
        """The same fit on a larger sample, whose other rows or units have a score of 0."""
        own = np.searchsorted(sample.rows, self.sample.rows)
        own = own if units is None else np.unique(units[own])
        scores = np.zeros((len(sample) if units is None else units.max() + 1, len(self.solution)))
        scores[own] = self.scores()
        return replace(self, sample=sample, units=units, scores=lambda: scores)


def score_check(score: np.ndarray, transform: np.ndarray, information: np.ndarray) -> Check:
    """From the score in the user's terms, which the caller works out apart from its solver."""
    return step_check(np.linalg.solve(information, transform.T @ score))


def step_check(step: np.ndarray) -> Check:
    return Check(
        "score",
        float(np.linalg.norm(step)),
        STEP_TOLERANCE,
        "How far the linear index is from the optimum, by a score recomputed from the data",
        "The regressors may be nearly collinear: centre them, or drop one.",
    )


def effects_check(
    groups: Sequence[np.ndarray], residuals: np.ndarray, scale: np.ndarray
) -> list[Check]:
    """Residuals must sum to 0 in every group, next to the group's sum of `scale`."""
    if not groups:
        return []
    errors = [np.abs(np.bincount(g, residuals) / np.bincount(g, scale)).max() for g in groups]
    meaning = "The largest change in a fixed effect that its group's residuals call for"
    return [Check("fixed effects", np.max(errors), 1e-6, meaning, "Use coarser fixed effects.")]
