"""R's expression syntax: text to a tree, and the tree back to R's own spelling.

Formulas are parsed here and never handed to `eval`, so that `^` is a power, dotted names are
names, and a stored formula can run nothing but the functions that it is given.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from mgwrsar_py.errors import MgwrsarError

_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?L?)
    |(?P<name>(?:[^\W\d]|\.)[\w.]*)|`(?P<quoted>[^`]+)`|(?P<text>"[^"\\]*"|'[^'\\]*')
    |(?P<symbol>%in%|%%|%/%|\*\*|[<>=!]=|[-+*/^:~(),=<>&|!\[\]]))""",
    re.VERBOSE,
)
_BINARY = {"|": 2, "&": 3, "+": 6, "-": 6, "*": 7, "/": 7, "%in%": 8, "%%": 8, "%/%": 8, ":": 9, "^": 11}
_BINARY |= dict.fromkeys(("<", ">", "<=", ">=", "==", "!="), 5)
_UNARY = {"!": 4, "-": 10, "+": 10}
RESERVED = {"if", "else", "repeat", "while", "function", "for", "in", "next", "break", "NULL", "NA", "NaN"}
_TIGHT = ("^", ":", "/", "%%", "%/%")


@dataclass(frozen=True)
class Node:
    """One node of the tree of an expression. `str` writes it back as R would.

    Attributes:
        kind: `number`, `text`, `name`, `call`, `operator`, `group` (parentheses) or `verbatim`.
        value: The number, the text, the name, the function or the symbol.
        children: The arguments or the operands.
        keywords: For a call, the keyword of each argument, or an empty string.
    """

    kind: str
    value: str
    children: tuple["Node", ...] = ()
    keywords: tuple[str, ...] = ()

    def __str__(self) -> str:
        parts = [str(child) for child in self.children]
        if self.kind == "call":
            labelled = (f"{k} = {p}" if k else p for k, p in zip(self.keywords, parts, strict=True))
            return f"{self.value}({', '.join(labelled)})"
        if self.kind == "operator":
            spaced = self.value if self.value in _TIGHT else f" {self.value} "
            return spaced.join(parts) if len(parts) == 2 else self.value + parts[0]
        if self.kind == "name":
            return spell_name(self.value)
        if self.kind == "verbatim":
            return self.value
        if self.kind == "number":
            return self.value if self.value.endswith("L") else spell_number(float(self.value))
        if self.kind == "text":
            return '"' + self.value.replace('"', '\\"') + '"'
        return f"({parts[0]})"

    def walk(self) -> Iterator["Node"]:
        """Yield this node and all the nodes below it, from left to right."""
        yield self
        for child in self.children:
            yield from child.walk()


def quote_reserved(node: Node) -> str:
    """Return a variable as R names its column, with backticks around any name that is one of
    R's own words.
    """

    def marked(part: Node) -> Node:
        if part.kind == "name" and part.value in RESERVED:
            return Node("verbatim", f"`{part.value}`")
        return replace(part, children=tuple(map(marked, part.children)))

    return str(marked(node))


def spell_name(name: str) -> str:
    """Return the name, in backticks if R would need them."""
    return name if re.fullmatch(r"(?:[^\W\d_]|\.(?!\d))[\w.]*", name) else f"`{name}`"


def spell_number(value: float) -> str:
    """Write a number as R prints it: to 15 significant digits, in the shorter of two notations."""
    if value - value != 0:
        return str(value)
    mantissa, exponent = f"{value + 0.0:.14e}".split("e")
    mantissa = mantissa.rstrip("0").rstrip(".")
    decimals = max(len(mantissa.lstrip("-").replace(".", "")) - 1 - int(exponent), 0)
    return min(f"{value + 0.0:.{decimals}f}", f"{mantissa}e{exponent}", key=len)


class _Parser:
    """A parser by precedence climbing.

    The tokens that are still unread are a stack, with the next one last.
    """

    def __init__(self, source: str) -> None:
        self.source = source
        self.tokens: list[tuple[str, str]] = []
        position = 0
        end = len(source.rstrip())
        while position < end:
            match = _TOKEN.match(source, position)
            if match is None:
                raise self.error(f"cannot read {source[position:].strip()[:20]!r}")
            kind = str(match.lastgroup)
            self.tokens.append((kind, "^" if match[kind] == "**" else match[kind]))
            position = match.end()
        self.tokens = [("end", ""), ("end", ""), *reversed(self.tokens)]

    def error(self, cause: str) -> MgwrsarError:
        """Return the error for an invalid formula."""
        return MgwrsarError(
            f"formula {self.source[:200]!r} is not valid: {cause}. Write it as in R, such as "
            "'y ~ x1 + log(x2)', with `backticks` around unusual column names."
        )

    def accept(self, symbol: str) -> bool:
        """Read the next token if it is that symbol, and say whether it was."""
        found = self.tokens[-1] == ("symbol", symbol)
        if found:
            self.tokens.pop()
        return found

    def expect(self, symbol: str) -> None:
        """Read the next token, which must be that symbol."""
        if not self.accept(symbol):
            raise self.error(f"expected {symbol!r} before {self.tokens[-1][1] or 'the end'!r}")

    def expression(self, binding: int = 0) -> Node:
        """Read an expression, up to the first operator that binds no more tightly than `binding`."""
        left = self.operand()
        while self.tokens[-1][0] == "symbol" and _BINARY.get(self.tokens[-1][1], 0) > binding:
            symbol = self.tokens.pop()[1]
            right = self.expression(_BINARY[symbol] - (symbol == "^"))
            left = Node("operator", symbol, (left, right))
        return left

    def operand(self) -> Node:
        """Read a number, a text, a name, a call, a signed expression or one in parentheses."""
        kind, value = self.tokens.pop()
        if kind == "number":
            return Node(kind, value)
        if kind == "text":
            return Node(kind, value[1:-1])
        if kind == "name" and self.accept("("):
            call = self.call(value, ")")
            quotes = value == "Q" and [child.kind for child in call.children] == ["text"]
            return Node("name", call.children[0].value) if quotes else call
        if kind in ("name", "quoted"):
            return Node("name", value)
        if value in _UNARY:
            return Node("operator", value, (self.expression(_UNARY[value]),))
        if value == "[":
            return self.call("c", "]")
        if value != "(":
            raise self.error(f"a term is missing before {value or 'the end'!r}")
        inner = self.expression()
        self.expect(")")
        return Node("group", "(", (inner,))

    def call(self, function: str, closer: str) -> Node:
        """Read the arguments of a call, up to the symbol `closer`."""
        arguments: list[Node] = []
        keywords = []
        while not self.accept(closer):
            if arguments and not self.accept(","):
                self.expect(closer)
            labelled = self.tokens[-1][0] == "name" and self.tokens[-2] == ("symbol", "=")
            keywords.append(self.tokens.pop()[1] if labelled else "")
            self.accept("=" if labelled else "")
            arguments.append(self.expression())
        return Node("call", function, tuple(arguments), tuple(keywords))


def parse_formula(source: str) -> tuple[Node, Node]:
    """Return the trees of the two sides of `response ~ terms`."""
    parser = _Parser(source)
    response = parser.expression()
    parser.expect("~")
    terms = parser.expression()
    if parser.tokens[-1][0] != "end":
        raise parser.error(f"unexpected {parser.tokens[-1][1]!r}")
    return response, terms
