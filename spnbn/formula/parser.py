"""Formula text to tree. The text is data: nothing in it is ever run."""

import math
import re
import unicodedata
from typing import NamedTuple, NoReturn

from spnbn.errors import ModelError
from spnbn.formula.tree import COMPARISONS, RANDOM, Node, is_number, node, number
from spnbn.formula.vocabulary import call
from spnbn.limits import FORMULA_DEPTH, FORMULA_LENGTH

CONSTANTS = {"pi": math.pi, "inf": math.inf, "True": 1.0, "False": 0.0, "true": 1.0, "false": 0.0}
RESERVED = ("t", "age", "and", "or", "not", *CONSTANTS)
_LEVELS = (("or",), ("and",), ("not",), COMPARISONS, ("+", "-"), ("*", "/", "%"), ("neg",), ("^",))
PRECEDENCE = {op: level for level, ops in enumerate(_LEVELS, start=1) for op in ops}

# Accents and vowel signs, as in Thai or Devanagari, are part of a name, though no letters to `re`.
_SIGNS = "".join(sign for sign in map(chr, range(0x300, 0x3100)) if unicodedata.category(sign) in ("Mn", "Mc"))
_NAME = rf"[^\W\d][\w{_SIGNS}]*(?:\.[\w{_SIGNS}]+)*"
_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_TOKEN = re.compile(
    rf"""(?P<number>(?:{_DIGITS}\.?(?:{_DIGITS})?|\.{_DIGITS})(?:[eE][+-]?[0-9]+)?)
    |(?P<name>{_NAME})
    |(?P<text>'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")
    |(?P<symbol>\*\*|[<>=!]=|[-+*/%^<>=(),\[\]])
    |(?P<other>\S)""",
    re.VERBOSE | re.DOTALL,
)
_HINTS = {
    "=": 'write "==" to compare',
    "&": 'write "and"',
    "|": 'write "or"',
    "!": 'write "not"',
    "~": 'write "not"',
    "if": "write where(condition, then, otherwise)",
    ",": "the decimal mark is a point",
    "'": "the quote is never closed",
    '"': "the quote is never closed",
    "−": 'write the plain "-"',
    "–": 'write the plain "-"',
    "×": 'write "*"',
}


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


def is_identifier(name: str) -> bool:
    """Whether a formula can spell `name` without quotes."""
    return re.fullmatch(_NAME, name) is not None and name not in RESERVED


def parse(text: str) -> Node:
    """The tree of a formula."""
    return Parser(text).formula()


class Parser:
    """Precedence climbing over the tokens of one formula."""

    def __init__(self, text: str) -> None:
        if len(text) > FORMULA_LENGTH:
            raise ModelError(f"the formula is too long: the limit is {FORMULA_LENGTH:,} characters")
        self.text = text
        self.tokens = [_Token(str(match.lastgroup), match.group(), match.start()) for match in _TOKEN.finditer(text)]
        self.tokens.append(_Token("end", "", len(text)))
        self.position = 0
        self.nesting = 0

    def formula(self) -> Node:
        """Parse the whole text."""
        if len(self.tokens) == 1:
            raise ModelError("the formula is empty")
        tree = self._expression(0)
        if self._next.kind != "end":
            self._fail("an operator")
        return tree

    def call(self, function: str, args: list[Node], keywords: dict[str, Node]) -> Node:
        """The node for a call."""
        return call(function, args, keywords)

    @property
    def _next(self) -> _Token:
        return self.tokens[self.position]

    def _take(self, text: str) -> bool:
        found = self._next.text == text
        self.position += found
        return found

    def _fail(self, expected: str) -> NoReturn:
        token = self._next
        excerpt = self.text if len(self.text) <= 80 else f"...{self.text[max(token.start - 40, 0) : token.start + 20]}"
        found = "the end" if token.kind == "end" else f'"{token.text[:40]}" at character {token.start + 1}'
        hint = f" ({_HINTS[token.text]})" if token.text in _HINTS else ""
        raise ModelError(f'cannot read "{excerpt}": expected {expected}, found {found}{hint}')

    def _expression(self, floor: int) -> Node:
        self.nesting += 1
        if self.nesting > FORMULA_DEPTH:
            raise ModelError(f"the formula is nested more than {FORMULA_DEPTH} deep; name its parts as parameters")
        left = self._operand()
        while True:
            op = "^" if self._next.text == "**" else self._next.text
            if op in ("not", "neg") or PRECEDENCE.get(op, 0) <= floor:
                break
            if op in COMPARISONS:
                left = self._comparisons(left)
            else:
                self.position += 1
                left = node(op, left, self._expression(PRECEDENCE[op] - (op == "^")))
        self.nesting -= 1
        return left

    def _comparisons(self, left: Node) -> Node:
        """`a < b <= c` means `a < b and b <= c`."""
        chain: Node | None = None
        while (op := self._next.text) in COMPARISONS:
            if chain is not None and left.reads & RANDOM:
                raise ModelError("a distribution in the middle of a chain of comparisons would be drawn twice")
            self.position += 1
            right = self._expression(PRECEDENCE[op])
            link = node(op, left, right)
            chain, left = link if chain is None else node("and", chain, link), right
        return chain or left

    def _operand(self) -> Node:
        token = self._next
        if self._take("not"):
            return node("not", self._expression(PRECEDENCE["not"]))
        if self._take("+"):
            return self._expression(PRECEDENCE["neg"])
        if self._take("-"):
            inner = self._expression(PRECEDENCE["neg"])
            return number(-inner.value) if is_number(inner) else node("neg", inner)
        if self._take("("):
            inner = self._expression(0)
            if not self._take(")"):
                self._fail('")"')
            return inner
        if self._take("["):
            return node("list", *self._arguments("]")[0])
        if token.kind not in ("number", "text", "name") or token.text in ("and", "or"):
            self._fail("a number, a name or a bracket")
        self.position += 1
        if token.kind == "number":
            return number(float(token.text))
        if token.kind == "text":
            return node("text", value=re.sub(r"\\(['\"\\])", r"\1", token.text[1:-1]))
        if self._take("("):
            return self.call(token.text, *self._arguments(")"))
        if token.text in CONSTANTS:
            return number(CONSTANTS[token.text])
        return node(token.text) if token.text in ("t", "age") else node("name", value=token.text)

    def _arguments(self, closing: str) -> tuple[list[Node], dict[str, Node]]:
        args: list[Node] = []
        keywords: dict[str, Node] = {}
        while not self._take(closing):
            token = self._next
            if closing == ")" and token.kind == "name" and self.tokens[self.position + 1].text == "=":
                if token.text in keywords:
                    self._fail("each keyword once")
                self.position += 2
                keywords[token.text] = self._expression(0)
            elif keywords:
                self._fail(f'another keyword or "{closing}"')
            else:
                args.append(self._expression(0))
            if not self._take(",") and self._next.text != closing:
                self._fail(f'"," or "{closing}"')
        return args, keywords
