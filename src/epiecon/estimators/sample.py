"""The rows that an estimator uses, and an account of those that it does not."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from epiecon.estimators.expressions import evaluate, numeric_columns
from epiecon.estimators.formula import Grouping, Variable
from epiecon.estimators.syntax import Node, quoted
from epiecon.runs.errors import InputError
from epiecon.runs.tables import Table, TableOptions, TableSource, read_table
from epiecon.runs.tables.cells import as_number, as_text, shown


@dataclass(frozen=True)
class Sample:
    """Some rows of a table. Leaving out rows gives a new sample, and copies no data."""

    table: Table
    rows: np.ndarray
    dropped: Mapping[str, int]
    _codes: dict[Grouping, np.ndarray] = field(default_factory=dict, repr=False)

    def __len__(self) -> int:
        return len(self.rows)

    def numbers(self, node: Node) -> np.ndarray:
        return self._taken(evaluate(node, self.table.frame))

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
        node = variable.node
        is_text = node.kind == "name" and not is_numeric_dtype(self.table.frame[node.value])
        return variable.is_factor or is_text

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

    def refuse(self, node: Node, wrong: np.ndarray, requirement: str) -> None:
        if wrong.any():
            first = int(np.argmax(wrong))
            raise InputError(
                f"{self.table.where(self.rows[first])}: '{node.text}' is "
                f"{self.numbers(node)[first]:.12g}, but {requirement}."
            )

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
) -> Sample:
    """The rows in which all of these have a value."""
    bare = [variable for variable in variables if variable.node.kind == "name"]
    expressions = [*numbers, *(v.node for v in variables if v.node.kind != "name")]
    uses = [use for node in expressions for use in numeric_columns(node)]
    names = [*(name for name, _ in uses), *(v.node.value for v in bare)]
    kinds = dict.fromkeys([*names, *(name for group in groupings for name in group)], "auto")
    kinds |= {name: "number" for name, is_number in uses if is_number}
    table = read_table(source, kinds, allow_missing=True, options=options)
    for name, cells in table.frame.items():
        if cells.dtype == np.int64:
            table.frame[name] = pd.to_numeric(cells, downcast="integer")
    for variable in bare:
        if not variable.is_factor:
            _refuse_spoilt_numbers(table, variable.node.value)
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


def _refuse_spoilt_numbers(table: Table, name: str) -> None:
    """One stray word must not turn a column of numbers into hundreds of dummies."""
    cells = table.frame[name]
    if is_numeric_dtype(cells) or isinstance(cells.dtype, pd.CategoricalDtype):
        return
    codes, levels = pd.factorize(cells)
    texts = map(as_text, levels)
    is_word = np.array([as_number(t, ".") is None and as_number(t, ",") is None for t in texts])
    if not len(is_word) or is_word.mean() > 0.5:
        return
    problem = f"The column '{name}' holds codes, such as digits with a leading zero"
    if is_word.any():
        row = int(np.argmax(codes == np.argmax(is_word)))
        problem = f"{table.where(row)}: {shown(cells.iloc[row])} in '{name}' is not a number"
    raise InputError(
        f"{problem}. For a dummy for each value, write C({quoted(name)}). "
        "To mark missing values, pass --format missing=WORD."
    )
