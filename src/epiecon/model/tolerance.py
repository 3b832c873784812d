"""How accurate an answer must be."""

from dataclasses import dataclass, replace

import numpy as np
from pydantic import Field

from epiecon.numerics.arrays import Floats
from epiecon.runs.config import Section


class Tolerance(Section):
    value: float = Field(1e-4, gt=0)
    controls: float = Field(1e-3, gt=0)


@dataclass(frozen=True)
class Yardstick:
    """For rows of the value and the controls.

    An error is relative to the answer, or to its spread over the domain if that is larger.
    """

    tolerance: Tolerance
    spread: Floats
    share: float = 1.0
    """The part of the tolerance that may be used."""

    @property
    def limits(self) -> Floats:
        controls = [self.tolerance.controls] * (len(self.spread) - 1)
        return self.share * np.array([self.tolerance.value, *controls])

    def loosened(self, factor: float) -> "Yardstick":
        return replace(self, share=factor * self.share)

    def relative(self, errors: Floats, answers: Floats) -> Floats:
        return np.abs(errors) / np.maximum(np.abs(answers), self.spread)

    def allows(self, errors: Floats, answers: Floats) -> np.ndarray:
        return np.asarray((self.relative(errors, answers) <= self.limits).all(1))
