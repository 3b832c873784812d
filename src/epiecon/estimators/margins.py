"""Average marginal effects of each variable, through every term that holds it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epiecon.estimators.absorbing import absorb
from epiecon.estimators.covariance import clustered_meat
from epiecon.estimators.equation import Equation
from epiecon.estimators.expressions import derivative, is_step, numeric_columns
from epiecon.estimators.formula import Variable
from epiecon.estimators.predicting import FittedModel
from epiecon.estimators.responses import Ratios
from epiecon.estimators.sample import Sample
from epiecon.estimators.syntax import Node, column
from epiecon.runs.errors import InputError

_SHIFT = 1e-5


@dataclass(frozen=True)
class _Index:
    """An equation in some rows, or its derivative there."""

    value: np.ndarray
    design: np.ndarray


@dataclass(frozen=True)
class _Effect:
    """In each row, with its slopes in each index and the columns through which they act."""

    value: np.ndarray
    parts: list[tuple[int, np.ndarray, np.ndarray, bool]]
    """The equation, the slope, the columns, and whether the fixed effects move with them."""


def marginal_effects(
    model: FittedModel, coef: np.ndarray, vcov: np.ndarray
) -> tuple[pd.DataFrame, list[str]]:
    """The columns term, margin, estimate and se; and notes."""
    if isinstance(model.response, Ratios):
        raise InputError(
            "This model conditions on its units or strata, so it gives ratios and no level on "
            "which a marginal effect could act. Use the percentage effects, or a pooled model."
        )
    averager = _Averager(model, coef, vcov)
    rows, records, unknown = averager.rows, [], []
    for node, is_factor in _inputs(model.equations, rows).items():
        for name, effects in averager.effects(node, is_factor):
            unknown += [name] * (effects is None)
            for margin, effect in (effects or {}).items():
                records.append((name, margin, *averager.average(effect)))
    notes = [f"The fit does not identify the effect of {', '.join(unknown)}."] * bool(unknown)
    if left_out := len(model.sample) - len(rows):
        notes.append(f"The effects leave out {left_out:,} rows that one margin cannot predict.")
    return pd.DataFrame(records, columns=["term", "margin", "estimate", "se"]), notes


def _inputs(equations: Sequence[Equation], rows: Sample) -> dict[Node, bool]:
    """What is varied, and whether by its levels: a column, or a step such as age >= 65."""
    variables = [variable for each in equations for variable in each.layout.variables]
    factors = {variable.node for variable in variables if rows.is_factor(variable)}
    groupings = {name for each in equations for grouping in each.groupings for name in grouping}

    def is_discrete(node: Node) -> bool:
        if node in factors or rows.is_factor(Variable(node)):
            return True
        return bool(np.isin(rows.numbers(node), (0, 1)).all())

    def parts(node: Node) -> Iterator[Node]:
        columns = [column(name) for name, _ in numeric_columns(node)]
        if node.kind != "name" and all(map(is_discrete, columns)):
            yield from columns
        elif node.kind == "name" or node in factors or (is_step(node) and node.kind not in "&|"):
            yield node
        else:
            for operand in node.operands:
                yield from parts(operand)

    # A fixed effect is not varied, and so neither is a function of its column.
    return {
        node: is_discrete(node)
        for variable in variables
        for node in parts(variable.node)
        if not groupings.issuperset(name for name, _ in numeric_columns(node))
    }


class _Averager:
    def __init__(self, model: FittedModel, coef: np.ndarray, vcov: np.ndarray) -> None:
        self.model, self.slopes, self.vcov = model, model.split(coef), vcov
        usable = np.ones(len(model.sample), bool)
        for equation in model.equations:
            if len(equation.sample) < len(model.sample):
                values = equation.layout.values(model.sample)
                design = equation.layout.fill(values, len(usable))
                usable &= equation.is_known(design @ equation.unknown)
                usable &= np.all([values[v] >= 0 for v in equation.layout.levels], axis=0)
        self.rows = model.sample.without(~usable, "not predicted").alone()
        weights = np.ones(len(self.rows))
        weights = weights if model.weights is None else self.rows.numbers(model.weights)
        self.shares = weights / weights.sum()
        self.designs = [each.layout.design(self.rows).values for each in model.equations]

    def effects(
        self, node: Node, is_discrete: bool
    ) -> Iterator[tuple[str, dict[str, _Effect] | None]]:
        """By name, and by margin. None where the fit does not identify one."""
        if not is_discrete:
            yield node.text, self._slope(node)
            return
        codes, labels = self.rows.factor(node)
        variables = [v for e in self.model.equations for v in e.layout.levels if v.node == node]
        stated = [n for v in variables for n in v.references(labels) if n in labels]
        base = labels.index(stated[0]) if stated else 0
        if len(labels) == 1:
            yield node.text, None
        before = self._indices(self.rows.like(node, int(np.argmax(codes == base))))
        for code, label in enumerate(labels):
            if code != base:
                after = self._indices(self.rows.like(node, int(np.argmax(codes == code))))
                is_plain = labels == ["0", "1"] and not variables
                yield node.text if is_plain else f"{node.text}::{label}", self._jump(before, after)

    def average(self, effect: _Effect) -> tuple[float, float]:
        """By the delta method, with the regressors taken as given."""
        gradients = [np.zeros(len(slopes)) for slopes in self.slopes]
        by_index = np.zeros(len(self.rows))
        for which, slope, design, has_effects in effect.parts:
            gradients[which] += (self.shares * slope) @ design[:, self.model.equations[which].kept]
            by_index += has_effects * self.shares * slope
        gradient, absorbed = np.concatenate(gradients), self.model.equations[0].absorbed
        if absorbed is None or absorbed.curvature is None:
            variance = gradient @ self.vcov @ gradient
        else:
            variance = self._with_fixed_effects(gradient, by_index)
        return self.shares @ effect.value, np.sqrt(variance) if variance >= 0 else np.nan

    def _with_fixed_effects(self, gradient: np.ndarray, by_index: np.ndarray) -> float:
        """The variance that the same model would give with a dummy for each group."""
        equation = self.model.equations[0]
        assert equation.absorbed is not None
        curvature, scores = equation.absorbed.curvature, equation.absorbed.scores
        assert curvature is not None and scores is not None
        values = np.column_stack([by_index / curvature, self.designs[0][:, equation.kept]])
        scales = np.sqrt(np.average(values**2, 0, curvature)).clip(1e-300)
        within = absorb(values / scales, equation.groups, curvature)
        through_effects, columns = values[:, 0] - scales[0] * within[:, 0], within[:, 1:]
        profiled = (gradient - (curvature * through_effects) @ values[:, 1:]) / scales[1:]
        information = columns.T @ (curvature[:, None] * columns)
        influence = columns @ np.linalg.solve(information, profiled) + through_effects
        if self.model.factor is None:
            return curvature @ influence**2
        clusters = [equation.sample.codes(cluster) for cluster in self.model.clusters]
        return self.model.factor * clustered_meat((influence * scores)[:, None], clusters).item()

    def _indices(self, rows: Sample) -> list[_Index] | None:
        indices = []
        for equation, slopes, own in self._equations():
            values = equation.layout.values(rows)
            design = equation.layout.fill(values, len(rows))
            is_seen = all((values[variable] >= 0).all() for variable in equation.layout.levels)
            if not is_seen or not equation.is_known((design - own) @ equation.unknown).all():
                return None
            index = design[:, equation.kept] @ slopes + rows.total(equation.offsets)
            effects = 0.0 if equation.absorbed is None else equation.absorbed.effects
            indices.append(_Index(index + effects, design))
        return indices

    def _jump(
        self, before: list[_Index] | None, after: list[_Index] | None
    ) -> dict[str, _Effect] | None:
        if before is None or after is None:
            return None
        old, new = (self.model.response([each.value for each in side]) for side in (before, after))
        return {
            margin: _Effect(
                new[margin].value - old[margin].value,
                [
                    (which, sign * slope, side[which].design, True)
                    for sign, side, expected in ((-1, before, old), (1, after, new))
                    for which, slope in enumerate(expected[margin].slopes)
                ],
            )
            for margin in new
        }

    def _slope(self, node: Node) -> dict[str, _Effect] | None:
        indices, moves = self._indices(self.rows), []
        assert indices is not None
        spread = float(self.rows.numbers(node).std()) or 1.0
        for equation, slopes, _ in self._equations():
            design = equation.layout.derivative(self.rows, node)
            if not equation.is_known(spread * design @ equation.unknown).all():
                return None
            offsets = [derivative(each, node, self.rows.table.frame) for each in equation.offsets]
            value = design[:, equation.kept] @ slopes + sum(o for o in offsets if o is not None)
            moves.append(_Index(value, design))
        values = [index.value for index in indices]
        effects = {}
        for margin, expected in self.model.response(values).items():
            along = sum(s * move.value for s, move in zip(expected.slopes, moves, strict=True))
            parts = [(i, s, moves[i].design, False) for i, s in enumerate(expected.slopes)]
            effects[margin] = _Effect(np.asarray(along), parts)
        for which, index in enumerate(indices):
            low, high = (
                self.model.response([v + shift * (i == which) for i, v in enumerate(values)])
                for shift in (-_SHIFT, _SHIFT)
            )
            for margin, effect in effects.items():
                bends = zip(high[margin].slopes, low[margin].slopes, moves, strict=True)
                bend = sum((a - b) / (2 * _SHIFT) * move.value for a, b, move in bends)
                effect.parts.append((which, np.asarray(bend), index.design, True))
        return effects

    def _equations(self) -> Iterator[tuple[Equation, np.ndarray, np.ndarray]]:
        return zip(self.model.equations, self.slopes, self.designs, strict=True)
