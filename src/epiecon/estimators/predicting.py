"""A fitted model's expected outcome in new rows."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from epiecon.estimators.elimination import owners, solve_effects
from epiecon.estimators.equation import Equation
from epiecon.estimators.expressions import numeric_columns
from epiecon.estimators.formula import Grouping
from epiecon.estimators.responses import OVERALL, Response
from epiecon.estimators.sample import Sample
from epiecon.estimators.syntax import Node
from epiecon.runs.errors import InputError
from epiecon.runs.memory import require_memory
from epiecon.tables import Table, TableOptions, TableSource, read_table
from epiecon.tables.cells import as_text, shown
from epiecon.tables.quantities import NUMBER, PERCENT, TIMES


@dataclass(frozen=True)
class FittedModel:
    """What predictions and marginal effects need of a fit, beyond its coefficients."""

    sample: Sample
    equations: Sequence[Equation]
    """In the order of the coefficients."""
    response: Response
    weights: Node | None
    clusters: tuple[Grouping, ...]
    factor: float | None
    """The small-sample factor of robust or clustered errors; None if they are model-based."""

    def split(self, coef: np.ndarray) -> list[np.ndarray]:
        return np.split(coef, np.cumsum([len(each.kept) for each in self.equations])[:-1])


def predict(
    model: FittedModel,
    coef: np.ndarray,
    vcov: np.ndarray,
    data: TableSource,
    options: TableOptions | None,
) -> pd.DataFrame:
    table = _read(model, data, options)
    require_memory(32.0 * len(table.frame) * len(coef), "This prediction", "Use fewer rows.")
    rows, gaps = Sample(table, np.arange(len(table.frame)), {}), _Gaps(table)
    indices, designs = [], []
    for equation, slopes in zip(model.equations, model.split(coef), strict=True):
        index, design = _linear_index(equation, slopes, rows, gaps)
        indices.append(index)
        designs.append(design)
    added = {}
    for margin, expected in model.response(indices).items():
        name = "prediction" if margin == OVERALL else margin
        added[name] = expected.value
        # The errors of absorbed fixed effects are not worked out.
        if all(equation.absorbed is None for equation in model.equations):
            parts = zip(expected.slopes, designs, strict=True)
            gradient = np.nan_to_num(np.hstack([slope[:, None] * x for slope, x in parts]))
            variance = ((gradient @ vcov) * gradient).sum(axis=1)
            added[f"{name}_se"] = np.where(np.isnan(added[name]), np.nan, variance.clip(0) ** 0.5)
    if taken := [name for name in added if name in table.frame]:
        raise InputError(f"The table already has a column '{taken[0]}'. Rename it.")
    for note in [*table.notes, *gaps.notes]:
        warnings.warn(note, stacklevel=3)
    if isinstance(data, pd.DataFrame):
        return data.assign(**added)
    numbers = table.frame.select_dtypes(float)
    whole = numbers.columns[((numbers % 1).fillna(0) == 0).all() & (numbers.abs().max() < 1e15)]
    return table.frame.astype(dict.fromkeys(whole, "Int64")).assign(**added)


class _Gaps:
    """The rows that get no prediction, each under its first reason."""

    def __init__(self, table: Table) -> None:
        self._table, self._counted = table, np.zeros(len(table.frame), bool)
        self.notes: list[str] = []

    def add(self, rows: np.ndarray, reason: str, column: str | None = None) -> None:
        new = rows & ~self._counted
        self._counted |= rows
        if new.any():
            first, count = int(new.argmax()), int(new.sum())
            cell = "" if column is None else f": {shown(self._table.frame[column].iloc[first])}"
            self.notes.append(
                f"No prediction in {count:,} row{'s' * (count > 1)} with {reason} "
                f"(first: {self._table.where(first)}{cell})."
            )


def _linear_index(
    equation: Equation, slopes: np.ndarray, rows: Sample, gaps: _Gaps
) -> tuple[np.ndarray, np.ndarray]:
    """The index, which is NaN where the fit does not tell it, and the columns with a slope."""
    lacking = np.zeros(len(rows), bool)

    def mark(wrong: np.ndarray, reason: str, column: str | None = None) -> None:
        gaps.add(wrong, reason, column)
        lacking[wrong] = True

    for name in _columns(equation):
        mark(rows.table.frame[name].isna().to_numpy(), f"missing {name}")
    values = equation.layout.values(rows)
    for variable, value in values.items():
        node = variable.node
        if variable in equation.layout.levels:
            reason = f"a level of {node.text} that the fit did not use"
            mark(value < 0, reason, node.value if node.kind == "name" else None)
        else:
            mark(~np.isfinite(value), f"{node.text} not finite")
    offset = rows.total(equation.offsets)
    mark(~np.isfinite(offset), "an offset that is not finite")
    design = equation.layout.fill(
        {v: np.where(lacking, 0, x) for v, x in values.items()}, len(rows)
    )
    index, moved = design[:, equation.kept] @ slopes + offset, design @ equation.unknown
    if groupings := _groupings(equation):
        codes = [_matched(equation.sample, rows, grouping) for grouping in groupings]
        for grouping, own in zip(groupings, codes, strict=True):
            reason = f"a group of {'^'.join(grouping)} that the fit did not use"
            mark(own < 0, reason, grouping[0] if len(grouping) == 1 else None)
        moved -= _offset_by_groups(equation, codes)
        if equation.absorbed is not None:
            index += _summed(solve_effects(equation.absorbed.effects, equation.groups), codes)
    mark(~equation.is_known(moved), "a mix of values or groups that the fit cannot tell apart")
    return np.where(lacking, np.nan, index), design[:, equation.kept]


def _offset_by_groups(equation: Equation, codes: Sequence[np.ndarray]) -> np.ndarray:
    """Random effects come back whole in a new row only if the rows used connect its groups."""
    groups, random = equation.groups, np.random.default_rng(0)
    drawn = [random.normal(size=int(each.max()) + 1) for each in groups]
    moved = equation.layout.design(equation.sample).values @ equation.unknown
    found = solve_effects(moved + _summed(drawn, groups), groups)
    return _summed(found, codes) - _summed(drawn, codes)


def _summed(effects: Sequence[np.ndarray], codes: Sequence[np.ndarray]) -> np.ndarray:
    return np.sum([each[own] for each, own in zip(effects, codes, strict=True)], axis=0)


def _matched(fitted: Sample, rows: Sample, grouping: Grouping) -> np.ndarray:
    """Each new row's group among those of the fit, or −1."""
    if not grouping:
        return np.zeros(len(rows), int)

    def keys(frame: pd.DataFrame) -> pd.MultiIndex:
        return pd.MultiIndex.from_arrays(
            [frame[name].astype(object).map(as_text) for name in grouping]
        )

    examples = fitted.rows[owners(fitted.codes(grouping), np.arange(len(fitted)))]
    return keys(fitted.table.frame.iloc[examples]).get_indexer(keys(rows.table.frame))


