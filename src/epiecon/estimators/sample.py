"""The rows that an estimator uses, and an account of those that it does not."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from epiecon.estimators import times
from epiecon.estimators.expressions import Values, evaluate, numeric_columns, require_known_labels
from epiecon.estimators.formula import Grouping, Variable
from epiecon.estimators.syntax import Node
from epiecon.estimators.variables import describe_variable, settle_spellings
from epiecon.runs.errors import InputError
from epiecon.tables import Table, TableOptions, TableSource, read_table
from epiecon.tables.cells import as_text
from epiecon.tables.quantities import time_form


@dataclass(frozen=True)
class Sample:
    """Some rows of a table. Leaving out rows gives a new sample, and copies no data."""

    table: Table
    rows: np.ndarray
    dropped: Mapping[str, int]
    _codes: dict[Grouping, np.ndarray] = field(default_factory=dict, repr=False)
    _held: Values | None = field(default=None, repr=False)

    def __len__(self) -> int:
        return len(self.rows)

    def numbers(self, node: Node) -> np.ndarray:
        return self._taken(evaluate(node, self.table.frame, self._held))

    def total(self, nodes: Iterable[Node]) -> np.ndarray:
        return sum(map(self.numbers, nodes), np.zeros(len(self)))

    def codes(self, grouping: Grouping) -> np.ndarray:
        """The group of each row, numbered from 0 without gaps."""
        if grouping not in self._codes:
            codes = np.zeros(len(self.table.frame), np.int64)
            for position, name in enumerate(grouping):
                own, levels = pd.factorize(self.table.frame[name])
                codes = pd.factorize(codes * (len(levels) + 1) + own)[0] if position else own
            self._codes[grouping] = codes.astype(np.int32)
        return renumbered(self._taken(self._codes[grouping]))

    def labels(self, grouping: Grouping, positions: np.ndarray) -> np.ndarray:
        """The user's names for the groups of some rows."""
        cells = self.table.frame[list(grouping)].iloc[self.rows[positions]]
        if len(grouping) == 1:
            return cells.iloc[:, 0].to_numpy()
        return np.array(["^".join(map(as_text, row)) for row in cells.itertuples(index=False)])

    def is_factor(self, variable: Variable) -> bool:
        if variable.is_factor or variable.node.kind != "name":
            return variable.is_factor
        cells = self.table.frame[variable.node.value]
        return not is_numeric_dtype(cells) and not time_form(cells)

    def factor(self, node: Node) -> tuple[np.ndarray, list[str]]:
        """The level of each row, and the names of the levels in their order."""
        frame = self.table.frame
        cells = frame[node.value].iloc[self.rows] if node.kind == "name" else self.numbers(node)
        codes, levels = pd.factorize(cells, sort=True)
        return codes, [as_text(level) for level in levels]

    def without(self, unwanted: np.ndarray, reason: str) -> "Sample":
        count = int(np.count_nonzero(unwanted))
        if not count:
            return self
        dropped = {**self.dropped, reason: self.dropped.get(reason, 0) + count}
        if count == len(self):
            raise InputError(f"No rows are left to estimate from. {describe_dropped(dropped)}")
        return replace(self, rows=self.rows[~unwanted], dropped=dropped)

    def alone(self) -> "Sample":
        """With a table of only its own rows."""
        frame = self.table.frame.iloc[self.rows].reset_index(drop=True)
        table = replace(self.table, frame=frame, lines=self.table.lines[self.rows])
        return Sample(table, np.arange(len(self)), self.dropped)

    def like(self, node: Node, position: int) -> "Sample":
        """As if a column or an expression had in all rows the value that it has in one."""
        frame, row = self.table.frame, self.rows[position]
        if node.kind != "name":
            return replace(self, _held={node: np.full(len(frame), evaluate(node, frame)[row])})
        frame = frame.copy(deep=False)
        frame[node.value] = frame[node.value].array.take(np.full(len(frame), row))
        return replace(self, table=replace(self.table, frame=frame))

    def refuse(self, node: Node, wrong: np.ndarray, requirement: str) -> None:
        if wrong.any():
            first = int(np.argmax(wrong))
            value = f"{self.numbers(node)[first]:.12g}"
            if node.kind == "name" and time_form(cells := self.table.frame[node.value]):
                value = as_text(cells.iloc[self.rows[first]])
            place = self.table.where(self.rows[first])
            raise InputError(f"{place}: '{node.text}' is {value}, but {requirement}.")

    def binary(self, node: Node) -> np.ndarray:
        values = self.numbers(node)
        self.refuse(node, (values != 0) & (values != 1), "it must be 0 or 1")
        return values

    def counts(self, node: Node) -> np.ndarray:
        values = self.numbers(node)
        self.refuse(node, values < 0, "a count cannot be negative")
        self.refuse(node, values % 1 != 0, "a count must be a whole number")
        return values

    def _taken(self, values: np.ndarray) -> np.ndarray:
        return values if len(values) == len(self) else values[self.rows]


def read_sample(
    source: TableSource,
    numbers: Sequence[Node],
    variables: Sequence[Variable],
    groupings: Sequence[Grouping],
    options: TableOptions | None,
    moments: Sequence[Node] = (),
) -> Sample:
    """The rows in which all of these have a value. `moments` are numbers or dates."""
    bare = [variable for variable in dict.fromkeys(variables) if variable.node.kind == "name"]
    expressions = [*moments, *numbers, *(v.node for v in variables if v.node.kind != "name")]
    uses = [use for node in expressions for use in numeric_columns(node)]
    names = [*(name for name, _ in uses), *(v.node.value for v in bare)]
    kinds = dict.fromkeys([*names, *(name for group in groupings for name in group)], "auto")
    kinds |= {name: "number" for name, is_number in uses if is_number}
    table = read_table(source, kinds, allow_missing=True, quantities=names, options=options)
    for name, cells in table.frame.items():
        if cells.dtype == np.int64:
            values = cells.to_numpy()
            narrowest = np.min_scalar_type(min(values.min(), -1 - values.max()))
            table.frame[name] = values.astype(narrowest)
    table.notes.extend(note for variable in bare for note in describe_variable(table, variable))
    table.notes.extend(note for name in kinds for note in settle_spellings(table, name, options))
    for node in expressions:
        require_known_labels(node, table.frame)
        if (unit := times.unit(node, table.frame)) and node in numbers:
            raise InputError(
                f"'{node.text}' is a {unit}, where a number is needed. For a length of time, "
                "subtract one from another, as in I(discharge - admission)."
            )
    sample = Sample(table, np.arange(len(table.frame)), table.dropped)
    for name in kinds:
        missing = table.frame[name].isna().to_numpy()
        if missing.any():
            sample = sample.without(missing[sample.rows], f"missing {name}")
    for node in expressions:
        if node.kind != "name":
            sample = sample.without(~np.isfinite(sample.numbers(node)), f"{node.text} not finite")
    return sample


def renumbered(codes: np.ndarray) -> np.ndarray:
    """The same groups in the same order, with no number unused."""
    used = np.bincount(codes) > 0
    return codes if used.all() else (np.cumsum(used, dtype=np.int32) - 1)[codes]


def describe_dropped(dropped: Mapping[str, int]) -> str:
    reasons = ", ".join(f"{count:,} ({reason})" for reason, count in dropped.items())
    return f"Rows dropped: {reasons}."
