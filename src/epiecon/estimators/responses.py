"""What a model expects of the outcome, as a function of its linear indices."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from epiecon.estimators.families import Family, Logit, TruncatedPoisson

OVERALL = "overall"


class Expected(NamedTuple):
    value: np.ndarray
    slopes: list[np.ndarray]
    """With respect to each index."""


Response = Callable[[Sequence[np.ndarray]], dict[str, Expected]]


@dataclass(frozen=True)
class Mean:
    family: Family | None = None
    """Without one, the model is linear."""

    def __call__(self, indices: Sequence[np.ndarray]) -> dict[str, Expected]:
        (index,) = indices
        if self.family is None:
            return {OVERALL: Expected(index, [np.ones(len(index))])}
        return {OVERALL: Expected(self.family.mean(index), [self.family.slope(index)])}


@dataclass(frozen=True)
class Ratios:
    """A likelihood that conditions on its groups gives no level, only odds or rates within them."""

    names: tuple[str, ...] = ("ratio",)

    def __call__(self, indices: Sequence[np.ndarray]) -> dict[str, Expected]:
        with np.errstate(over="ignore"):
            ratios = dict(zip(self.names, np.exp(indices), strict=True))
        return {
            name: Expected(ratio, [ratio * (other == name) for other in ratios])
            for name, ratio in ratios.items()
        }


class HurdleMeans:
    """Of the log odds of any count, and the log rate of a positive one."""

    def __call__(self, indices: Sequence[np.ndarray]) -> dict[str, Expected]:
        (odds, rate), chance, count = indices, Logit(), TruncatedPoisson()
        zero = np.zeros(len(odds))
        return _both_margins(
            Expected(chance.mean(odds), [chance.slope(odds), zero]),
            Expected(count.mean(rate), [zero, count.slope(rate)]),
        )


class InflatedMeans:
    """Of log μ, the log odds of an excess zero, and log θ."""

    def __call__(self, indices: Sequence[np.ndarray]) -> dict[str, Expected]:
        log_mean, odds, log_theta = indices
        mean, theta, active = Family().mean(log_mean), np.exp(log_theta), expit(-odds)
        log_none = -theta * np.log1p(mean / theta)
        some, none = -np.expm1(log_none), np.exp(log_none)
        by_mean = none * theta * mean / (mean + theta)
        by_theta = -none * log_none - by_mean
        size = mean / some
        return _both_margins(
            Expected(
                active * some, [active * by_mean, -active * expit(odds) * some, active * by_theta]
            ),
            Expected(size, [size * (1 - by_mean / some), 0 * size, -size * by_theta / some]),
        )


def _both_margins(chance: Expected, size: Expected) -> dict[str, Expected]:
    """The mean is the chance of any count times the mean of a positive one."""
    slopes = zip(chance.slopes, size.slopes, strict=True)
    mean = Expected(
        chance.value * size.value, [a * size.value + chance.value * b for a, b in slopes]
    )
    return {OVERALL: mean, "extensive": chance, "intensive": size}