def _groupings(equation: Equation) -> tuple[Grouping, ...]:
    """A ratio within groups needs them only to tell whether a dropped term matters."""
    return equation.groupings if equation.absorbed or equation.unknown.any() else ()


def _columns(equation: Equation) -> list[str]:
    nodes = [*(variable.node for variable in equation.layout.variables), *equation.offsets]
    names = [name for node in nodes for name, _ in numeric_columns(node)]
    return [*dict.fromkeys([*names, *(name for each in _groupings(equation) for name in each)])]


def _read(model: FittedModel, data: TableSource, options: TableOptions | None) -> Table:
    """Each column as it was read for the fit, which a few rows might not show."""
    fitted = model.sample.table
    names = [name for equation in model.equations for name in _columns(equation)]
    numbers = [
        name for name in names if name in fitted.forms or is_numeric_dtype(fitted.frame[name])
    ]
    kinds = {name: "number" if name in numbers else "text" for name in names}
    table = read_table(
        data, kinds, keep_extra=True, allow_missing=True, quantities=numbers, options=options
    )
    for name in numbers:
        form, given = (each.forms.get(name, NUMBER) for each in (fitted, table))
        # A currency's sign may be left out; any other difference changes the unit.
        if form != given and (NUMBER not in (form, given) or {form, given} & {PERCENT, *TIMES}):
            raise InputError(
                f"The model was fitted with '{name}' as {form}, and the new rows give it as "
                f"{given}. Write it in the same way."
            )
    return replace(table, notes=[note for note in table.notes if note not in fitted.notes])
