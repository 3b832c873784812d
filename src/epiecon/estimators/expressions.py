"""Arithmetic on columns, from a closed list of operators and functions."""

from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from epiecon.estimators.syntax import Node
from epiecon.runs.errors import InputError, suggest
from epiecon.runs.tables.cells import as_text

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "I": np.positive,
    "abs": np.abs,
    "asinh": np.arcsinh,
    "exp": np.exp,
    "floor": np.floor,
    "log": np.log,
    "log10": np.log10,
    "log1p": np.log1p,
    "sqrt": np.sqrt,
}
_OPERATORS: dict[str, Callable[..., Any]] = {
    "+": lambda *addends: reduce(np.add, addends),
    "-": np.negative,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "&": np.logical_and,
    "|": np.logical_or,
}


def numeric_columns(node: Node) -> Iterator[tuple[str, bool]]:
    """Each column in an expression, and whether it must hold numbers. Refuses what is unknown."""
    if node.kind == "name":
        yield node.value, True
    elif _compares_text(node):
        yield node.operands[0].value, False
    elif node.kind != "number":
        _operation(node)
        for operand in node.operands:
            yield from numeric_columns(operand)


def evaluate(node: Node, frame: pd.DataFrame) -> np.ndarray:
    """Floats, one for each row. They are not finite where the arithmetic has no answer."""
    if node.kind == "name":
        return frame[node.value].to_numpy(float)
    if node.kind == "number":
        return np.full(len(frame), float(node.value))
    if _compares_text(node):
        equal = _equals_text(frame[node.operands[0].value], node.operands[1].value)
        return (equal if node.kind == "==" else ~equal).astype(float)
    operands = [evaluate(operand, frame) for operand in node.operands]
    with np.errstate(all="ignore"):
        values = np.asarray(_operation(node)(*operands), float)
    # A comparison must not turn "no answer" into 0.
    return np.where(reduce(np.logical_or, map(np.isnan, operands)), np.nan, values)


def _operation(node: Node) -> Callable[..., Any]:
    if node.kind in _OPERATORS:
        return _OPERATORS[node.kind]
    if node.kind != "call":
        raise InputError(f"In the formula, {node.text} cannot be used in arithmetic.")
    name = node.value.removeprefix("np.")
    if name not in _FUNCTIONS:
        raise InputError(f"Formulas have no function '{name}' here. {suggest(name, _FUNCTIONS)}")
    if len(node.operands) != 1:
        raise InputError(f"In {node.text}, {name} takes one argument.")
    return _FUNCTIONS[name]


def _compares_text(node: Node) -> bool:
    return node.kind in ("==", "!=") and [o.kind for o in node.operands] == ["name", "text"]


def _equals_text(cells: pd.Series, text: str) -> np.ndarray:
    codes, levels = pd.factorize(cells)
    labels = [as_text(level) for level in levels]
    if text not in labels:
        hint = (
            "Compare it with a number." if is_numeric_dtype(cells) else suggest(text, labels[:30])
        )
        raise InputError(f"The column '{cells.name}' never has the value '{text}'. {hint}")
    return codes == labels.index(text)
