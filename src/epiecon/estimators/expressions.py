"""Arithmetic on columns, from a closed list of operators and functions."""

from collections.abc import Callable, Iterator, Mapping
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from epiecon.estimators import times
from epiecon.estimators.syntax import COMPARISONS, Node
from epiecon.runs.errors import InputError, suggest
from epiecon.tables.cells import as_text

Values = Mapping[Node, np.ndarray]
"""Parts of an expression that are held at other values than the data give."""

_FUNCTIONS: dict[str, tuple[Callable[..., Any], Callable[..., Any] | None]] = {
    # Each with its derivative, unless it moves in steps.
    "I": (np.positive, np.ones_like),
    "abs": (np.abs, np.sign),
    "asinh": (np.arcsinh, lambda x: 1 / np.hypot(1, x)),
    "exp": (np.exp, np.exp),
    "floor": (np.floor, None),
    "log": (np.log, np.reciprocal),
    "log10": (np.log10, lambda x: 1 / (np.log(10) * x)),
    "log1p": (np.log1p, lambda x: 1 / (1 + x)),
    "month": (lambda months: months % 12 + 1, None),
    "sqrt": (np.sqrt, lambda x: 0.5 / np.sqrt(x)),
    "year": (lambda months: months // 12 + 1970, None),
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
_PARTIALS: dict[str, Any] = {
    "+": lambda *addends: [1.0] * len(addends),
    "-": lambda a: [-1.0],
    "*": lambda a, b: [b, a],
    "/": lambda a, b: [1 / b, -a / b**2],
    "^": lambda a, b: [b * a ** (b - 1), a**b * np.log(a)],
}


def numeric_columns(node: Node) -> Iterator[tuple[str, bool]]:
    """Each column in an expression, and whether it must hold numbers. Refuses what is unknown."""
    if node.kind == "name":
        yield node.value, True
    elif node.compares_text:
        yield node.operands[0].value, False
    elif node.kind != "number" and not times.is_moment(node):
        _operation(node)
        for operand in node.operands:
            yield from numeric_columns(operand)


def evaluate(node: Node, frame: pd.DataFrame, held: Values | None = None) -> np.ndarray:
    """Floats, one for each row. They are not finite where the arithmetic has no answer."""
    if held and node in held:
        return held[node]
    if node.kind == "name":
        return times.as_numbers(frame[node.value])
    if node.kind in ("number", "text"):
        value = float(node.value) if node.kind == "number" else times.moment(node)
        return np.full(len(frame), value)
    if times.compares_labels(node, frame):
        codes, labels = _labels(frame[node.operands[0].value])
        equal = np.array([label == node.operands[1].value for label in labels] + [False])[codes]
        return (equal if node.kind == "==" else ~equal).astype(float)
    operands = [evaluate(operand, frame, held) for operand in times.operands(node, frame)]
    if node.kind == "call" and node.value in times.CALENDAR:
        operands = [times.in_months(operands[0], times.unit(node.operands[0], frame))]
    with np.errstate(all="ignore"):
        values = np.asarray(_operation(node)(*operands), float)
    # A comparison must not turn "no answer" into 0.
    return np.where(reduce(np.logical_or, map(np.isnan, operands)), np.nan, values)


def is_step(node: Node) -> bool:
    """Whether it jumps as its operands move, as a comparison does."""
    if node.kind == "call":
        return _FUNCTIONS[_function(node)][1] is None
    return node.kind in (*COMPARISONS, "&", "|")


def derivative(node: Node, along: Node, frame: pd.DataFrame) -> np.ndarray | None:
    """With respect to a part of the expression, between any steps. None if it is always 0."""
    if node == along:
        return np.ones(len(frame))
    inner = [] if is_step(node) else [derivative(each, along, frame) for each in node.operands]
    if all(slope is None for slope in inner):
        return None
    operands = [evaluate(operand, frame) for operand in node.operands]
    with np.errstate(all="ignore"):
        rule: Any = _PARTIALS.get(node.kind) or _FUNCTIONS[_function(node)][1]
        outer = [rule(*operands)] if node.kind == "call" else rule(*operands)
        terms = [a * b for a, b in zip(outer, inner, strict=True) if b is not None]
    return np.sum(terms, axis=0)


def require_known_labels(node: Node, frame: pd.DataFrame) -> None:
    """A comparison with a text that never occurs is more likely a slip than meant."""
    if not times.compares_labels(node, frame):
        for operand in node.operands:
            require_known_labels(operand, frame)
        return
    cells, text = frame[node.operands[0].value], node.operands[1].value
    if text not in (labels := _labels(cells)[1]):
        hint = (
            "Compare it with a number." if is_numeric_dtype(cells) else suggest(text, labels[:30])
        )
        raise InputError(f"The column '{cells.name}' never has the value '{text}'. {hint}")


def _operation(node: Node) -> Callable[..., Any]:
    if node.kind in _OPERATORS:
        return _OPERATORS[node.kind]
    if node.kind != "call":
        raise InputError(f"In the formula, {node.text} cannot be used in arithmetic.")
    return _FUNCTIONS[_function(node)][0]


def _function(node: Node) -> str:
    name = node.value.removeprefix("np.")
    if name not in _FUNCTIONS:
        raise InputError(f"Formulas have no function '{name}' here. {suggest(name, _FUNCTIONS)}")
    if len(node.operands) != 1:
        raise InputError(f"In {node.text}, {name} takes one argument.")
    return name


def _labels(cells: pd.Series) -> tuple[np.ndarray, list[str]]:
    codes, levels = pd.factorize(cells)
    return codes, [as_text(level) for level in levels]
