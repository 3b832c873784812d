"""Terms as columns of numbers."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product

import numpy as np
import pandas as pd

from epiecon.estimators.expressions import derivative
from epiecon.estimators.formula import Term, Variable
from epiecon.estimators.sample import Sample
from epiecon.estimators.syntax import Node
from epiecon.runs.errors import InputError, suggest
from epiecon.runs.memory import require_memory

INTERCEPT = "Intercept"
MAX_COLUMNS = 5000
_COPIES = 6

_Part = tuple[Variable, int | None]
"""A variable's numbers, or its dummy for one level."""


@dataclass(frozen=True)
class Layout:
    """How columns are made from variables, so that other rows get the same ones."""

    columns: Sequence[tuple[_Part, ...]] = ()
    """Each is a product; the intercept is that of nothing."""
    levels: Mapping[Variable, list[str]] = field(default_factory=dict)

    @property
    def variables(self) -> list[Variable]:
        return [*dict.fromkeys([*(v for parts in self.columns for v, _ in parts), *self.levels])]

    def values(self, sample: Sample) -> dict[Variable, np.ndarray]:
        """Numbers, or a factor's codes, with −1 for a level that is not in the layout."""
        values = {}
        for variable in self.variables:
            if variable in self.levels:
                codes, labels = sample.factor(variable.node)
                known = pd.Index(self.levels[variable]).get_indexer(labels)
                values[variable] = np.append(known, -1)[codes]
            else:
                values[variable] = sample.numbers(variable.node)
        return values

    def fill(self, values: Mapping[Variable, np.ndarray], rows: int) -> np.ndarray:
        matrix = np.ones((rows, len(self.columns)), order="F")
        for column, parts in zip(matrix.T, self.columns, strict=True):
            for variable, level in parts:
                column *= values[variable] if level is None else values[variable] == level
        return matrix

    def design(
        self, sample: Sample, values: Mapping[Variable, np.ndarray] | None = None
    ) -> "Design":
        names = [":".join(map(self._name, parts)) or INTERCEPT for parts in self.columns]
        origins = [tuple(variable for variable, _ in parts) for parts in self.columns]
        matrix = self.fill(self.values(sample) if values is None else values, len(sample))
        return Design(names, matrix, () in self.columns[:1], origins, self)

    def derivative(self, sample: Sample, along: Node) -> np.ndarray:
        """Of each column, by the product rule. The sample must have all its table's rows."""
        values, total = self.values(sample), np.zeros((len(sample), len(self.columns)))
        for variable in values:
            is_number = variable not in self.levels
            slope = derivative(variable.node, along, sample.table.frame) if is_number else None
            if slope is not None:
                holds = np.array([(variable, None) in parts for parts in self.columns])
                total[:, holds] += self.fill(values | {variable: slope}, len(sample))[:, holds]
        return total

    def _name(self, part: _Part) -> str:
        variable, level = part
        text = variable.node.text
        return text if level is None else f"{text}::{self.levels[variable][level]}"


@dataclass(frozen=True)
class Design:
    names: list[str]
    values: np.ndarray
    """Rows by columns. An intercept is the first column."""
    intercept: bool
    origins: list[Term]
    """The term of each column."""
    layout: Layout = Layout()


def build_design(
    sample: Sample, terms: Sequence[Term], *, intercept: bool, absorbed: bool = False
) -> Design:
    """With `absorbed`, groups stand in for the intercept, which then has no column."""
    intercept = intercept and not absorbed
    spanned = {frozenset(term) for term in terms}
    if intercept or absorbed:
        spanned.add(frozenset())
    values, levels = {}, {}
    for variable in dict.fromkeys(variable for term in terms for variable in term):
        if sample.is_factor(variable):
            values[variable], levels[variable] = sample.factor(variable.node)
        else:
            values[variable] = sample.numbers(variable.node)
    choices = []
    for term in terms:
        choices.append([_parts(v, levels.get(v), frozenset(term) - {v} in spanned) for v in term])
        if len(term) == 1 and term[0] in levels:
            spanned.add(frozenset())
    width = intercept + sum(math.prod(map(len, term)) for term in choices)
    advice = "Absorb a factor with many levels as a fixed effect, after the |."
    if levels:
        widest = max(levels, key=lambda variable: len(levels[variable]))
        advice = f"'{widest.node.text}' has {len(levels[widest]):,} levels. {advice}"
    if width > MAX_COLUMNS:
        raise InputError(
            f"The formula has {width:,} columns; the limit is {MAX_COLUMNS:,}. {advice}"
        )
    require_memory(8.0 * _COPIES * width * len(sample), f"A model with {width:,} columns", advice)
    columns = [*[()] * intercept, *(parts for term in choices for parts in product(*term))]
    return Layout(columns, levels).design(sample, values)


def _parts(variable: Variable, levels: list[str] | None, needs_reference: bool) -> list[_Part]:
    """As in R, a factor loses its first level if the rest of its term is in the model."""
    if levels is None:
        return [(variable, None)]
    omitted = variable.references(levels)
    # A lone level keeps its column, so that it is reported as collinear.
    if variable.omitted is None and needs_reference and len(levels) > 1:
        omitted = levels[:1]
    for level in omitted:
        if level not in levels:
            text, hint = variable.node.text, suggest(level, levels[:30])
            raise InputError(f"No usable row has the reference '{level}' of '{text}'. {hint}")
    return [(variable, code) for code, name in enumerate(levels) if name not in omitted]
