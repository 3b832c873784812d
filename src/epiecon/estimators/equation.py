"""One linear index of a fitted model, with what it takes to work it out for other rows."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epiecon.estimators.absorbing import Basis, absorb, find_basis
from epiecon.estimators.design import Design, Layout
from epiecon.estimators.formula import Formula, Grouping
from epiecon.estimators.sample import Sample
from epiecon.estimators.syntax import Node

_ESTIMABLE = 1e-6


@dataclass(frozen=True)
class Absorbed:
    """For each row of the sample, the sum of its fixed effects."""

    effects: np.ndarray
    curvature: np.ndarray | None = None
    """Of the row's log-likelihood. A linear model needs none: its effects move no slope."""
    scores: np.ndarray | None = None
    """The slope of the row's log-likelihood."""


@dataclass(frozen=True)
class Equation:
    sample: Sample
    layout: Layout
    kept: list[int]
    """The columns that have a coefficient."""
    offsets: tuple[Node, ...] = ()
    groupings: tuple[Grouping, ...] = ()
    """Fixed effects, units or strata."""
    absorbed: Absorbed | None = None
    """Unless the groups were conditioned on."""

    @classmethod
    def of(
        cls,
        sample: Sample,
        design: Design,
        basis: Basis,
        formula: Formula,
        absorbed: Absorbed | None = None,
    ) -> "Equation":
        offsets = formula.regressors.offsets
        return cls(sample, design.layout, basis.kept, offsets, formula.effects, absorbed)

    @property
    def groups(self) -> list[np.ndarray]:
        return [self.sample.codes(grouping) for grouping in self.groupings]

    @cached_property
    def unknown(self) -> np.ndarray:
        """A random change of all coefficients that the groups could offset in every row used.

        What it moves in other rows rests on a term that was dropped, and is not identified.
        """
        design = self.layout.design(self.sample)
        values, groups = design.values, self.groups
        sizes = np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), 1.0)
        change = np.random.default_rng(0).uniform(1, 2, len(sizes)) / sizes
        change[self.kept] = 0
        if change.any() and self.kept:
            names = [design.names[index] for index in self.kept]
            basis = find_basis(replace(design, names=names, values=values[:, self.kept]), groups)
            target = absorb((values @ change)[:, None], groups)[:, 0]
            slopes = basis.transform @ (target @ basis.values) / len(values)
            change[np.array(self.kept)[basis.kept]] = -slopes
        return change

    def is_known(self, moved: np.ndarray) -> np.ndarray:
        """From how far `unknown` moves something, less what the groups offset."""
        return np.abs(moved) < _ESTIMABLE
