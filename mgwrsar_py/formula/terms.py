"""Expand the right side of a formula into its terms, by R's algebra of + - * : / ^ %in% and the dot.

Each variable gets a number, and a term is the set of the numbers of its variables. So an interaction is a
union of sets, and `a:b` is the same term as `b:a`.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.formula.syntax import Node, parse_formula

MOST_COLUMNS = 500  # more than this is nearly always an identifier taken for a factor
Term = frozenset[int]


@dataclass(frozen=True)
class Formula:
    """A formula, expanded. Each term lists its variables in their order of first appearance."""

    response: Node
    intercept: bool
    terms: list[tuple[Node, ...]]
    offsets: list[Node]

    @property
    def variables(self) -> list[Node]:
        """The variables of the right side, offsets included, once each."""
        return list(dict.fromkeys([*(node for term in self.terms for node in term), *self.offsets]))


def too_wide(what: str, count: int) -> MgwrsarError:
    """Return the error for a design that would have more columns than the limit."""
    return MgwrsarError(
        f"{what} makes {count:,} or more columns, over the limit of {MOST_COLUMNS}. "
        "Merge rare levels or use fewer terms; an identifier does not belong in the formula."
    )


def _unique(terms: Iterable[Term]) -> list[Term]:
    """Return the terms without repeats, in their order."""
    distinct = list(dict.fromkeys(terms))
    if len(distinct) > MOST_COLUMNS:
        raise too_wide("formula", len(distinct))
    return distinct


def _cross(left: list[Term], right: list[Term]) -> list[Term]:
    """Return the interaction of every term on the left with every term on the right."""
    return _unique(a | b for a in left for b in right)


class _Expander:
    """Expands a tree into terms, and notes on the way its variables and whether it has an intercept."""

    def __init__(self, response: Node, dot: Sequence[str]) -> None:
        self.dot = dot
        self.intercept = True
        self.numbers = {str(response): 0}
        self.variables = [response]

    def variable(self, node: Node) -> Term:
        """Return the term of one variable, which is numbered when it is first seen."""
        number = self.numbers.setdefault(str(node), len(self.variables))
        if number == len(self.variables):
            self.variables.append(node)
        return frozenset([number])

    def expand(self, node: Node, adding: bool = True) -> list[Term]:
        """Return the terms of a part of the formula.

        `adding` is false after a minus sign, where 1 drops the intercept.
        """
        if node.kind == "number" and float(node.value.rstrip("L")) in (0, 1):
            self.intercept = adding == bool(float(node.value.rstrip("L")))
            return []
        if node == Node("name", "."):
            return _unique(self.variable(Node("name", name)) for name in self.dot)
        if node.kind in ("name", "call"):
            return [self.variable(node)]
        if node.kind == "group":
            return self.expand(node.children[0], adding)
        if node.kind == "operator" and node.value in ("+", "-", "*", ":", "/", "^", "%in%"):
            return self.operate(node, adding)
        raise MgwrsarError(f"formula cannot have {node} as a term. For arithmetic, write I({node}).")

    def operate(self, node: Node, adding: bool) -> list[Term]:
        """Return the terms that one of the formula's operators makes of its two sides."""
        symbol = node.value
        last = node.children[-1]
        left = self.expand(node.children[0], adding) if len(node.children) == 2 else []
        if symbol == "^":
            power = float(last.value.rstrip("L")) if last.kind == "number" else 0.0
            if power < 1 or not power.is_integer():
                raise MgwrsarError(f"formula has {node}, whose order is no whole number. Use I({node}).")
            crossed = left
            for _ in range(min(int(power), len(left)) - 1):
                crossed = _cross(left, crossed)
            return crossed
        right = self.expand(last, adding != (symbol == "-"))
        if symbol == "-":
            return [term for term in left if term not in right]
        if symbol == "+":
            return _unique(left + right)
        if not left or not right:
            raise MgwrsarError(f"formula has {node}, with no variable on one side. Use I({node}).")
        if symbol == "%in%":
            return _cross(left, [frozenset().union(*right)])
        if symbol == "/":
            return _unique(left + _cross([frozenset().union(*left)], right))
        return _cross(left, right) if symbol == ":" else _unique(left + right + _cross(left, right))


def expand_formula(source: str, dot: Sequence[str]) -> Formula:
    """Parse and expand `source`. `dot` lists the columns that `.` may stand for."""
    response, right = parse_formula(source)
    explained = {node.value for node in response.walk() if node.kind == "name"}
    expander = _Expander(response, [name for name in dot if name not in explained])
    terms = sorted(expander.expand(right), key=len)
    variables = expander.variables
    offsets = {i for i, node in enumerate(variables) if (node.kind, node.value) == ("call", "offset")}
    if any(0 in term for term in terms):
        raise MgwrsarError(f"formula has the response {response} on both sides. Remove it on the right.")
    kept = [tuple(variables[i] for i in sorted(term)) for term in terms if not term & offsets]
    return Formula(response, expander.intercept, kept, [variables[i] for i in sorted(offsets)])
