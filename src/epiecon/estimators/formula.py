"""What the parts of a fixest formula mean: `y ~ terms | fixed effects | endogenous ~ terms`."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

from epiecon.estimators.syntax import Node, parse_parts
from epiecon.runs.errors import InputError
from epiecon.tables.cells import as_text
from epiecon.tables.quantities import sole_value

_SHAPES = ("~", "~|", "~|~", "~||~")
_FACTOR_CALLS = ("C", "factor", "as.factor", "i")
_MAX_TERMS = 5000


@dataclass(frozen=True)
class Variable:
    """An expression. One of text is a factor even if it is not marked as one."""

    node: Node
    is_factor: bool = False
    omitted: tuple[str, ...] | None = None
    """The levels without a dummy, if the formula settles them."""

    def references(self, levels: Collection[str]) -> list[str]:
        """The omitted levels, with a date or an amount spelled as among `levels`."""
        spellings = [(name, as_text(sole_value(name))) for name in self.omitted or ()]
        return [
            usual if name not in levels and usual in levels else name for name, usual in spellings
        ]


Term = tuple[Variable, ...]
"""A product of variables."""
Grouping = tuple[str, ...]
"""The columns whose combinations are the groups."""


@dataclass(frozen=True)
class Terms:
    terms: tuple[Term, ...] = ()
    intercept: bool = True
    offsets: tuple[Node, ...] = ()


@dataclass(frozen=True)
class Formula:
    outcome: Node
    regressors: Terms
    effects: tuple[Grouping, ...] = ()
    endogenous: tuple[Term, ...] = ()
    instruments: tuple[Term, ...] = ()


def parse_formula(text: str) -> Formula:
    shape, parts = parse_parts(text)
    if shape not in _SHAPES:
        raise InputError(
            f"The formula '{text}' must have the form 'y ~ x1 + x2', followed if needed by "
            "'| fixed effects' and '| endogenous ~ instruments'."
        )
    formula = Formula(parts[0], _terms(parts[1]))
    if shape in ("~|", "~||~") and parts[2] != Node("number", "0"):
        formula = replace(formula, effects=_groupings(parts[2]))
    if shape.count("~") == 2:
        endogenous, instruments = _terms(parts[-2]), _terms(parts[-1])
        if endogenous.offsets or instruments.offsets:
            raise InputError("An offset belongs with the regressors, before the first |.")
        formula = replace(formula, endogenous=endogenous.terms, instruments=instruments.terms)
    return formula


def parse_terms(text: str) -> Terms:
    """A right-hand side on its own."""
    shape, parts = parse_parts(text.strip().removeprefix("~"))
    if shape:
        raise InputError(f"Expected terms such as 'x1 + x2', but got '{text}'.")
    return _terms(parts[0])


def _addends(node: Node) -> tuple[Node, ...]:
    return node.operands if node.kind == "+" else (node,)


def _terms(node: Node) -> Terms:
    terms: dict[frozenset[Variable], Term] = {}
    intercept, offsets = True, []
    for addend in _addends(node):
        removed = addend.kind == "-"
        inner = addend.operands[0] if removed else addend
        if inner.kind == "number" and inner.value in ("0", "1"):
            intercept = (inner.value == "1") != removed
        elif addend.kind == "call" and addend.value == "offset" and len(addend.operands) == 1:
            offsets.append(addend.operands[0])
        elif removed:
            for term in _expand(inner):
                if terms.pop(frozenset(term), None) is None:
                    raise InputError(
                        f"The formula removes '{inner.text}', which is not among its terms. "
                        "To subtract, write I(a - b)."
                    )
        else:
            for term in _expand(inner):
                terms.setdefault(frozenset(term), term)
    return Terms(tuple(terms.values()), intercept, tuple(offsets))


def _expand(node: Node) -> list[Term]:
    if node.kind == "+":
        return [term for addend in node.operands for term in _expand(addend)]
    if node.kind in ("*", ":"):
        left, right = map(_expand, node.operands)
        if len(left) * len(right) > _MAX_TERMS:
            raise InputError(f"'{node.text}' has more than {_MAX_TERMS:,} terms.")
        products = [tuple(dict.fromkeys(a + b)) for a in left for b in right]
        return products if node.kind == ":" else left + right + products
    if node.kind == "call" and node.value in _FACTOR_CALLS:
        return [_factor(node)]
    is_ambiguous = node.kind == "^" and node.operands[0].kind == "+"
    if is_ambiguous or node.kind in ("/", "-", "number", "text"):
        raise InputError(f"'{node.text}' is not a term. For arithmetic, write I({node.text}).")
    return [(Variable(node),)]


def _factor(call: Node) -> Term:
    """C(f, ref=...), or i(f, x, ref=...), which multiplies the dummies by x."""
    plain = [operand for operand in call.operands if operand.kind != "keyword"]
    keywords = {o.value: o.operands[0] for o in call.operands if o.kind == "keyword"}
    if set(keywords) - {"ref"} or not 1 <= len(plain) <= (2 if call.value == "i" else 1):
        raise InputError(f"Cannot use {call.text}: write C(f), i(f, ref=1) or i(f, x, ref=1).")
    omitted: tuple[str, ...] | None = () if len(plain) == 2 else None
    if "ref" in keywords:
        omitted = tuple(_levels(keywords["ref"]))
    return (Variable(plain[0], True, omitted), *(Variable(node) for node in plain[1:]))


def _levels(node: Node) -> Iterator[str]:
    if node.kind == "call" and node.value == "c":
        for operand in node.operands:
            yield from _levels(operand)
    elif node.kind == "-" and node.operands[0].kind == "number":
        yield as_text(-float(node.operands[0].value))
    elif node.kind in ("number", "text", "name"):
        yield as_text(float(node.value) if node.kind == "number" else node.value)
    else:
        raise InputError(f"ref={node.text} must be a number, a quoted text, or several in c().")


def _groupings(node: Node) -> tuple[Grouping, ...]:
    return tuple(dict.fromkeys(_grouping(addend) for addend in _addends(node)))


def _grouping(node: Node) -> Grouping:
    if node.kind in ("^", ":"):
        return tuple(name for operand in node.operands for name in _grouping(operand))
    if node.kind != "name":
        raise InputError(
            f"The fixed effect '{node.text}' must be a column, or columns joined by ^."
        )
    return (node.value,)
