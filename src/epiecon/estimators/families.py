"""The laws of an outcome given one linear index: its log odds, or the log of its rate."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, gammaln, log_expit, logit

_MAX_INDEX = 300.0


class Family:
    """Poisson's law. The others change what differs."""

    def side(self, outcome: np.ndarray) -> np.ndarray:
        """−1 where the outcome is the least that is possible, 1 where the greatest, and else 0."""
        return -1.0 * (outcome == 0)

    def rough_index(self, mean: np.ndarray) -> np.ndarray:
        """About the index at which this is the mean."""
        return np.log(mean)

    def mean(self, index: np.ndarray) -> np.ndarray:
        return np.exp(_bounded(index))

    def slope(self, index: np.ndarray) -> np.ndarray:
        """Of the mean."""
        return self.mean(index)

    def information(self, index: np.ndarray) -> np.ndarray:
        """The expected curvature of a row's log-likelihood."""
        return self.slope(index)

    def kernel(self, outcome: np.ndarray, index: np.ndarray) -> np.ndarray:
        """The part of each row's log-likelihood that moves with the index."""
        return outcome * index - np.exp(index)

    def constant(self, outcome: np.ndarray) -> np.ndarray:
        return -gammaln(outcome + 1)

    def derivatives(self, outcome: np.ndarray, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The slope of each row's log-likelihood, and its curvature as a positive number."""
        mean = self.mean(index)
        return outcome - mean, mean


class Logit(Family):
    """An outcome between 0 and 1 makes this Papke and Wooldridge's quasi-likelihood."""

    def side(self, outcome: np.ndarray) -> np.ndarray:
        return 1.0 * (outcome == 1) - (outcome == 0)

    def rough_index(self, mean: np.ndarray) -> np.ndarray:
        return logit(mean)

    def mean(self, index: np.ndarray) -> np.ndarray:
        return expit(_bounded(index))

    def slope(self, index: np.ndarray) -> np.ndarray:
        return self.mean(index) * self.mean(-index)

    def kernel(self, outcome: np.ndarray, index: np.ndarray) -> np.ndarray:
        return (outcome - (index > 0)) * index - np.log1p(np.exp(-np.abs(index)))

    def constant(self, outcome: np.ndarray) -> np.ndarray:
        return np.zeros(len(outcome))

    def derivatives(self, outcome: np.ndarray, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        success, failure = self.mean(index), self.mean(-index)
        return outcome * failure - (1 - outcome) * success, success * failure


class TruncatedPoisson(Family):
    """A Poisson count, given that it is positive."""

    def side(self, outcome: np.ndarray) -> np.ndarray:
        return -1.0 * (outcome == 1)

    def rough_index(self, mean: np.ndarray) -> np.ndarray:
        return np.log(mean - 1 / mean)

    def mean(self, index: np.ndarray) -> np.ndarray:
        return 1 + self._excess(index)

    def slope(self, index: np.ndarray) -> np.ndarray:
        excess, rate = self._excess(index), super().mean(index)
        # The difference would lose the 1 that remains of it at high rates.
        return (1 + excess) * np.where(rate > 40, 1.0, rate - excess)

    def kernel(self, outcome: np.ndarray, index: np.ndarray) -> np.ndarray:
        return (outcome - 1) * index - np.exp(index) + np.log1p(self._excess(index))

    def derivatives(self, outcome: np.ndarray, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return outcome - 1 - self._excess(index), self.slope(index)

    def _excess(self, index: np.ndarray) -> np.ndarray:
        """Of the mean over 1."""
        rate = super().mean(index)
        return np.where(rate < 1e-4, rate / 2 + rate**2 / 12, -rate / np.expm1(-rate) - 1)


@dataclass(frozen=True)
class NegativeBinomial(Family):
    """The variance is μ + μ²/θ."""

    theta: float

    def information(self, index: np.ndarray) -> np.ndarray:
        return self.theta * expit(self._gap(index))

    def kernel(self, outcome: np.ndarray, index: np.ndarray) -> np.ndarray:
        gap = index - np.log(self.theta)
        return self.theta * log_expit(-gap) + outcome * log_expit(gap)

    def constant(self, outcome: np.ndarray) -> np.ndarray:
        return gammaln(outcome + self.theta) - gammaln(self.theta) - gammaln(outcome + 1)

    def derivatives(self, outcome: np.ndarray, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        share, rest = expit(self._gap(index)), expit(-self._gap(index))
        return outcome * rest - self.theta * share, (outcome + self.theta) * share * rest

    def _gap(self, index: np.ndarray) -> np.ndarray:
        return _bounded(index) - np.log(self.theta)


def _bounded(index: np.ndarray) -> np.ndarray:
    return index.clip(-_MAX_INDEX, _MAX_INDEX)
