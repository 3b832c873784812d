"""Terms as columns of numbers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from epiecon.estimators.formula import Term, Variable
from epiecon.estimators.sample import Sample
from epiecon.runs.errors import InputError, suggest
from epiecon.runs.memory import require_memory

INTERCEPT = "Intercept"
MAX_COLUMNS = 5000
_COPIES = 6


@dataclass(frozen=True)
class Design:
    names: list[str]
    values: np.ndarray
    """Rows by columns. An intercept is the first column."""
    intercept: bool
    origins: list[Term]
    """The term of each column."""


@dataclass(frozen=True)
class _Coded:
    """A variable as its numbers, or as its codes and the levels that get a dummy."""

    values: np.ndarray
    columns: list[tuple[str, int | None]]

    def column(self, level: int | None) -> np.ndarray:
        return self.values if level is None else self.values == level


def build_design(
    sample: Sample, terms: Sequence[Term], *, intercept: bool, absorbed: bool = False
) -> Design:
    """With `absorbed`, groups stand in for the intercept, which then has no column."""
    intercept = intercept and not absorbed
    spanned = {frozenset(term) for term in terms}
    if intercept or absorbed:
        spanned.add(frozenset())
    coded = []
    for term in terms:
        coded.append([_code(sample, v, frozenset(term) - {v} in spanned) for v in term])
        if len(term) == 1 and sample.is_factor(term[0]):
            spanned.add(frozenset())
    sizes = [math.prod(len(variable.columns) for variable in term) for term in coded]
    width = intercept + sum(sizes)
    advice = "Absorb a factor with many levels as a fixed effect, after the |."
    if width > MAX_COLUMNS:
        raise InputError(
            f"The formula has {width:,} columns; the limit is {MAX_COLUMNS:,}. {advice}"
        )
    require_memory(8.0 * _COPIES * width * len(sample), f"A model with {width:,} columns", advice)
    values = np.ones((len(sample), width), order="F")
    names = [INTERCEPT] * intercept
    for variables in coded:
        for choice in product(*(variable.columns for variable in variables)):
            for variable, (_, level) in zip(variables, choice, strict=True):
                values[:, len(names)] *= variable.column(level)
            names.append(":".join(name for name, _ in choice))
    origins = [term for term, size in zip(terms, sizes, strict=True) for _ in range(size)]
    return Design(names, values, intercept, [()] * intercept + origins)


def _code(sample: Sample, variable: Variable, needs_reference: bool) -> _Coded:
    """As in R, a factor loses its first level if the rest of its term is in the model."""
    text = variable.node.text
    if not sample.is_factor(variable):
        return _Coded(sample.numbers(variable.node), [(text, None)])
    codes, levels = sample.factor(variable.node)
    omitted = variable.omitted
    if omitted is None:
        # A lone level keeps its column, so that it is reported as collinear.
        omitted = (levels[0],) if needs_reference and len(levels) > 1 else ()
    for level in omitted:
        if level not in levels:
            hint = suggest(level, levels[:30])
            raise InputError(f"No usable row has the reference '{level}' of '{text}'. {hint}")
    kept = [(f"{text}::{name}", code) for code, name in enumerate(levels) if name not in omitted]
    return _Coded(codes, [*kept])
