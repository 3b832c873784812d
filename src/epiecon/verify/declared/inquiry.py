"""What a model's `own_checks` and `own_report` are given."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epiecon.model.equations import Equations
from epiecon.model.queries import encode
from epiecon.runs.checks import Check
from epiecon.verify.against_saddles import Measure
from epiecon.verify.declared import tables
from epiecon.verify.declared.findings import Method


@dataclass(frozen=True)
class Inquiry:
    tolerance: Mapping[str, float]
    """The config's, by key."""
    rng: np.random.Generator
    _equations: Equations
    _method: Method
    _measure: Measure

    def predict(self, states: Mapping[str, Any] | pd.DataFrame) -> pd.DataFrame:
        """The states, with the value and the controls. A family's parameters may be left out."""
        family = self._equations.family
        given = dict(zip(family.ranges, family.parameters, strict=True)) | dict(states.items())
        columns = np.broadcast_arrays(*map(np.atleast_1d, given.values()))
        frame = pd.DataFrame({name: c.ravel() for name, c in zip(given, columns, strict=True)})
        x = encode(self._equations, frame, lambda row: f"State {row + 1}")
        return tables.at(self._equations, x, self._method.answers(x))

    def compare(self, states: Mapping[str, Any], exact: Any, suffix: str) -> list[Check]:
        """A check of the value and of each control, against rows of them that are known."""
        found = self.predict(states)[tables.answer_names(self._equations)].to_numpy()
        exact, source = np.asarray(exact, float), "answers that the model knows"
        return self._measure.checks(found, exact.reshape(found.shape), source, suffix)
