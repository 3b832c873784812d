"""Each hospital's daily hazard of death, for a patient of average risk."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from epiecon.estimators.result import Estimate


@dataclass(frozen=True)
class Hazards:
    """Arrays of hospitals by days, from day 1."""

    at_risk: np.ndarray
    deaths: np.ndarray
    exposure: np.ndarray
    """The sum of the relative risks of the patients at risk."""
    exposure_gradient: np.ndarray
    """In the patients' coefficients, which are the last axis."""
    vcov: np.ndarray
    """Of those coefficients."""

    @classmethod
    def tabulate(
        cls,
        hospitals: np.ndarray,
        days: np.ndarray,
        died: np.ndarray,
        columns: np.ndarray,
        cox: Estimate,
        horizon: int,
    ) -> "Hazards":
        index = columns @ cox.coef.to_numpy()
        risks = np.exp(index - index.max())
        risks /= risks.mean()
        shape = (int(hospitals.max()) + 1, horizon + 1)
        cells = np.ravel_multi_index(
            (hospitals, np.minimum(days, horizon + 1).astype(int) - 1), shape
        )

        def leaving(values: np.ndarray) -> np.ndarray:
            return np.bincount(cells, values, shape[0] * shape[1]).reshape(shape)

        def staying(leavers: np.ndarray) -> np.ndarray:
            return leavers[:, ::-1].cumsum(axis=1)[:, :0:-1]

        deaths, exposure = leaving(died)[:, :-1], staying(leaving(risks))
        spread = sparse.csc_array(
            (risks, cells, np.arange(len(cells) + 1)), (np.prod(shape), len(cells))
        )
        sums = staying((spread @ columns).reshape(*shape, -1))
        gradient = sums - exposure[..., None] * (risks @ columns / len(risks))
        return cls(
            staying(leaving(np.ones(len(days)))), deaths, exposure, gradient, cox.vcov.to_numpy()
        )

    @property
    def hazard(self) -> np.ndarray:
        """Breslow's estimator."""
        return self.deaths / np.where(self.deaths > 0, self.exposure, 1.0)

    @property
    def gradient(self) -> np.ndarray:
        """Of each hazard in the patients' coefficients."""
        safe = np.where(self.exposure > 0, self.exposure, 1.0)
        return -(self.hazard / safe)[..., None] * self.exposure_gradient

    @property
    def variance(self) -> np.ndarray:
        """Of each hazard, given the coefficients."""
        return self.hazard**2 / np.maximum(self.deaths, 1)
