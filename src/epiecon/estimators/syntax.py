"""The grammar of formulas. Text becomes a tree of names and operators, and is never run."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple, NoReturn

from epiecon.runs.errors import InputError

_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)
    |(?P<name>[^\W\d][\w.]*|`[^`]+`)
    |(?P<text>"[^"]*"|'[^']*')
    |(?P<sign>\*\*|[<>=!]=|[-+*/^:~|&(),<>=]))""",
    re.VERBOSE,
)
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
# From the loosest binding to the tightest, as in R.
_LEVELS = (("|",), ("&",), COMPARISONS, ("+", "-"), ("*", "/"), (":",))
_MAX_DEPTH = 30


@dataclass(frozen=True)
class Node:
    """An operator with its operands, or a "name", "number", "text", "call" or "keyword"."""

    kind: str
    value: str = ""
    operands: tuple["Node", ...] = ()
    text: str = field(default="", compare=False)

    @property
    def compares_text(self) -> bool:
        return self.kind in ("==", "!=") and [o.kind for o in self.operands] == ["name", "text"]


class _Token(NamedTuple):
    kind: str
    value: str
    start: int
    end: int


def parse_parts(source: str) -> tuple[str, list[Node]]:
    """The signs ~ and | that divide a formula, and the expressions between them."""
    parser = _Parser(source)
    dividers, parts = "", [parser.operation(1)]
    while divider := parser.take("~", "|"):
        dividers += divider
        parts.append(parser.operation(1))
    if parser.next.kind != "end":
        parser.refuse("expected an operator")
    return dividers, parts


def parse_expression(source: str) -> Node:
    parser = _Parser(source)
    node = parser.operation(0)
    if parser.next.kind != "end":
        parser.refuse(
            "to compare, write ==" if parser.next.value == "=" else "expected an operator"
        )
    return node


def column(name: str) -> Node:
    return Node("name", name, text=name)


def quoted(name: str) -> str:
    """A column's name as a formula must spell it."""
    return name if name.isidentifier() else f"`{name}`"


class _Parser:
    def __init__(self, source: str) -> None:
        self.source, self.position, self.depth = source, 0, 0
        self.next = self._scan()

    def refuse(self, problem: str, start: int | None = None) -> NoReturn:
        rest = self.source[self.next.start if start is None else start :].strip()
        place = f"at '{rest[:20]}'" if rest else "at its end"
        raise InputError(
            f"Cannot read the formula '{self.source}' {place}: {problem}. "
            "A column name with spaces or signs goes between backticks."
        )

    def take(self, *signs: str) -> str:
        return (
            self._advance().value if self.next.kind == "sign" and self.next.value in signs else ""
        )

    def operation(self, level: int) -> Node:
        if level == len(_LEVELS):
            return self._signed()
        start, first = self.next.start, self.operation(level + 1)
        if "+" in _LEVELS[level]:
            return self._sum(first, level, start)
        while sign := self.take(*_LEVELS[level]):
            first = self._node(sign, start, first, self.operation(level + 1))
        return first

    def _sum(self, first: Node, level: int, start: int) -> Node:
        """Flat, so that a long list of regressors is not a deep tree."""
        addends = [first]
        while sign := self.take("+", "-"):
            addend = self.operation(level + 1)
            addends.append(addend if sign == "+" else Node("-", "", (addend,), f"-{addend.text}"))
        return first if len(addends) == 1 else self._node("+", start, *addends)

    def _signed(self) -> Node:
        self.depth += 1
        if self.depth > _MAX_DEPTH:
            self.refuse("it is nested too deeply")
        start = self.next.start
        if self.take("-"):
            node = self._node("-", start, self._signed())
        else:
            node = self._atom()
            if self.take("^", "**"):
                node = self._node("^", start, node, self._signed())
        self.depth -= 1
        return node

    def _atom(self) -> Node:
        start = self.next.start
        if self.take("("):
            inner = self.operation(0)
            self._close()
            return inner
        if self.next.kind in ("sign", "end"):
            self.refuse("expected a column, a number or a bracket")
        token = self._advance()
        value = token.value[1:-1] if token.value[0] in "`'\"" else token.value
        if token.kind != "name" or not self.take("("):
            return Node(token.kind, value, text=value if token.kind == "name" else token.value)
        arguments = [self._argument()]
        while self.take(","):
            arguments.append(self._argument())
        self._close()
        return self._node("call", start, *arguments, value=value)

    def _argument(self) -> Node:
        start, node = self.next.start, self.operation(0)
        if node.kind == "name" and self.take("="):
            return self._node("keyword", start, self.operation(0), value=node.value)
        return node

    def _close(self) -> None:
        if not self.take(")"):
            self.refuse("expected a closing bracket")

    def _node(self, kind: str, start: int, *operands: Node, value: str = "") -> Node:
        text = self.source[start : self.position].strip().replace("`", "")
        return Node(kind, value, operands, text)

    def _advance(self) -> _Token:
        token, self.position = self.next, self.next.end
        self.next = self._scan()
        return token

    def _scan(self) -> _Token:
        if not self.source[self.position :].strip():
            return _Token("end", "", len(self.source), len(self.source))
        found = _TOKEN.match(self.source, self.position)
        if found is None:
            self.refuse("this sign has no meaning", self.position)
        kind = str(found.lastgroup)
        return _Token(kind, found.group(kind), found.start(kind), found.end())
