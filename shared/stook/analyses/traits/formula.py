"""A trait's formula: numbers, columns, + − * / **, brackets, log and sqrt.

It is parsed into a tree of the values below, and nothing in it is ever run as Python.

    sum      = product {("+" | "-") product}
    product  = signed {("*" | "/") signed}
    signed   = ("+" | "-") signed | power
    power    = operand ["**" signed]
    operand  = number | column | function "(" sum ")" | "(" sum ")"
"""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from stook._arrays import Floats
from stook._errors import InputError

MAX_LENGTH = 500
MAX_DEPTH = 20
"""Of brackets, signs and powers within one another."""

_FUNCTIONS = ("log", "sqrt")
_UNARY: Mapping[str, Callable[[Floats], Floats]] = {
    "+": np.positive,
    "-": np.negative,
    "log": np.log,
    "sqrt": np.sqrt,
}
_BINARY: Mapping[str, Callable[[Floats, Floats], Floats]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
}
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_NAME = r"`[^`]+`|[^\W\d]\w*"
_TOKEN = re.compile(rf"{_NUMBER}|{_NAME}|\*\*|\S")
_END = ""


@dataclass(frozen=True)
class Number:
    value: float


@dataclass(frozen=True)
class Name:
    """A column, or another trait that has a formula."""

    text: str


@dataclass(frozen=True)
class Unary:
    operator: str
    operand: "Formula"


@dataclass(frozen=True)
class Binary:
    operator: str
    left: "Formula"
    right: "Formula"


Formula: TypeAlias = Number | Name | Unary | Binary


def parse_formula(text: str) -> Formula:
    """Return the formula, or raise an `InputError` that says what is wrong with it."""
    if len(text) > MAX_LENGTH:
        raise _error(f"it is longer than the limit of {MAX_LENGTH} characters")
    formula = _Parser(text).whole()
    if not names_in(formula):
        raise _error("it uses no column")
    return formula


def names_in(formula: Formula) -> list[str]:
    """Return the names that it uses, each once, from left to right."""
    return list(dict.fromkeys(_names(formula)))


def _names(formula: Formula) -> Iterator[str]:
    if isinstance(formula, Name):
        yield formula.text
    elif isinstance(formula, Unary):
        yield from _names(formula.operand)
    elif isinstance(formula, Binary):
        yield from _names(formula.left)
        yield from _names(formula.right)


def evaluate(formula: Formula, columns: Mapping[str, Floats]) -> Floats:
    """Return its value on each row; NaN wherever a step of it has no finite result."""
    if isinstance(formula, Number):
        return np.array(formula.value)
    if isinstance(formula, Name):
        return columns[formula.text]

    if isinstance(formula, Unary):
        operands = [evaluate(formula.operand, columns)]
    else:
        operands = [evaluate(formula.left, columns), evaluate(formula.right, columns)]
    with np.errstate(all="ignore"):
        if isinstance(formula, Unary):
            result = _UNARY[formula.operator](*operands)
        else:
            result = _BINARY[formula.operator](*operands)

    # NumPy takes NaN ** 0 as 1, and would hide a missing value.
    is_defined = np.isfinite(result)
    for operand in operands:
        is_defined = is_defined & np.isfinite(operand)
    return np.where(is_defined, result, np.nan)


def _error(cause: str) -> InputError:
    return InputError(f"The formula cannot be read, as {cause}.", "BAD_PLAN", key="formula")


class _Parser:
    """Recursive descent, with a method for each rule of the grammar."""

    def __init__(self, text: str) -> None:
        self._tokens = [_END, *reversed(_TOKEN.findall(text))]
        self._depth = 0

    def whole(self) -> Formula:
        formula = self._sum()
        self._expect(_END)
        return formula

    def _sum(self) -> Formula:
        formula = self._product()
        while self._next in ("+", "-"):
            formula = Binary(self._tokens.pop(), formula, self._product())
        return formula

    def _product(self) -> Formula:
        formula = self._signed()
        while self._next in ("*", "/"):
            formula = Binary(self._tokens.pop(), formula, self._signed())
        return formula

    def _signed(self) -> Formula:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise _error(f"it is nested past the limit of {MAX_DEPTH} levels")
        is_signed = self._next in ("+", "-")
        formula = Unary(self._tokens.pop(), self._signed()) if is_signed else self._power()
        self._depth -= 1
        return formula

    def _power(self) -> Formula:
        base = self._operand()
        if self._next == "**":
            return Binary(self._tokens.pop(), base, self._signed())
        return base

    def _operand(self) -> Formula:
        if self._next == "(":
            return self._bracketed()
        if re.fullmatch(_NUMBER, self._next):
            return Number(float(self._tokens.pop()))
        if not re.fullmatch(_NAME, self._next):
            raise self._unexpected()

        name = self._tokens.pop()
        if self._next != "(":
            return Name(name.strip("`"))
        if name not in _FUNCTIONS:
            raise _error(f"'{name}' is no function: there are only log and sqrt")
        return Unary(name, self._bracketed())

    def _bracketed(self) -> Formula:
        self._expect("(")
        formula = self._sum()
        self._expect(")")
        return formula

    @property
    def _next(self) -> str:
        return self._tokens[-1]

    def _expect(self, token: str) -> None:
        if self._next != token:
            raise self._unexpected()
        self._tokens.pop()

    def _unexpected(self) -> InputError:
        if self._next == _END:
            return _error("it ends too soon")
        return _error(
            f"'{self._next}' cannot stand there. Use + - * / ** and brackets, write numbers with "
            "a decimal point, and put a header with spaces or signs in `backquotes`"
        )
